"""What `hypothesis`, `chen_liu` and `bui_jun` all promise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from benchmarks.papers.clean_series import false_alarms
from tsclean.errors import InputError
from tsclean.methods import bui_jun, chen_liu, hypothesis

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def exhaustive(*values):
    return [pytest.param(value, marks=pytest.mark.exhaustive) for value in values]


@pytest.fixture(params=[hypothesis, chen_liu, bui_jun], ids=lambda method: method.__name__)
def method(request):
    """Each method at a level where these clean series raise no alarm."""
    options = {"alpha": 0.01} if request.param is hypothesis else {}
    return lambda *arguments, **more: request.param(*arguments, **{**options, **more})


def autoregression(n=200, phi=0.7, seed=1):
    return 100 + lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=n))


def test_a_clean_series_comes_back_bit_for_bit(method):
    series = autoregression()
    result = method(series)
    assert not result.outliers
    assert not result.capped
    assert np.array_equal(result.adjusted, series)


@pytest.mark.parametrize("order", [(1, 0, 0), (1, 1, 1), *exhaustive(None)], ids=str)
@pytest.mark.parametrize("days", [[0], [1], [90], [198], [199], [90, 91]], ids=str)
def test_spikes_are_found_on_their_own_days_and_nothing_else_moves(method, days, order):
    clean = autoregression()
    series = clean.copy()
    series[days] += [15, -12][: len(days)]
    result = method(series, order=order)
    assert [(outlier.position, outlier.type) for outlier in result.outliers] == [(day, "AO") for day in days]
    assert_allclose(result.adjusted[days], clean[days], atol=3)  # three standard deviations of an estimate
    assert np.array_equal(np.delete(result.adjusted, days), np.delete(series, days))
    assert all(outlier.statistic * outlier.effect > 0 and outlier.p_value < 1e-6 for outlier in result.outliers)


@pytest.mark.parametrize("order", [(1, 0, 0), (1, 0, 1), None], ids=str)
@pytest.mark.parametrize("size", [50, 1e4, 1e8])
@pytest.mark.parametrize("seed", [1, *exhaustive(2, 4)])
def test_a_huge_spike_hides_neither_the_model_nor_a_small_one(method, size, order, seed):
    series = autoregression(seed=seed)
    series[[50, 120]] += size, 8
    result = method(series, order=order)
    assert [(outlier.position, outlier.type) for outlier in result.outliers] == [(50, "AO"), (120, "AO")]
    assert result.model.psi_weights(2)[1] == pytest.approx(0.7, abs=0.2)


def test_regressors_season_and_gaps_together(method):
    days = np.arange(730)
    temperature = 10 - 12 * np.cos(2 * np.pi * days / 365) + autoregression(730, seed=3) - 100
    temperature[400:403] -= 25
    load = autoregression(730) - 3 * temperature + 20 * (days % 7 > 4)
    load[[0, 1, 2, 300, 301, 302, 303, 500]] = np.nan
    load[[304, 600]] += 15
    result = method(load, np.column_stack([temperature, temperature]), order=(1, 0, 0), seasonal=(0, 1, 1, 7))
    assert result.positions == [304, 600]
    assert np.array_equal(np.isnan(result.adjusted), np.isnan(load))
    assert_allclose(result.model.coefficients, [-3, 0], atol=0.1)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_does_not_matter(method, unit):
    series = autoregression()
    series[[40, 150]] += 7, -9
    plain, scaled = method(series), method(series * unit)
    assert scaled.positions == plain.positions == [40, 150]
    assert_allclose(scaled.adjusted / unit, plain.adjusted, rtol=1e-6)


@pytest.mark.parametrize("order", [(0, 0, 0), (1, 0, 0), (0, 1, 1), None], ids=str)
@pytest.mark.parametrize("level", [0.0, 7.1])
def test_spikes_in_a_flat_line_whose_mad_is_zero(method, level, order):
    series = np.full(60, level)
    series[[20, 45]] += 5, 1
    result = method(series, order=order)
    assert result.positions == [20, 45]
    assert_allclose(result.adjusted, level, atol=1e-9)


def test_the_cap_is_reported(method):
    series = autoregression()
    series[20::40] += 30
    assert not method(series, order=(1, 0, 0), max_outliers=5).capped
    result = method(series, order=(1, 0, 0), max_outliers=2)
    assert result.capped
    assert len(result.outliers) <= 2
    assert "cap" in result.summary()


def test_a_series_keeps_its_dates_and_is_not_altered(method):
    series = pd.Series(autoregression(), pd.date_range("2024-01-01", periods=200), name="north")
    series["2024-03-01"] += 12
    before = series.copy()
    assert "61  2024-03-01    AO" in method(series).summary()
    assert series.equals(before)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (np.arange(5.0), {}, "too short"),
        (np.ones(50), {}, "constant"),
        (np.full(50, np.nan), {}, "no values"),
        (autoregression(14), {"order": (1, 0, 0), "seasonal": (0, 1, 0, 12)}, "too short for ARIMA"),
        (autoregression(), {"order": (1, 0)}, "three numbers"),
        (autoregression(), {"max_outliers": 0}, "max_outliers"),
    ],
)
def test_unusable_input_is_named(method, series, options, message):
    with pytest.raises(InputError, match=message):
        method(series, **options)


@pytest.mark.parametrize("seed", [*range(4), *exhaustive(*range(4, 25))])
def test_any_awkward_series_ends_with_a_consistent_answer(method, seed):
    random = np.random.default_rng(seed)
    n = random.choice([30, 60])
    kinds = [random.standard_cauchy(n), random.poisson(0.5, n), np.arange(n) // 6, np.exp(np.arange(n) / 8)]
    series = np.where(random.random(n) < 0.1, np.nan, kinds[seed % 4])
    series[random.choice([0, n - 1, n // 2])] = random.choice([5, 1e9, -1e20])
    result = method(series, order=[None, (2, 1, 2), (1, 2, 0)][seed % 3])
    assert np.array_equal(np.isfinite(result.adjusted), np.isfinite(series))
    assert result.positions == sorted(set(result.positions))
    assert all(np.isfinite(o.effect) and abs(o.statistic) >= o.threshold for o in result.outliers)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("function", "low", "high"), [(hypothesis, 0.11, 0.27), (chen_liu, 0, 0.08), (bui_jun, 0, 0.08)]
)
def test_false_alarms_are_near_their_nominal_rate(function, low, high):
    """Nominally 19% and at most 5%. The bounds allow two to three standard errors of 200 series."""
    assert low < false_alarms(function, "AR(1), n = 365", 200)[0] < high
