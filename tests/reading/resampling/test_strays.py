from contextlib import ExitStack
from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest

from tests.reading.resampling.test_daily import naive, readings, table, totals
from tsclean.reading.inputs import SourceReader
from tsclean.sources import LoadSource

DAYS = list(pd.date_range("2024-01-01", periods=10).date)
STORED = {"load": (date(2022, 1, 1), date(2023, 12, 31))}


def days_and_notices(dates, night=None, **keywords):
    with ExitStack() as stack:
        frames = {"load": pd.Series(5.0, pd.to_datetime(dates))}
        reader = SourceReader(stack, LoadSource(path="load"), frames=frames, strict=True, scattered=True, **keywords)
        kept = reader.read(last=night)["load"].table["date"].to_pylist()
        assert all(each.message in reader.warnings for each in reader.notices if each.kind != "after_night")
        return kept, {each.kind: (each.series, each.dates) for each in reader.notices}


@pytest.mark.parametrize("stray", [date(1970, 1, 1), date(1899, 12, 30), date(2014, 1, 5), date(2042, 1, 5)])
def test_a_stray_date_is_set_aside(stray):
    assert days_and_notices([*DAYS, stray]) == (DAYS, {"stray_dates": (("load",), (stray, stray))})


def test_a_lone_row_is_judged_against_the_stored_history():
    assert days_and_notices([date(1970, 1, 1)], DAYS[0], stored_spans=STORED)[0] == []
    assert days_and_notices([date(1970, 1, 1), DAYS[0]], stored_spans=STORED)[0] == DAYS[:1]
    assert days_and_notices([date(2022, 2, 1), DAYS[0]], stored_spans=STORED) == ([date(2022, 2, 1), DAYS[0]], {})


@pytest.mark.parametrize("night", [None, date(2025, 6, 2)])
def test_a_meter_may_come_back_after_more_than_a_year(night):
    assert days_and_notices([date(2025, 6, 1)], night, stored_spans=STORED) == ([date(2025, 6, 1)], {})


def test_an_earlier_part_of_the_history_stays():
    dates = [*pd.date_range("2020-01-01", periods=4).date, *DAYS]
    assert days_and_notices(dates) == (dates, {})


def test_rows_after_the_night_and_in_the_future_are_reported():
    today = datetime.now(UTC).date()
    dates = [today + timedelta(days) for days in (-4, -3, -2, -1, 20)]
    expected = {"after_night": (("load",), (dates[3], dates[3])), "future_dates": (("load",), (dates[4], dates[4]))}
    assert days_and_notices(dates, dates[2]) == (dates[:3], expected)


def test_a_stray_does_not_change_how_the_stamps_are_read(read):
    values = readings()
    assert read([*table(naive(values, "1h"), values), "1970-01-01 00:00:00,5"]).load == totals(values)
