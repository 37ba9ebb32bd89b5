import shutil
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from tsclean.demo.fleet import generate_fleet
from tsclean.pipeline.night import run_night
from tsclean.review.cache import SnapshotCache
from tsclean.review.decide import Decision, decide
from tsclean.review.decisions.days import DayRange
from tsclean.store import Store
from tsclean.vocabulary import Choice


class Utility:
    """Sources, a config and a store after one night.

    The first series has a dead meter, a gap and an impossible temperature; all have a spike.
    """

    HOSTILE = ("<script>alert(1)</script>", "O'Brien", "../x", "a/b", "=1+1", "[red]", "東京 Ω", 'a"b&c=%2F#?\n\x1b[2J')
    NAMES = ("north", *HOSTILE)
    START, DAYS = date(2023, 1, 1), 420
    NIGHT = START + timedelta(DAYS - 3)
    SPIKE, DEAD, GAP, QUIET = date(2023, 4, 11), date(2023, 2, 10), date(2023, 3, 2), date(2023, 3, 22)
    DEAD_DAYS = 5
    HOT = date(2023, 6, 5)

    def __init__(self, folder):
        self.folder, self.config, self.location = folder, folder / "tsclean.toml", folder / "published"

    @classmethod
    def spike_of(cls, name):
        return cls.SPIKE + timedelta(20 * cls.NAMES.index(name))

    def create(self):
        fleet = generate_fleet(series=len(self.NAMES), days=self.DAYS, start=self.START, faults=False)
        load = fleet.load.copy()
        for number, name in enumerate(self.NAMES):
            load[number, (self.spike_of(name) - self.START).days] *= 7.3
        dead = (self.DEAD - self.START).days
        load[0, dead : dead + self.DEAD_DAYS], load[0, (self.GAP - self.START).days] = 0.0, np.nan
        keys = {"series_id": np.repeat(self.NAMES, self.DAYS), "date": np.tile(fleet.dates.date, len(self.NAMES))}
        pd.DataFrame(keys | {"load": load.ravel()}).to_parquet(self.folder / "load.parquet")
        temperature = fleet.temperature.copy()
        temperature[0, (self.HOT - self.START).days] = 75.0
        pd.DataFrame(keys | {"temperature": temperature.ravel()}).to_parquet(self.folder / "temperature.parquet")
        self.config.write_text(
            'store = "published"\n[load]\npath = "load.parquet"\n[temperature]\npath = "temperature.parquet"\n'
            '[cleaning]\nholidays = "US"\n[night]\nworkers = 0\n'
            '[review]\nreason_codes = { BILL = "The billing system <b>has</b> it", STORM = "A storm" }\n'
        )
        self.run(0)

    def copy(self, folder):
        return Utility(shutil.copytree(self.folder, folder))

    def run(self, nights_later=1, **options):
        return run_night(self.config, date=self.NIGHT + timedelta(nights_later), **options)

    def correct(self, name, day, reading):
        load = pd.read_parquet(self.folder / "load.parquet")
        load.loc[(load.series_id == name) & (load.date == day), "load"] = reading
        load.to_parquet(self.folder / "load.parquet")

    def fed(self, name, day):
        feed = pd.read_parquet(self.location / "feed/cleaned.parquet")
        (row,) = feed[(feed.series_id == name) & (feed.date == day)].itertuples()
        return row

    @property
    def store(self):
        return Store.open(self.location)

    def decisions(self):
        return self.store.decisions.history().to_pylist()


@pytest.fixture(scope="session")
def first_night(tmp_path_factory):
    utility = Utility(tmp_path_factory.mktemp("utility"))
    utility.create()
    return utility


@pytest.fixture
def utility(first_night, tmp_path):
    return first_night.copy(tmp_path / "utility")


@pytest.fixture(scope="session")
def second_night(first_night, tmp_path_factory):
    """To read only. Since the first night, north's newest day is negative and its quiet day infinite.

    Its spike was given a value by a reviewer, and then corrected at the source to the first night's estimate.
    """
    utility = first_night.copy(tmp_path_factory.mktemp("second") / "utility")
    spike = DayRange("north", utility.SPIKE, utility.SPIKE)
    decide(SnapshotCache(utility.store).view(), Decision([spike], Choice.VALUE, "ada", "Billing has it.", 777.0))
    utility.correct("north", utility.SPIKE, utility.fed("north", utility.SPIKE).load)
    utility.correct("north", utility.NIGHT + timedelta(1), -5.0)
    utility.correct("north", utility.QUIET, np.inf)
    utility.run()
    return utility
