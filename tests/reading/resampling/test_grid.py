"""The intervals of whole local days. The expected grids come from pandas' own time zones."""

import gc

import numpy as np
import pandas as pd
import pytest

from tests.reading.resampling.test_daily import CHANGES, naive, readings, table, totals


def intervals(found, names=None, section="load"):
    return found.inputs.intervals[section].read(names).to_pandas()


@pytest.mark.parametrize(("zone", "first"), CHANGES)
@pytest.mark.parametrize("style", ["local", "ending", "utc", "offsets"])
def test_every_interval_of_short_and_long_days_is_there(read, zone, first, style):
    values = readings(first, 30, zone)
    stamps = {"local": naive(values), "ending": naive(values, "30min"), "utc": values.index.tz_convert("UTC")}
    header, *rows = table(stamps.get(style, values.index), values, "timestamp,MW")
    del rows[20]
    grid = intervals(read([header, *rows], timezone=None if style == "offsets" and "Santiago" not in zone else zone))
    wall = naive(values)
    assert list(grid["timestamp"]) == list(wall if style in ("local", "ending") else values.index)
    assert list(grid["date"]) == list(wall.date)
    assert list(grid["minute"]) == list(wall.hour * 60 + wall.minute)
    assert list(grid["period"]) == list(values.groupby(wall.date).cumcount())
    assert set(grid["minutes"]) == {30}
    expected = np.where(np.arange(len(values)) == 20, np.nan, values / 2)
    once = ~stamps.get(style, values.index).duplicated(keep=False)  # naive stamps do not order the repeated hour
    np.testing.assert_array_equal(grid["load"][once], expected[once])
    assert sorted(grid["load"][~once]) == sorted(expected[~once])


def test_series_are_fetched_apart_after_the_reading_has_ended(read):
    values = readings(minutes=15)
    found = read(["timestamp,a [kW],b [kW]", *(f"{stamp},{value},{2 * value}" for stamp, value in values.items())])
    gc.collect()
    assert found.inputs.units == {"a [kW]": "kWh", "b [kW]": "kWh"}
    assert list(intervals(found, ["b [kW]", "unknown"])["load"]) == list(values / 2)
    assert len(intervals(found, [])) == 0


def test_a_daily_source_has_no_intervals(read):
    inputs = read(["date,Demand (MWh)", "2024-01-01,5"]).inputs
    assert (inputs.intervals, inputs.units, inputs.load.column_names[2:]) == ({}, {"load": "MWh"}, ["load"])


def test_a_filler_code_stays_as_it_was_read(read):
    values = readings(minutes=30)
    values.iloc[5] = -9999
    assert intervals(read(table(values.index, values, "timestamp,MW")))["load"][5] == -9999


def test_longer_readings_are_totals_on_the_grid_of_shorter_ones(read):
    hourly, quarterly = readings("2024-01-01", 60, days=8), readings("2024-01-09", 15, days=8)
    both = pd.concat([hourly, quarterly])
    grid = intervals(read(table(both.index, both, "timestamp,kWh")))
    assert list(grid["total"].dropna()) == list(hourly)
    assert list(grid["timestamp"][grid["span"] == 4]) == list(hourly.index + pd.Timedelta("45min"))
    assert list(grid["load"].dropna()) == list(quarterly)


def test_each_series_has_its_own_step_and_zone(read):
    east, west = readings("2024-03-09", 15, "America/New_York"), readings("2024-03-09", 60, "America/Los_Angeles")
    lines = ["meter,timestamp,kWh"]
    for name, values in (("east", east), ("West", west)):
        lines += [f"{name},{stamp.tz_convert('UTC')},{value}" for stamp, value in values.items()]
    weather = ["timestamp,station,temperature", *(f"{stamp},West,{n // 24}" for n, stamp in enumerate(west.index))]
    zones = ["series_id,timezone", "east,America/New_York", "West,america/los_angeles"]
    found = read(lines, series=zones, temperature=weather)
    assert found.values == [*totals(west).values(), *totals(east).values()]
    assert "UTC days" not in found.warnings
    grid = intervals(found).groupby("series_id", sort=False)[["minutes", "timezone"]].first()
    assert grid.to_numpy().tolist() == [[60, "America/Los_Angeles"], [15, "America/New_York"]]
    assert list(intervals(found, section="temperature")["timestamp"]) == list(west.index)


def test_temperature_at_odd_times_is_put_on_the_hours_in_celsius(read):
    hours = pd.date_range("2024-01-13 00:53", periods=72, freq="h").delete(7)
    found = read(table(readings().index, readings()), temperature=table(hours, [50] * 70 + [999.9], "time,temp_f"))
    expected = np.where(np.isin(np.arange(72), [7, 71]), np.nan, 10)
    np.testing.assert_array_equal(intervals(found, section="temperature")["temperature"], expected)
    assert found.inputs.temperature_unit == "F"


@pytest.mark.parametrize("side", ["start", "end"])
def test_power_off_the_grid_is_weighted_by_time(read, side):
    values = readings(minutes=5).astype(float)
    values.index += pd.Timedelta(minutes=5 * (side == "end"))
    extra = pd.Series([50.0, 70.0, 90.0], pd.to_datetime([f"2024-01-14 07:{at}" for at in ("15:12", "17:25", "58:59")]))
    both = pd.concat([values, extra]).sort_index()
    seconds = both.index.to_series().diff(1 if side == "end" else -1).abs().dt.total_seconds().fillna(300)
    energy = (both * seconds / 3600).groupby((both.index - pd.Timedelta(seconds=int(side == "end"))).date).sum()
    assert read(table(both.index, both, "timestamp,MW"), stamps=side).values == pytest.approx(list(energy), rel=1e-12)


def test_a_clock_that_wanders_is_put_on_the_grid(read):
    values = readings(minutes=15)
    stamps = values.index + pd.to_timedelta(np.random.default_rng(0).integers(-100, 100, len(values)), "s")
    assert read(table(stamps, values, "timestamp,kWh"), stamps="start").load == totals(values)


def test_hourly_readings_among_blank_quarter_hours(read):
    values = readings()
    rows = values.astype(object).reindex(readings(minutes=15).index, fill_value="-")
    assert read(table(rows.index, rows, "timestamp,kWh")).load == totals(values)
