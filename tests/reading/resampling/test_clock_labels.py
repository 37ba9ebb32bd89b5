"""The ways in which utilities label the hours around midnight and a clock change."""

import pandas as pd
import pytest

from tests.reading.resampling.test_daily import naive, readings, table, totals

ZONE = "America/Chicago"


@pytest.mark.parametrize(
    ("first", "minutes", "relabelled"),
    [("2024-03-09", 60, 1), ("2024-03-09", 15, 1), ("2024-03-09", 15, 4), ("2024-11-02", 60, 1), ("2024-11-02", 15, 1)],
)
def test_the_first_readings_after_a_change_are_labelled_by_the_old_clock(read, first, minutes, relabelled):
    values = readings(first, minutes, ZONE)
    stamps, change = list(naive(values)), 26 * 60 // minutes
    for n in range(change, change + relabelled):
        stamps[n] = stamps[n - 1] + pd.Timedelta(minutes=minutes)
    header, *rows = table(stamps, values, "timestamp,kWh")
    assert read([header, *rows], timezone=ZONE).load == totals(values)
    assert read([header, *rows[::-1], *rows], timezone=ZONE).load == totals(values)


@pytest.mark.parametrize("label", ["{}*", "{}X", "{:02}:00 DST"])
def test_the_repeated_hour_has_a_sign(read, label):
    values = readings("2024-11-02", 60, ZONE)
    plain = label.rstrip("*X DST")
    hours = [f"{at.date()},{(label if n == 26 else plain).format(at.hour + 1)}" for n, at in enumerate(values.index)]
    assert read(table(hours, values, "date,hour ending,load"), timezone=ZONE).load == totals(values)


def test_a_long_day_of_24_rows_lacks_one_hour(read):
    values = readings("2024-11-02")
    grid = read(table(values.index, values), timezone=ZONE).inputs.intervals["load"].read()
    assert (len(grid), grid["load"].drop_null().to_pylist()) == (73, list(values))


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("date,start time,end time", "{0:%F},{0:%H:%M},{1:%H:%M}", {"time_column": "end time"}),
        ("date,end time", "{0:%F},{1:%H:%M}", {}),
        ("date,time", "{0:%F},{1:%H:%M}", {}),
        ("timestamp", "{0:%F} {1:%H:%M}", {}),
        ("date,end time", "{1:%F},{1:%H:%M}", {}),
    ],
)
def test_an_end_time_of_midnight_under_either_date(read, header, form, options):
    values = readings(minutes=30)
    stamps = [form.format(at, at + pd.Timedelta("30min")) for at in values.index]
    assert read(table(stamps, values, f"{header},kWh"), **options).load == totals(values)
