"""The noise is 1.5% a day, so an estimate within 7% is within 4 sigma."""

import numpy as np
import pytest

from tests.cleaning.series import changed, clean, clean_all, qualities, readings, region, sound
from tsclean.cleaning.episodes.explanations import fills
from tsclean.cleaning.episodes.table import LoadTable


@pytest.mark.parametrize("decimals", [0, 8])
def test_straight_line_is_estimated(decimals):
    truth, temperature = sound(500)
    load = truth.copy()
    load[299:313] = np.linspace(load[299], load[312], 14)
    result = clean(load.round(decimals), temperature)
    assert changed(result) == dict.fromkeys(range(300, 312), "linear_fill")
    assert result.load == pytest.approx(truth, rel=0.07)


def test_line_that_is_too_long_to_estimate_is_suspect():
    load, temperature = sound(500)
    load[299:330] = np.linspace(load[299], load[329], 31)
    result = clean(load, temperature, max_gap_days=20)
    assert changed(result) == {}
    assert set(qualities(result)[300:329]) == {"suspect"}


@pytest.mark.parametrize("lag", [7, 364])
def test_copy_of_other_days_is_estimated_and_names_them(lag):
    load, temperature = sound(500)
    load[400:406] = load[400 - lag : 406 - lag]
    result = clean(load, temperature)
    assert changed(result) == dict.fromkeys(range(400, 406), "copy")
    assert str(result.readings.day(400 - lag)) in result.findings[0].reason


def test_copy_of_another_series_changes_only_the_copy():
    loads, temperature = region(2, 400)
    loads[0] *= 1.5
    loads[0][200:220] = loads[1][200:220]
    assert [changed(result) for result in clean_all(loads, temperature)] == [dict.fromkeys(range(200, 220), "copy"), {}]


def test_saturated_days_are_estimated_above_the_ceiling():
    truth, temperature = sound(730)
    load, ceiling = truth.copy(), np.quantile(truth[350:420], 0.7)
    load[350:420] = np.minimum(truth[350:420], ceiling)
    result, days = clean(load, temperature), np.flatnonzero(load == ceiling)
    assert changed(result) == dict.fromkeys(days.tolist(), "ceiling")
    assert result.lower[days].min() >= ceiling
    assert np.abs(result.load - truth).sum() < np.abs(load - truth).sum() / 2


@pytest.mark.parametrize("step", [1, 10, 50, 200, 37.3])
def test_coarse_readings_make_no_pattern(step):
    cohort = [readings(np.round(sound(seed=seed)[0] / step) * step, name=str(seed)) for seed in range(10)]
    assert list(fills.find(LoadTable.of(cohort))) == []
