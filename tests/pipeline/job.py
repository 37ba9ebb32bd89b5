"""A small generated job whose sources a test can edit between nights."""

import copy
import shutil
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from tsclean.demo.fleet import generate_fleet
from tsclean.pipeline.night import run_night
from tsclean.store import Store

START = date(2022, 1, 1)
DAYS = 400
FIRST_NIGHT = 360
A, B, C, D = (f"north-{number:04}" for number in range(4))
CONFIG = """\
store = "published"
[load]
path = "load"
[temperature]
path = "temperature"
[cleaning]
holidays = "US"
[night]
workers = 0
"""


def day(number):
    return START + timedelta(days=number)


class Job:
    """`load` and `temperature` are indexed by series and date, and are written before each night."""

    def __init__(self, folder: Path, series=4, days=DAYS):
        fleet = generate_fleet(series, days, start=START, faults=False)
        self.load, self.temperature = (
            table.assign(date=table["date"].dt.date).set_index(["series_id", "date"]).iloc[:, 0].copy()
            for table in (fleet.load_table(), fleet.temperature_table())
        )
        self.truth = self.load.copy()
        self.folder, self.config, self.location = folder, folder / "tsclean.toml", folder / "published"
        folder.mkdir(parents=True, exist_ok=True)
        self.config.write_text(CONFIG)

    def copy(self, folder):
        other = copy.copy(self)
        other.load, other.temperature = self.load.copy(), self.temperature.copy()
        other.folder, other.config, other.location = folder, folder / "tsclean.toml", folder / "published"
        shutil.copytree(self.folder, folder)
        return other

    def configure(self, old, new):
        assert old in self.config.read_text()
        self.config.write_text(self.config.read_text().replace(old, new))

    def write(self):
        for name, values in (("load", self.load), ("temperature", self.temperature)):
            (self.folder / name).mkdir(exist_ok=True)
            values.rename(name).reset_index().to_parquet(self.folder / name / "all.parquet")
        return self.config

    def run(self, night, **options):
        return run_night(self.write(), date=day(night), **options)

    @property
    def store(self):
        return Store.open(self.location)

    def cleaned(self):
        return pd.read_parquet(self.location / "feed/cleaned.parquet").set_index(["series_id", "date"])

    def audit(self):
        return pd.read_parquet(self.location / "feed/audit.parquet")

    def row(self, series, number):
        return self.cleaned().loc[series, day(number)]

    def log(self, series, number, variable="load"):
        audit = self.audit()
        return audit[(audit["series_id"] == series) & (audit["date"] == day(number)) & (audit["variable"] == variable)]

    def series(self):
        return self.store.snapshot().series().to_pandas().set_index("series_id")

    def feed(self):
        return {path.name: path.read_bytes() for path in (self.location / "feed").iterdir()}

    def files(self):
        return {path: path.read_bytes() for path in self.location.rglob("*") if path.is_file()}

    def decide(self, series, number, choice, value=None):
        row = self.row(series, number)
        outcome = {
            "accept": {"value": row["load"], **row[["quality", "lower", "upper"]]},
            "value": {"value": value, "quality": "edited"},
            "estimate": {"quality": "estimated"},
            "withdraw": {},
        }.get(choice, {"value": row["raw_load"], "quality": "actual" if pd.notna(row["raw_load"]) else "missing"})
        decision = {"series_id": series, "date": day(number), "choice": choice, "raw_load": row["raw_load"], **outcome}
        decision = {key: None if pd.isna(given) else given for key, given in decision.items()}
        self.store.decisions.record([decision], reviewer="auditor", reason="Checked against the meter.")

    def assert_accounted_for(self):
        """Raw readings and the last audit row of each day give exactly the published load."""
        cleaned, audit = self.cleaned(), self.audit()
        last = audit[audit["variable"] == "load"].drop_duplicates(["series_id", "date"], keep="last")
        last = last.set_index(["series_id", "date"])
        np.testing.assert_array_equal(last["raw_value"], cleaned.loc[last.index, "raw_load"])
        rebuilt = cleaned["raw_load"].copy()
        changes = last[last["action"].isin(["replaced", "filled"])]
        rebuilt[changes.index] = changes["value"]
        np.testing.assert_array_equal(rebuilt, cleaned["load"])
        assert not audit.duplicated(["series_id", "date", "variable", "run_id"]).any()
