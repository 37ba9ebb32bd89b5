from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.datasets import nile

from tsclean.arima import Parameters
from tsclean.errors import InputError
from tsclean.methods import bui_jun, chen_liu, chen_liu_stages
from tsclean.methods.extremes import SCALES

each_method = pytest.mark.parametrize("method", [chen_liu, bui_jun], ids=lambda method: method.__name__)


def found(result):
    return [(outlier.position, outlier.type) for outlier in result.outliers]


def with_all_four(decay=0.7):
    shocks = np.random.default_rng(1).normal(size=400)
    shocks[100] += 12
    series = 50 + lfilter([1, 0.5], [1, 0.7, 0.5], shocks)
    series[50] += 10
    series[200:] += 12 * decay ** np.arange(200)
    series[300:] -= 8
    return series


@each_method
@pytest.mark.parametrize("order", [(0, 0, 0), None])
def test_the_nile_falls_in_1899(method, order):
    """R's tso gives -247.8 and t = -8.8, to those digits."""
    flow = nile.load_pandas().data.set_index("year").volume
    (shift,) = method(flow, order=order).outliers
    assert (flow.index[shift.position], shift.type) == (1899, "LS")
    assert (shift.effect, shift.statistic) == pytest.approx((-247.8, -8.8), abs=0.05)


@each_method
@pytest.mark.parametrize("scale", SCALES)
def test_each_type_is_told_from_the_others(method, scale):
    result = method(with_all_four(), order=(2, 0, 1), scale=scale)
    assert found(result) == [(50, "AO"), (100, "IO"), (200, "TC"), (300, "LS")]
    assert [outlier.effect for outlier in result.outliers] == pytest.approx([10, 12, 12, -8], abs=2.5)
    assert result.model.parameters.ar == pytest.approx((-0.7, -0.5), abs=0.15)
    assert result.model.intercept == pytest.approx(50, abs=0.2)


def test_decay_and_types_can_be_set():
    assert (200, "TC") in found(chen_liu(with_all_four(0.95), order=(2, 0, 1), decay=0.95))
    assert {kind for _, kind in found(chen_liu(with_all_four(), order=(2, 0, 1), types=["LS", "AO"]))} == {"AO", "LS"}


@pytest.mark.parametrize("seed", range(10))
def test_a_large_temporary_change_is_not_typed_as_an_innovation(seed):
    series = lfilter([1], [1, -0.5], np.random.default_rng(seed).normal(size=200))
    series[100:] += 50 * 0.7 ** np.arange(100)
    assert (100, "TC") in found(chen_liu(series, order=(1, 0, 0)))


@pytest.mark.parametrize(("method", "apart"), [*product([chen_liu, bui_jun], [2, 3, 4]), (bui_jun, 1)])
def test_two_large_spikes_close_together_are_found_on_their_own_days(method, apart):
    series = lfilter([1, 0.8], [1, -0.6], np.random.default_rng(1).normal(size=150))
    series[[70, 70 + apart]] += 25
    assert found(method(series, order=(1, 0, 1))) == [(70, "AO"), (70 + apart, "AO")]


def test_adjacent_outliers_of_one_type_stay_separate():
    series = np.random.default_rng(1).normal(size=200)
    series[80:83] += 9
    result = chen_liu(series, order=(0, 0, 0), types=["AO"])
    assert found(result) == [(80, "AO"), (81, "AO"), (82, "AO")]


def test_the_first_days_of_a_differenced_series_are_not_outliers():
    series = 1e6 + 500 * np.sin(np.arange(144) * np.pi / 6) + np.random.default_rng(1).normal(size=144).cumsum()
    assert not chen_liu(series, order=(0, 1, 1), seasonal=(0, 1, 1, 12)).outliers


def test_where_the_types_are_the_same_the_preferred_type_is_reported():
    walk = np.random.default_rng(1).normal(size=200).cumsum()
    walk[100:] += 10
    walk[-1] += 10
    assert found(chen_liu(walk, order=(0, 1, 0))) == [(100, "LS"), (199, "AO")]


def test_pruning_may_leave_nothing():
    """Most values are close together, so the MAD is tiny and the search finds many that the regression rejects."""
    series = np.tile([0, 0.01, -0.01, 0, 0.02, 1, 0, -0.02, 0.01, -1], 10)
    result = chen_liu(series, order=(0, 0, 0), critical_value=4, max_outliers=3)
    assert result.tests > 1000
    assert not result.outliers
    assert np.array_equal(result.adjusted, series)


def test_the_critical_value_grows_with_the_length():
    thresholds = []
    for n in (50, 500, 5000):
        series = np.random.default_rng(1).normal(size=n)
        series[20] = 12
        thresholds.append(chen_liu(series, order=(0, 0, 0)).outliers[0].threshold)
    assert thresholds == pytest.approx([3.66, 4.21, 4.70], abs=0.01)


def test_a_refit_loop_that_ends_on_its_cap_says_so(monkeypatch):
    assert not chen_liu(with_all_four(), order=(2, 0, 1)).capped
    monkeypatch.setattr(chen_liu_stages, "MOST_PASSES", 1)
    assert chen_liu(with_all_four(), order=(2, 0, 1)).capped


@pytest.mark.parametrize("scale", SCALES)
def test_each_scale_estimates_sigma(scale):
    residuals = np.append(3 * np.random.default_rng(0).normal(size=20_000), np.nan)
    assert np.mean(SCALES[scale](residuals)) == pytest.approx(3, rel=0.02)


def test_omit_one_leaves_out_the_day_itself():
    assert SCALES["omit-one"](np.array([1.0, -1.0, 1.0, 100.0]))[3] == pytest.approx(1)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"types": ["AO", "XX"]}, "types must be one of AO, LS, TC, IO, not 'XX'"),
        ({"types": []}, "types is empty"),
        ({"scale": "sd"}, "scale must be one of"),
        ({"critical_value": 0}, "critical_value"),
        ({"critical_value": float("nan")}, "critical_value"),
        ({"decay": 1}, "decay"),
        ({"start": Parameters(ar=(0.5,))}, "need an order"),
    ],
)
def test_a_wrong_option_is_named(option, message):
    with pytest.raises(InputError, match=message):
        chen_liu(with_all_four(), **option)
