"""Registers are made by summing generated use, so the right amounts are known."""

import numpy as np
import pandas as pd
import pytest

from tests.reading.resampling.test_daily import naive, readings, table, totals

DAYS = pd.date_range("2024-01-01", periods=61).date
USE = np.random.default_rng(0).integers(10, 20, 60).astype(float)
REGISTER = 9500 + np.append(0, USE.cumsum())


def amounts(found):
    """For each day: its load, or its total and span, or None."""
    rows = found.inputs.load.to_pylist()
    return [(row["total"], row["span"]) if row.get("total") is not None else row["load"] for row in rows]


def changed(values, positions, to):
    values = values.copy()
    values[positions] = to
    return values


@pytest.mark.parametrize(
    ("header", "count", "options"),
    [("kwh", 61, {}), ("kwh", 6, {}), ("reading", 3, {}), ("Zählerstand", 2, {}), ("kwh", 2, {"readings": "register"})],
)
def test_a_register_is_recognised_however_short(read, header, count, options):
    found = read(table(DAYS[:count], REGISTER[:count], f"date,{header}"), **options)
    assert (found.values, found.dates[0]) == (list(USE[: count - 1]), "2024-01-02")


def test_a_register_read_at_the_start_of_each_day(read):
    assert read(table(DAYS, REGISTER), stamps="start").dates[0] == "2024-01-01"


@pytest.mark.parametrize(
    "values",
    [[800, 850, 880, 960, 1010], 1000 + 3 * np.arange(61), 1000 * 1.001 ** np.arange(61), [50] * 9 + [51] + [53] * 9],
)  # fmt: skip
def test_load_that_rises_is_no_register(read, values):
    assert read(table(DAYS[: len(values)], values)).values == list(values)


def test_a_register_that_is_called_energy_is_only_reported(read):
    found = read(table(DAYS, REGISTER), readings="energy")
    assert found.values == list(REGISTER)
    assert "--readings register" in found.warnings


def test_one_short_rising_series_among_others_is_load(read):
    lines = ["date,a,b,c", *(f"{DAYS[n]},{REGISTER[n]},{USE[n]},{USE[n + 9]}" for n in range(6))]
    assert read(lines).values[:6] == list(REGISTER[:6])


def test_a_register_that_never_moves_beside_others_is_one_too(read):
    assert read(["date,in,out", *(f"{DAYS[n]},{REGISTER[n]},77" for n in range(9))]).values == [*USE[:8], *[0] * 8]


GAP = [*USE[:19], None, None, (USE[19:22].sum(), 3), *USE[22:]]


@pytest.mark.parametrize(
    ("register", "expected"),
    [
        pytest.param(REGISTER % 10_000, list(USE), id="roll-over"),
        pytest.param((REGISTER + 55_700) % 2**16, list(USE), id="roll-over of 16 bits"),
        pytest.param(changed(REGISTER, slice(20, 22), np.nan), GAP, id="gap"),
        pytest.param(changed(REGISTER, slice(20, 22), 0), GAP, id="passing zeros"),
        pytest.param(changed(REGISTER - 9490, slice(20, 22), 0), GAP, id="passing zeros of a new meter"),
        pytest.param(changed(REGISTER, slice(20, 22), 999_999), GAP, id="filler codes"),
        pytest.param(changed(REGISTER, 20, REGISTER[21] + 2), GAP, id="estimate too high"),
        pytest.param(REGISTER - (np.arange(61) >= 10) * 9620, [*USE[:9], None, *USE[10:]], id="reset"),
        pytest.param(REGISTER + (np.arange(61) >= 10) * 40_000, [*USE[:9], None, *USE[10:]], id="exchange"),
    ],
)
def test_what_happens_to_a_register(read, register, expected):
    found = read(table(DAYS, register))
    assert amounts(found) == expected
    assert ("reset or exchanged on 1 day, such as 2024-01-11" in found.warnings) == (expected[9] is None)


def test_a_net_register_may_run_backwards(read):
    assert read(table(DAYS, REGISTER - 14 * np.arange(61)), readings="register").values == list(USE - 14)


def register_of(use, step):
    return pd.Series(2_000_000 + np.append(0, use.cumsum()), use.index.append(use.index[-1:] + pd.Timedelta(step)))


@pytest.mark.parametrize("first", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("header", ["time,total", "interval end,total"])
def test_a_register_of_quarter_hours_across_a_clock_change(read, first, header):
    use = readings(first, 15, "Europe/Berlin")
    register = register_of(use, "15min")
    found = read(table(naive(register), register, header), timezone="Europe/Berlin")
    assert found.values == list(totals(use).values())
    assert found.inputs.intervals["load"].read()["load"].to_pylist() == list(use)


def test_a_gap_keeps_its_total_within_a_day_and_across_days(read):
    use = readings(days=5)
    register = register_of(use, "1h")
    register = register.drop(register.index[[5, 6, *range(40, 80)]])
    found = read(table(register.index, register))
    assert found.values == [use[:24].sum(), None, None, None, use[96:].sum()]
    grid = found.inputs.intervals["load"].read().to_pandas()
    spans = grid[["total", "span"]].dropna().reset_index().to_numpy().tolist()
    assert spans == [[6, use[4:7].sum(), 3], [79, use[39:80].sum(), 41]]
    assert grid["load"].isna().sum() == 44


def test_a_register_read_off_the_grid_is_interpolated(read):
    stamps = pd.date_range("2024-01-12 23:52", "2024-01-16 00:07", freq="15min")
    found = read(table(stamps, 5000 + 3 * np.arange(len(stamps))), readings="register")
    assert found.values == [288, 288, 288]


@pytest.mark.parametrize("dated_by", ["end", "start"])
def test_weekly_reads_before_daily_ones_are_totals(read, dated_by):
    weeks = USE[:28].reshape(4, 7).sum(axis=1)
    dates = DAYS[6:28:7] if dated_by == "end" else DAYS[:28:7]
    found = read(table([*dates, *DAYS[28:60]], [*weeks, *USE[28:]]))
    assert found.dates[0] == "2024-01-01"
    assert amounts(found) == [*(each for week in weeks for each in [*[None] * 6, (week, 7)]), *USE[28:]]
    assert "shared out" in found.warnings


def test_single_days_far_apart_are_no_totals(read):
    kept = [0, 7, 14, 21, *range(28, 60)]
    assert amounts(read(table(DAYS[kept], USE[kept]))) == list(USE[kept])


def test_daily_reads_before_hourly_ones_are_totals(read):
    use = readings(days=8)
    daily = use[:96].resample("D").sum()
    both = pd.concat([daily, use[96:]])
    found = read(table(both.index, both, "time,kWh"))
    assert found.load == totals(use)
    assert found.inputs.intervals["load"].read()["total"].drop_null().to_pylist() == list(daily)
