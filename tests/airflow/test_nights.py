from datetime import UTC, date, datetime
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

import tsclean

# Importing the package would import Airflow, which takes over the logging of the whole test process.
night_of = run_path(str(Path(tsclean.__file__).parent / "airflow/nights.py"))["night_of"]


def march(day, hour=6):
    return datetime(2024, 3, day, hour, tzinfo=UTC)


@pytest.mark.parametrize(
    ("run", "asked", "zone", "day"),
    [
        pytest.param({"logical_date": march(5)}, None, "UTC", 5, id="scheduled or backfill"),
        pytest.param({}, None, "UTC", 20, id="asset-triggered or undated manual"),
        pytest.param({"logical_date": march(5), "partition_key": "2024-03-07"}, "2024-03-02", "UTC", 2, id="asked"),
        pytest.param({"logical_date": march(5), "partition_key": "2024-03-07"}, None, "UTC", 7, id="partition"),
        pytest.param({"partition_key": "2024-03-07T00:00:00"}, None, "America/Denver", 7, id="timed partition"),
        pytest.param({"partition_key": "07/03/24", "partition_date": march(7)}, None, "UTC", 7, id="own key format"),
        pytest.param({"partition_key": "east"}, None, "UTC", 20, id="undated partition"),
        pytest.param({"logical_date": march(5, 19)}, None, "Australia/Sydney", 6, id="east of Greenwich"),
        pytest.param({}, None, "America/Los_Angeles", 19, id="west of Greenwich"),
    ],
)
def test_the_night_of_each_kind_of_run(run, asked, zone, day):
    undated = {"logical_date": None, "partition_key": None, "partition_date": None, "run_after": march(20)}
    assert night_of(SimpleNamespace(**undated | run), asked, ZoneInfo(zone)) == date(2024, 3, day)
