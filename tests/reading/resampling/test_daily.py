"""Readings shorter than a day. The expected totals come from pandas' own time zones and resampling."""

import numpy as np
import pandas as pd
import pytest

from tsclean.errors import InputError

SPRING = {"Europe/Berlin": "2024-03-30", "America/Chicago": "2024-03-09", "Europe/London": "2024-03-30"}
AUTUMN = {"Europe/Berlin": "2024-10-26", "America/Chicago": "2024-11-02", "Europe/London": "2024-10-26"}
CHANGES = [*SPRING.items(), *AUTUMN.items(), ("America/Santiago", "2024-09-07"), ("America/Santiago", "2024-04-05")]


def readings(first="2024-01-13", minutes=60, zone=None, days=3):
    """Whole numbers, so that any order of summing gives the same total."""
    end = pd.Timestamp(first) + pd.Timedelta(days=days)
    index = pd.date_range(first, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    return pd.Series(np.random.default_rng(0).integers(100, 999, len(index)), index)


def totals(values, factor=1):
    return {("load", str(day)): total * factor for day, total in values.groupby(values.index.date).sum().items()}


def table(stamps, values, header="timestamp,load"):
    return [header, *(f"{stamp},{value}" for stamp, value in zip(stamps, values, strict=True))]


def naive(values, shift="0min"):
    return (values.index + pd.Timedelta(shift)).tz_localize(None)


def periods(values):
    numbers = values.groupby(values.index.date).cumcount() + 1
    return [f"{stamp.date()},{number}" for stamp, number in numbers.items()]


@pytest.mark.parametrize(
    ("header", "options", "factor"),
    [
        ("Load [MW]", {}, 0.25), ("load_kwh", {}, 1), ("Flow (m³/h)", {}, 0.25),
        ("load", {"readings": "power"}, 0.25), ("load", {"readings": "energy"}, 1),
    ],
)  # fmt: skip
def test_power_is_weighed_by_its_hours(read, header, options, factor):
    values = readings(minutes=15)
    assert read(table(values.index, values, f"timestamp,{header}"), **options).load == totals(values, factor)


def test_power_or_energy_is_asked_for_unless_hourly(read):
    values = readings(minutes=30)
    with pytest.raises(InputError, match=r"--readings power\|energy"):
        read(table(values.index, values))
    assert read(table(readings().index, readings())).load == totals(readings())


@pytest.mark.parametrize(("zone", "first"), CHANGES)
@pytest.mark.parametrize("style", ["local", "ending by the new time", "ending by the old time", "utc", "periods"])
def test_days_of_23_and_25_hours(read, zone, first, style):
    values = readings(first, 30, zone)
    stamps = {
        "local": naive(values),
        "ending by the new time": naive(values, "30min"),
        "ending by the old time": naive(values) + pd.Timedelta("30min"),
        "utc": values.index.tz_convert("UTC"),
        "periods": periods(values),
    }[style]
    header, *rows = table(stamps, values, "date,settlement period,kwh" if style == "periods" else "timestamp,kwh")
    shuffled = np.random.default_rng(1).permutation(rows)
    assert read([header, *shuffled], timezone=zone).load == totals(values)
    assert read([header, *rows, *rows], timezone=zone).load == totals(values)


@pytest.mark.parametrize(("zone", "first"), [*SPRING.items(), *AUTUMN.items()])
def test_offsets_show_the_change_without_a_zone(read, zone, first):
    values = readings(first, 60, zone)
    assert read(table(values.index, values)).load == totals(values)


@pytest.mark.parametrize("first", ["2024-03-09", "2024-11-02"])
def test_hours_numbered_by_the_clock(read, first):
    values = readings(first, 60, "America/Chicago")
    stamps = [f"{stamp.date()},{stamp.hour + 1}" for stamp in values.index]
    assert read(table(stamps, values, "date,HE,load"), timezone="America/Chicago").load == totals(values)


def test_equal_readings_in_the_doubled_hour_both_count(read):
    ones = readings("2024-10-26", zone="Europe/Berlin") * 0 + 1
    assert read(table(naive(ones), ones), timezone="Europe/Berlin").values == [24, 25, 24]
    with pytest.raises(InputError, match=r"2024-10-27 02:00, as when the clocks go back.*--timezone"):
        read(table(naive(ones), ones))


def test_a_copied_day_does_not_make_up_for_a_missing_repeat_of_the_autumn_hour(read):
    ones = readings("2024-10-26") * 0 + 1
    lines = table(ones.index, ones)
    assert read(lines + lines[1:], timezone="Europe/Berlin").values == [24, None, 24]


def test_revisions_of_a_long_day(read):
    values = readings("2024-10-26", zone="Europe/Berlin")
    lines = table(naive(values), (f"{value + 5},1" for value in values), "timestamp,load,rev")
    lines += table(naive(values), (f"{value},2" for value in values))[1:]
    assert read(lines, timezone="Europe/Berlin", revision_column="rev").load == totals(values)


def test_without_a_zone_a_short_day_is_incomplete_and_a_long_one_refused(read):
    spring, autumn = (readings(days["Europe/London"], 30, "Europe/London") for days in (SPRING, AUTUMN))
    found = read(table(naive(spring), spring), readings="energy")
    assert found.values[1] is None
    assert "--timezone" in found.warnings
    with pytest.raises(InputError, match=r"period 49 of 2024-10-27.*--timezone"):
        read(table(periods(autumn), autumn, "date,period,kwh"))


def test_stamps_that_ignore_summer_time_do_not_fit_a_zone(read):
    values = readings("2024-03-30")
    with pytest.raises(InputError, match=r"2024-03-31 02:00, a time that the clocks of Europe/Berlin skipped"):
        read(table(values.index, values), timezone="Europe/Berlin")


def test_utc_stamps_give_local_days(read):
    values = readings(zone="UTC")
    local = values.tz_convert("Europe/Berlin")
    expected = [None, *list(totals(local).values())[1:3], None]
    assert read(table(values.index, values), timezone="Europe/Berlin").values == expected
    assert read(table(naive(values), values, "Time (UTC),load"), timezone="Europe/Berlin").values == expected
    assert "UTC days" in read(table(values.index, values)).warnings


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("date,time", lambda t: f"{t:%d/%m/%Y,%H:%M}"),
        ("date,time", lambda t: f"{t:%m/%d/%Y,%I:%M %p}"),
        ("date,time", lambda t: f"{t:%Y%m%d},{t.hour * 100}"),
        ("date,hour", lambda t: f"{t.date()},{t.hour}"),
        ("date,hour", lambda t: f"{t.date()},{t.hour + 1}"),
        ("date,hour ending", lambda t: f"{t.date()},{t.hour + 1:02}:00"),
        ("date,interval", lambda t: f"{t:%F,%H:%M}-{t.hour + 1:02}:00"),
        ("date,start time,end time", lambda t: f"{t:%F,%H:%M},{(t.hour + 1) % 24}:00"),
        ("year,month,day,hour", lambda t: f"{t.year},{t.month},{t.day},{t.hour}"),
        ("year,month,day,hour", lambda t: f"{t.year}.0,{t.month}.0,{t.day}.0,{t.hour}.0"),
        ("date,timestamp", lambda t: f"{t.date()},{t}"),
        ("period", lambda t: f"{t:%Y-%m-%dT%H}"),
        ("timestamp", lambda t: t + pd.Timedelta(seconds=t.hour % 3)),
        ("timestamp", lambda t: t + pd.Timedelta(hours=1)),
    ],
)
def test_ways_to_give_the_time(read, header, form):
    values = readings()
    assert read(table(map(form, values.index), values, f"{header},load")).load == totals(values)


