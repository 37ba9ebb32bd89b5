import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

from benchmarks.papers.hypothesis import FIGURES, MODEL, POSITIONS, experiment
from tsclean import arima
from tsclean.errors import InputError
from tsclean.methods import hypothesis
from tsclean.methods.hypothesis import extreme_residual


@pytest.mark.parametrize("imputation", ["smoother", "forecast"])
@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize("seed", range(3))
def test_the_papers_experiment(seed, figure, imputation):
    """All four are found, with errors within the paper's 0.75. At α = 0.1 one series in five has false alarms too."""
    clean, series, inputs = experiment(seed, FIGURES[figure][0])
    result = hypothesis(series, inputs, imputation=imputation, **MODEL)
    assert set(POSITIONS) <= set(result.positions)
    assert len(result.outliers) <= 6
    assert np.abs(result.adjusted - clean)[POSITIONS].mean() < 0.75
    assert result.model.sigma == pytest.approx(0.2, rel=0.2)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("distribution", "family"), [("normal", stats.norm), ("t", stats.t), (stats.gumbel_r, stats.gumbel_r)]
)
def test_algorithm_one_against_scipy(distribution, family, sign):
    """To 1%: g is far out in a tail, so it magnifies the small differences between two optimisers."""
    others = stats.t(8).rvs(300, random_state=0) if distribution == "t" else family.rvs(size=300, random_state=0)
    fitted = family(*family.fit(others))
    value = fitted.isf(1e-5) if sign > 0 else fitted.ppf(1e-5)
    extremum = extreme_residual(np.r_[np.nan, others, value], 0.1, distribution)
    assert extremum.position == 301
    assert extremum.g == pytest.approx(1 - (1 - 1e-5) ** 301, rel=0.01)
    assert sign * extremum.statistic > extremum.threshold > 0
    borderline = extreme_residual(np.r_[others, value], extremum.g * 1.0001, distribution)
    assert abs(borderline.statistic) == pytest.approx(borderline.threshold, rel=1e-3)
    assert extreme_residual(np.r_[others, value], extremum.g * 0.99, distribution) is None


def test_students_t_leaves_heavy_tails_alone_and_still_finds_a_spike():
    series = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_t(4, 1000))
    series[500] += 60
    assert len(hypothesis(series, order=(1, 0, 0)).outliers) > 5
    assert hypothesis(series, order=(1, 0, 0), distribution="t").positions == [500]


def test_the_day_after_a_spike_is_not_flagged_despite_its_larger_residual():
    series = lfilter([1], [1, -1.5, 0.7], np.random.default_rng(1).normal(size=300))
    series[100] += 10
    assert hypothesis(series, order=(2, 0, 0), alpha=0.01).positions == [100]


@pytest.mark.parametrize("length", [2, 3, 7])
def test_a_run_of_bad_days_is_estimated_from_good_ones(length):
    clean = np.random.default_rng(1).normal(size=300).cumsum()
    series = clean.copy()
    series[100 : 100 + length] += 30
    result = hypothesis(series, order=(0, 1, 0), alpha=0.01)
    assert result.positions == list(range(100, 100 + length))
    # Between two known days, a random walk's best estimate is the straight line.
    assert_allclose(result.adjusted[99 : 101 + length], np.linspace(clean[99], clean[100 + length], length + 2))
    one_sided = hypothesis(series, order=(0, 1, 0), alpha=0.01, imputation="forecast")
    assert_allclose(one_sided.adjusted[100 : 100 + length], clean[99])


@pytest.mark.parametrize("imputation", ["smoother", "forecast"])
def test_the_estimate_comes_from_a_model_refitted_after_the_naive_imputation(imputation):
    """Algorithm 2. The spike pulls the first fit's φ from 0.9 to about 0, and that model would impute the mean."""
    clean = lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=300))
    day = int(np.abs(clean).argmax())
    series, naive = clean.copy(), clean.copy()
    series[day] += 1000
    naive[day] = (clean[day - 1] + clean[day + 1]) / 2
    assert abs(arima.fit(series, arima.Order(1, 0, 0)).parameters.ar[0]) < 0.1

    mean, phi, _ = ARIMA(naive, order=(1, 0, 0)).fit().params
    before, after = clean[[day - 1, day + 1]] - mean
    expected = mean + (phi * before if imputation == "forecast" else phi * (before + after) / (1 + phi**2))
    result = hypothesis(series, order=(1, 0, 0), alpha=0.001, imputation=imputation)
    assert result.positions == [day]
    # The two optimisers' φ differ by about 1e-4, and we estimate the mean again with the day missing.
    assert result.adjusted[day] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("imputation", ["smoother", "forecast"])
def test_a_level_shift_is_imputed_over_a_few_days_without_reaching_the_cap(imputation):
    series = np.random.default_rng(1).normal(size=300).cumsum()
    series[150:] += 10
    result = hypothesis(series, order=(0, 1, 0), alpha=0.01, imputation=imputation)
    assert not result.capped
    assert result.positions
    assert all(abs(position - 150) <= 8 for position in result.positions)


def test_the_first_day_has_no_forecast_and_is_smoothed():
    series = np.random.default_rng(1).normal(size=100).cumsum()
    series[0] += 20
    assert hypothesis(series, order=(0, 1, 0), imputation="forecast").adjusted[0] == pytest.approx(series[1])


def test_lagged_inputs_explain_a_delayed_response():
    random = np.random.default_rng(1)
    inputs = random.normal(size=300)
    inputs[100] = 15
    series = lfilter([1, 0, 3], [1], inputs) + random.normal(size=300)
    assert 102 in hypothesis(series, inputs, order=(0, 0, 0), alpha=0.01).positions
    lagged = hypothesis(series, inputs, order=(0, 0, 0), alpha=0.01, input_lags=2)
    assert not lagged.outliers
    assert_allclose(lagged.model.coefficients, [1, 0, 3], atol=0.15)


@pytest.mark.parametrize(
    "option", [{"alpha": 0}, {"alpha": 1}, {"distribution": "cauchy"}, {"imputation": "mean"}, {"input_lags": -1}]
)
def test_a_wrong_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        hypothesis(np.sin(np.arange(50)), **option)


def test_as_printed_imputes_the_one_step_forecast():
    series = lfilter([1], [1, -0.5], np.random.default_rng(3).normal(size=300))
    series[150] += 12
    result = hypothesis(series, order=(1, 0, 0), alpha=0.01, as_printed=True)
    assert result.positions == [150]
    mean, (ar,) = result.model.intercept, result.model.parameters.ar
    # The forecast is from the fit before the last, which differs by one day in 300.
    assert result.adjusted[150] == pytest.approx(mean + ar * (series[149] - mean), abs=0.03)


def test_as_printed_blames_the_day_after_a_spike_and_the_safeguard_does_not():
    steps = np.random.default_rng(4).normal(size=300)
    steps[150:152] = -2
    series = steps.cumsum()
    series[150] += 9
    assert hypothesis(series, order=(0, 1, 0), alpha=0.01).positions == [150]
    assert 151 in hypothesis(series, order=(0, 1, 0), alpha=0.01, as_printed=True).positions
