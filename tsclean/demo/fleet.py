"""A seeded fleet of series: neighbours under shared weather, with faults and with real events."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from tsclean.arrays import Floats
from tsclean.demo.demand import HOLIDAY_REGION, DemandCalendar, demand
from tsclean.demo.weather import RegionalWeather
from tsclean.evaluation.faults import plant, plant_lasting
from tsclean.tables import KEY

START = date(2021, 1, 1)
FOUR_YEARS = 1461
SERIES_PER_REGION = 4
SERIES_PER_FILE = 500
FAULTS_PER_YEAR, LASTING_PER_YEAR = 3, 0.22
_SERIES_PER_LEVEL_SHIFT = 12
_REGION_NAMES = ("north", "river", "south")

CONFIG = f"""\
# Paths are relative to this file.
store = "published"

[load]
path = "load"

[temperature]
path = "temperature"

[cleaning]
holidays = "{HOLIDAY_REGION}"
"""


@dataclass(frozen=True)
class Fleet:
    """Arrays have a row for each of `ids` and a column for each of `dates`."""

    ids: list[str]
    regions: list[str]
    dates: pd.DatetimeIndex
    load: Floats
    """As the meters report it, NaN on a day without a reading."""
    truth: Floats
    temperature: Floats
    faults: pd.DataFrame
    """A row for each faulty day: series_id, date, kind (a key of `FAULTS` or `LASTING_FAULTS`), raw_load, truth."""
    events: pd.DataFrame
    """What really happened, and must be kept: series_id, kind (heat_wave or level_shift), first_date, last_date."""

    def load_table(self) -> pd.DataFrame:
        return self._table("load", self.load)

    def temperature_table(self) -> pd.DataFrame:
        return self._table("temperature", self.temperature)

    def _table(self, name: str, values: Floats) -> pd.DataFrame:
        ids = pd.Index(self.ids, dtype="str").repeat(len(self.dates))
        return pd.DataFrame({"series_id": ids, "date": np.tile(self.dates, len(self.ids)), name: values.ravel()})

    def write(self, folder: Path, part: int = 0) -> Path:
        """Write a Parquet file into each of `load/` and `temperature/`, and a config, whose path is returned."""
        for name, table in (("load", self.load_table()), ("temperature", self.temperature_table())):
            (folder / name).mkdir(parents=True, exist_ok=True)
            schema = pa.schema({"series_id": pa.string(), "date": pa.date32(), name: pa.float64()})
            plain = pa.Table.from_pandas(table, schema).replace_schema_metadata()
            pq.write_table(plain, folder / name / f"part-{part:04}.parquet")
        config = folder / "tsclean.toml"
        config.write_text(CONFIG, encoding="utf-8")
        return config


class _Series(NamedTuple):
    name: str
    load: Floats
    truth: Floats
    temperature: Floats
    faults: NDArray[np.object_]
    events: dict[str, slice]


def generate_fleet(
    series: int = 12, days: int = FOUR_YEARS, *, start: date = START, seed: int = 0, faults: bool = True, first: int = 0
) -> Fleet:
    """Generate the series numbered from `first` on. A series is the same in a fleet of any size."""
    dates = pd.date_range(start, periods=days)
    calendar = DemandCalendar.of(dates)
    numbers = range(first, first + series)
    regions = {number // SERIES_PER_REGION for number in numbers}
    weather = {region: RegionalWeather.draw(np.random.default_rng([seed, 0, region]), dates) for region in regions}
    members = [_series(number, seed, calendar, weather[number // SERIES_PER_REGION], faults) for number in numbers]
    fault_rows = [
        (member.name, dates[day], member.faults[day], member.load[day], member.truth[day])
        for member in members
        for day in np.flatnonzero(member.faults != "").tolist()
    ]
    event_rows = [
        (member.name, kind, dates[event.start], dates[event.stop - 1])
        for member in members
        for kind, event in member.events.items()
    ]
    return Fleet(
        ids=[member.name for member in members],
        regions=[member.name.partition("-")[0] for member in members],
        dates=dates,
        load=np.array([member.load for member in members]),
        truth=np.array([member.truth for member in members]),
        temperature=np.array([member.temperature for member in members]),
        faults=pd.DataFrame(fault_rows, columns=["series_id", "date", "kind", "raw_load", "truth"]),
        events=pd.DataFrame(event_rows, columns=["series_id", "kind", "first_date", "last_date"]),
    )


def with_lasting_faults(fleet: Fleet, *, seed: int = 0) -> Fleet:
    """The fleet with faults that last or spread too. They keep clear of its real events, and replace short faults."""
    truth = fleet.truth.copy()
    for event in fleet.events.to_dict("records"):
        first = event["first_date"]
        last = event["last_date"] if event["kind"] == "heat_wave" else first
        truth[fleet.ids.index(event["series_id"]), (fleet.dates >= first) & (fleet.dates <= last)] = np.nan
    readings, kinds = plant_lasting(truth, np.random.default_rng([seed, 2]), LASTING_PER_YEAR)
    rows, days = np.nonzero(kinds != "")
    load = np.where(kinds != "", readings.round(2), fleet.load)
    columns = np.array(fleet.ids)[rows], fleet.dates[days], kinds[rows, days], load[rows, days], truth[rows, days]
    lasting = pd.DataFrame(dict(zip(fleet.faults.columns, columns, strict=True)))
    faults = pd.concat([fleet.faults, lasting]).drop_duplicates(KEY, keep="last").sort_values(KEY, ignore_index=True)
    return replace(fleet, load=load, faults=faults)


def write_fleet(folder: Path, series: int, days: int = FOUR_YEARS, *, seed: int = 0, faults: bool = True) -> Path:
    """Write a fleet of any size a file at a time, and return the path of its config."""
    for part, first in enumerate(range(0, series, SERIES_PER_FILE)):
        count = min(SERIES_PER_FILE, series - first)
        generate_fleet(count, days, seed=seed, faults=faults, first=first).write(folder, part)
    return folder / "tsclean.toml"


def _series(number: int, seed: int, calendar: DemandCalendar, weather: RegionalWeather, faulty: bool) -> _Series:
    rng = np.random.default_rng([seed, 1, number])
    days = len(weather.temperature)
    temperature = weather.temperature + rng.normal(0, 0.7) + rng.normal(0, 0.3, days)
    truth = demand(rng, calendar, temperature, weather.unmeasured)
    events = {"heat_wave": weather.heat_wave} if weather.heat_wave else {}
    if number % _SERIES_PER_LEVEL_SHIFT == _SERIES_PER_LEVEL_SHIFT // 2:
        events["level_shift"] = slice(int(days * rng.uniform(0.55, 0.7)), days)
        truth[events["level_shift"]] *= rng.uniform(1.2, 1.3)
    truth = truth.round(2)
    eligible = np.full(days, faulty)
    eligible[weather.heat_wave or slice(0)] = False
    readings, faults = plant(np.where(eligible, truth, np.nan), rng, FAULTS_PER_YEAR)
    load = np.where(eligible, readings.round(2), truth)
    zone = number // SERIES_PER_REGION
    region = _REGION_NAMES[zone] if zone < len(_REGION_NAMES) else f"zone{zone:04}"
    return _Series(f"{region}-{number:04}", load, truth, temperature.round(1), faults, events)
