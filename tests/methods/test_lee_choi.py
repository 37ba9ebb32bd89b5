import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.papers.lee_choi import TABLE_1
from tsclean.errors import InputError
from tsclean.methods import lee_choi
from tsclean.methods.distances import DistanceTest, critical_value, timing

TEST = DistanceTest((1, 2, 3), 0.05, None, 1e-12)


def autoregression(n=200, seed=0, phi=0.7):
    return 50 + lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=n + 100))[100:]


def found(series, *regressors, **options):
    result = lee_choi(series, *regressors, **{"alpha": 0.01} | options)
    return {outlier.position: outlier.type for outlier in result.outliers}


@pytest.mark.parametrize(("n", "alpha"), TABLE_1)
def test_table_1(n, alpha):
    ours = [critical_value(n - lag, alpha) for lag in (1, 2, 3)]
    assert ours == pytest.approx(TABLE_1[n, alpha], abs=1e-4)  # the table's last digit


def test_the_statistic_by_hand():
    series = np.array([0.0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 21])
    distance = TEST.significant(series)
    # Nine distances of 1 and the largest, 20, which counts as 0 in S.
    assert (distance.lag, distance.end, timing(series, distance)) == (1, 10, 10)
    assert distance.statistic == pytest.approx(20 / np.sqrt(9 / 10))


def test_the_p_value_at_the_critical_value_is_alpha():
    series = autoregression()
    series[70] += 6
    distance = TEST.significant(series)
    assert critical_value(200 - distance.lag, distance.p_value) == pytest.approx(distance.statistic)


def test_a_typing_error_does_not_wash_out_the_model():
    """The spirits example in small: the error hides the autocorrelation, and the three lesser outliers."""
    clean = autoregression(100, seed=3, phi=0.8)
    series = clean + np.r_[np.zeros(39), -9 * 0.8 ** np.arange(61)]
    series[[19, 60, 75]] += 300, 7, -8
    assert abs(np.corrcoef(series[1:], series[:-1])[0, 1]) < 0.1
    result = lee_choi(series)
    assert {outlier.position: outlier.type for outlier in result.outliers} == {19: "AO", 39: "IO", 60: "AO", 75: "AO"}
    assert result.iterations[0].position == 19
    assert result.model.parameters.ar[0] == pytest.approx(0.8, abs=0.2)


@pytest.mark.parametrize("kind", ["AO", "IO"])
def test_types_are_told_apart(kind):
    shape = np.r_[np.zeros(100), 9 * (0.7 * (kind == "IO")) ** np.arange(100)]
    right = [found(autoregression(seed=seed) + shape, order=(1, 0, 0)).get(100) == kind for seed in range(25)]
    assert sum(right) >= 23


def test_few_clean_series_raise_an_alarm():
    alarms = sum(TEST.significant(autoregression(seed=seed)) is not None for seed in range(400))
    assert 0.03 < alarms / 400 < 0.15  # Three tests at 5% reject 14% at most.


@pytest.mark.parametrize("position", [0, 1, 199])
def test_a_spike_at_either_end(position):
    series = autoregression()
    series[position] += 15
    assert found(series) == {position: "AO"}


def test_a_dip_towards_the_mean_is_timed_by_the_model():
    series = autoregression(phi=1.0)
    top = int(np.abs(series[5:-5] - series.mean()).argmax()) + 5
    series[top] -= 9 * np.sign(series[top] - series.mean())
    assert timing(series, TEST.significant(series)) != top
    assert found(series) == {top: "AO"}


def test_a_flat_run_stays_additive():
    series = autoregression()
    series[100:103] += 20
    assert found(series) == {100: "AO", 101: "AO", 102: "AO"}


def test_the_seasonal_lag_finds_a_spike_in_a_seasonal_series():
    series = autoregression(240) + 30 * np.sin(np.arange(240) * np.pi / 6)
    series[100] += 13
    assert found(series) == {}
    assert found(series, period=12) == found(series, seasonal=(0, 1, 1, 12)) == {100: "AO"}


def test_regressors_and_gaps():
    inputs = np.random.default_rng(2).normal(size=200)
    series = autoregression() + 25 * inputs
    series[[30, 120]] += 1e5, 10
    series[110:120] = np.nan
    result = lee_choi(series, inputs, alpha=0.01)
    assert result.positions == [30, 120]
    assert result.model.coefficients[0] == pytest.approx(25, abs=0.3)
    assert np.isnan(result.adjusted).sum() == 10


def test_a_level_shift_gives_at_most_three_outliers():
    result = lee_choi(autoregression() + 20 * (np.arange(200) >= 100))
    assert 100 in result.positions
    assert len(result.outliers) <= 3
    assert not result.capped


def test_the_cap_is_reported():
    series = autoregression(400)
    series[10::80] += 30
    result = lee_choi(series, max_outliers=2)
    assert result.capped
    assert len(result.outliers) == 2


@pytest.mark.parametrize("options", [{"alpha": 1.0}, {"period": 1}, {"period": 150}, {"critical_value": -1}])
def test_refusals_name_the_setting(options):
    with pytest.raises(InputError, match=next(iter(options))):
        lee_choi(autoregression(), **options)