@pytest.mark.parametrize("label", ["h{}".format, str, "{:02}:00".format])
def test_a_column_for_each_hour(read, label):
    values = readings()
    lines = [",".join(["date", *map(label, range(1, 25)), "total"])]
    lines += [",".join(map(str, [day, *hours, hours.sum()])) for day, hours in values.groupby(values.index.date)]
    assert read(lines).load == totals(values)


def test_a_25th_column_serves_the_long_day(read):
    lines = ["date," + ",".join(f"HE{hour}" for hour in range(1, 26))]
    lines += [f"2024-11-0{day}," + ",".join("1" * hours) for day, hours in ((2, 24), (3, 25), (4, 24))]
    assert read(lines, timezone="America/Chicago").values == [24, 25, 24]


def test_stamps_that_may_start_or_end_are_asked_about(read):
    values = readings()[:-5]
    lines = table(naive(values, "1h"), values)
    with pytest.raises(InputError, match=r"--stamps start\|end"):
        read(lines)
    assert read(lines, stamps="end").values == [*list(totals(values).values())[:2], None]


@pytest.mark.parametrize("fault", ["absent", "blank", "filler", "every other", "moved", "one left"])
def test_an_incomplete_day_is_missing_and_not_low(read, fault):
    values = readings(minutes=30)
    header, *rows = table(values.index, values, "timestamp,kwh")
    day = rows[48:96]
    rows[48:96] = {
        "absent": day[:-1],
        "blank": [*day[:-1], "2024-01-14 23:30,"],
        "filler": [*day[:-1], "2024-01-14 23:30,-9999"],
        "every other": day[::2],
        "moved": [*day[:-1], "2024-01-14 00:10,5"],
        "one left": day[:1],
    }[fault]
    found = read([header, *rows])
    assert found.load == totals(values) | {("load", "2024-01-14"): None}
    assert ("are missing on 1 day, such as 2024-01-14" in found.warnings) == (fault in ("every other", "one left"))


@pytest.mark.parametrize(
    ("level", "code", "is_filler"),
    [(50, 9999, True), (6000, 9999, True), (20000, -9999, True), (50, 65535, True), (50, -999.99, True),
     (9500, 9999, False), (-950, -999, False), (999, 999, True)],
)  # fmt: skip
def test_a_filler_code_in_an_hour_is_not_summed_unless_the_day_runs_at_that_level(read, level, code, is_filler):
    hours = pd.date_range("2024-01-01", periods=48, freq="h")
    values = [level] * 5 + [code] + [level] * 18 + [level + 1] * 24
    found = read(["time,load", *(f"{hour},{value}" for hour, value in zip(hours, values, strict=True))])
    assert found.values == [None if is_filler else 23 * level + code, 24 * (level + 1)]


def test_a_lasting_change_of_the_interval_is_followed(read):
    hourly, quarterly = readings("2024-01-01", 60, days=10), readings("2024-01-11", 15, days=10)
    both = pd.concat([hourly, quarterly])
    found = read(table(both.index, both, "timestamp,MW"))
    assert found.load == totals(hourly) | totals(quarterly, 0.25)
    assert "15 and 60 minutes" in found.warnings


def test_a_stated_interval_keeps_a_lone_reading_from_passing_as_a_day(read):
    with pytest.raises(InputError, match="No day is complete"):
        read(["timestamp,kwh", "2024-01-01 00:00,5"], interval_minutes=30)


def test_a_lone_settlement_period_is_no_day(read):
    with pytest.raises(InputError, match="No day is complete"):
        read(["date,settlement period,kwh", "2024-01-01,1,5"])


def test_readings_seconds_apart_are_refused(read):
    with pytest.raises(InputError, match="less than a minute"):
        read(table(pd.date_range("2024-01-01", periods=100, freq="30s"), [1] * 100), readings="energy")
