"""A day's total and its intervals agree, whoever changes which."""

from dataclasses import replace

import numpy as np
import pytest

from tests.cleaning.intervals.generated import FIRST, clean, clean_all, feeders, finding, kinds, marks, readings
from tsclean.cleaning import QUALITIES


def test_a_day_that_lacks_readings_keeps_the_rest_and_says_how_many():
    (truth,), temperature = feeders(minutes=30)
    load = truth.copy()
    load[48 * 50 + 7] = np.nan
    load[48 * 60 : 48 * 61] = np.nan
    result = clean(load, temperature, 30)
    assert np.nansum(load[48 * 50 : 48 * 51]) <= result.lower[50] < result.load[50]
    assert result.load[50] == pytest.approx(truth[48 * 50 : 48 * 51].sum(), rel=1e-3)  # 3% of one reading in 48
    assert (finding(result, 50).kind, finding(result, 50).action) == ("partial_day", "filled")
    assert finding(result, 50).reason == "1 of the day's 48 readings was estimated: 1 missing."
    assert finding(result, 60).kind == "missing"


def test_a_late_read_within_the_day_leaves_the_total_as_it_was_read():
    (load,), temperature = feeders()
    load[1205], load[1202:1205] = load[1202:1206].sum(), 0
    result = clean(load, temperature)
    assert result.load[50] == result.readings.load[50]
    assert (finding(result, 50).kind, finding(result, 50).action) == ("catch_up", "flagged")


def test_days_that_the_source_never_names_get_intervals():
    (truth,), temperature = feeders()
    given = readings(truth, temperature)
    named = ~np.isin(given.intervals.day - FIRST, [30, 31, *range(60, 75), 119])
    load = np.where(named[::24], given.load, np.nan)
    cleaned = clean_all([replace(given, load=load, intervals=given.intervals[named])])[0].intervals
    np.testing.assert_array_equal(cleaned.readings.stamp, given.intervals.stamp)
    np.testing.assert_allclose(cleaned.load, truth, rtol=0.15)  # noise of 2.4%, and days that stray by 2%
    assert cleaned.causes[cleaned.cause[24 * 65]].reason.startswith("The day's total was changed, and shared out.")


def test_a_gap_beyond_max_gap_days_stays_missing_but_its_edges_keep_what_was_measured():
    (load,), temperature = feeders()
    load[24 * 50 + 12 : 24 * 55] = np.nan
    result = clean(load, temperature, settings={"max_gap_days": 2})
    assert np.isnan(result.load[51:55]).all()
    assert set(kinds(result)) == set(range(24 * 50 + 12, 24 * 51))


def test_nothing_is_estimated_before_a_meter_starts():
    (load,), temperature = feeders()
    load[: 24 * 3 + 18] = np.nan
    assert not kinds(clean(load, temperature))


def test_days_in_the_wrong_unit_are_put_right_with_their_intervals():
    (truth,), temperature = feeders()
    load = truth.copy()
    load[24 * 50 : 24 * 56] *= 1000
    result = clean(load, temperature)
    assert set(kinds(result)) == set(range(24 * 50, 24 * 56))
    np.testing.assert_allclose(result.intervals.load, truth, rtol=1e-9)


def test_a_persons_decisions_reach_the_intervals():
    (truth,), temperature = feeders()
    load, decided, events, faults = truth.copy(), np.full(120, np.nan), np.zeros(120, bool), np.zeros(120, bool)
    load[[24 * 20 + 5, 24 * 50 + 5]] *= 3
    load[24 * 40 + 5] = np.nan
    by_day = load.reshape(-1, 24)
    decided[[20, 30, 40]] = by_day[20].sum(), 2 * by_day[30].sum(), np.nansum(by_day[40]) + 5
    events[50] = faults[60] = True
    result = clean(load, temperature, decided=decided, events=events, faults=faults)
    cleaned = result.intervals.load.reshape(-1, 24)
    np.testing.assert_array_equal(cleaned[[20, 50]], by_day[[20, 50]])
    np.testing.assert_allclose(cleaned[30], 2 * by_day[30])
    np.testing.assert_allclose(cleaned[40], np.nan_to_num(by_day[40], nan=5))
    quality = [QUALITIES[each] for each in result.intervals.quality[[24 * 30, 24 * 40, 24 * 40 + 5, 24 * 60]]]
    assert quality == ["edited", "actual", "edited", "estimated"]


def test_the_sources_marks_and_totals_are_honoured():
    (truth,), temperature = feeders()
    load = truth.copy()
    load[1500:1800] = np.nan
    given = marks(len(load), estimated=[700, 701], bad=[900], totals=[(1500, 1800, truth[1500:1800].sum())])
    result = clean(load, temperature, marks=given)
    cleaned = result.intervals
    assert kinds(result) == {900: "source_invalid"} | dict.fromkeys(range(1500, 1800), "multi_day_read")
    assert cleaned.load[1500:1800].sum() == pytest.approx(truth[1500:1800].sum(), rel=1e-12)
    assert cleaned.causes[cleaned.cause[900]].reason.endswith("The source marked it 'N'.")
    assert QUALITIES[cleaned.quality[700]] == QUALITIES[result.quality[29]] == "suspect"
    assert finding(result, 29).kind == "source_estimate"
    assert "2 of the day's 24 readings, which are kept. The source marked it 'E'." in finding(result, 29).reason
