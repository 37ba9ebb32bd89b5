import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.outliers_influence import OLSInfluence

from benchmarks.papers.diagnostics import CASES, COLUMNS, rates
from tsclean.errors import InputError
from tsclean.methods import diagnostics
from tsclean.methods.influence import LagRegression, off_the_normal_line


def autoregression(n=200, seed=0):
    return 50 + lfilter([1], [1, -0.7], np.random.default_rng(seed).normal(size=n + 100))[100:]


def found(series, *regressors, **options):
    result = diagnostics(series, *regressors, **{"critical_value": 4.0} | options)
    return {outlier.position: outlier.type for outlier in result.outliers}


def oracle(series, rows):
    design = np.column_stack([series[rows - 1], series[rows - 2], np.ones(len(rows))])
    return OLSInfluence(OLS(series[rows], design).fit())


def test_diagnostics_equal_statsmodels():
    series, rows = autoregression(60), np.arange(2, 60)
    ours, theirs = LagRegression(series, 2, 0, True, 1e-12).fit(np.zeros(60, bool)), oracle(series, rows)
    # The same formulas by another factorisation: only rounding differs.
    np.testing.assert_allclose(ours.studentized[rows], theirs.resid_studentized_external, rtol=1e-7)
    np.testing.assert_allclose(ours.leverage[rows], theirs.hat_matrix_diag, rtol=1e-7)
    np.testing.assert_allclose(ours.dffits[rows], theirs.dffits[0], rtol=1e-7)
    assert np.isnan(ours.leverage[:2]).all()


def test_a_row_set_aside_is_judged_as_if_it_alone_were_put_back():
    series = autoregression(60)
    ours = LagRegression(series, 2, 0, True, 1e-12).fit(np.isin(np.arange(60), [20, 40]))
    theirs = oracle(series, np.r_[20, 2:20, 21:40, 41:60])
    expected = theirs.resid_studentized_external[0], theirs.hat_matrix_diag[0], theirs.dffits[0][0]
    assert (ours.studentized[20], ours.leverage[20], ours.dffits[20]) == pytest.approx(expected)


def test_normal_plot_picks_only_the_points_off_its_line():
    residuals = np.random.default_rng(1).normal(size=200)
    assert not off_the_normal_line(residuals, 0).any()
    residuals[[3, 90, 150]] = 9, -40, np.nan
    assert np.flatnonzero(off_the_normal_line(residuals, 0)).tolist() == [3, 90]


@pytest.mark.parametrize("column", [pytest.param(0, marks=pytest.mark.exhaustive), 1], ids=["chen-liu", "diagnostics"])
def test_table_1(column):
    outliers = CASES["IO and AO"]
    located, typed = rates(COLUMNS[column], outliers, runs=150).T
    # A rate near 0.95 has a standard error of 0.018 in 150 runs.
    assert (located > [outlier[2 + column] - 0.04 for outlier in outliers]).all()
    assert (typed > 0.85).all()


def test_a_clean_value_is_flagged_about_once_in_370():
    flagged = sum(len(diagnostics(autoregression(400, seed), order=(1, 0, 0)).outliers) for seed in range(40))
    assert 25 <= flagged <= 70  # Poisson with mean 43


@pytest.mark.parametrize("size", [12, 1e6])
@pytest.mark.parametrize("position", [0, 1, 100, 199])
def test_a_spike_is_located_on_its_own_row(position, size):
    series = autoregression()
    series[position] += size
    (outlier,) = diagnostics(series, critical_value=4).outliers
    assert (outlier.position, outlier.type) == (position, "AO")
    assert outlier.effect == pytest.approx(size, abs=3)


def test_an_innovation_is_removed_with_its_tail():
    clean = autoregression()
    series = clean + np.r_[np.zeros(80), 12 * 0.7 ** np.arange(120)]
    result = diagnostics(series, critical_value=4)
    assert [(outlier.position, outlier.type) for outlier in result.outliers] == [(80, "IO")]
    assert np.abs(result.adjusted - clean).max() < 2.5


def test_obvious_outliers_do_not_mask_a_small_one():
    series = autoregression()
    series[[30, 60, 150]] += 500, -800, 7
    result = diagnostics(series, order=(1, 0, 0), critical_value=4)
    assert result.positions == [30, 60, 150]
    assert abs(result.influence.studentized[150]) > 4
    assert result.influence.high_leverage[31]
    assert result.influence.influential[31]


def test_a_spike_after_a_gap_is_found_and_the_gap_stays():
    series = autoregression()
    series[90:100], series[100] = np.nan, 70
    result = diagnostics(series, critical_value=4)
    assert result.positions == [100]
    assert np.isnan(result.adjusted).sum() == 10


def test_regressors_and_differences():
    inputs = np.random.default_rng(2).normal(size=(200, 2))
    series = np.cumsum(autoregression() - 50) + inputs @ [20, -10]
    series[120] += 8
    assert found(series, inputs, order=(1, 1, 0)) == {120: "AO"}
    assert found(series, order=(1, 1, 0)) == {}


@pytest.mark.parametrize("series", [np.arange(80.0), np.arange(80.0) % 2], ids=["line", "alternating"])
def test_a_series_without_noise_has_no_outlier(series):
    assert found(series) == {}


def test_the_cap_is_reported():
    series = autoregression()
    series[10::30] += 20
    assert not diagnostics(series).capped
    result = diagnostics(series, max_outliers=3)
    assert result.capped
    assert len(result.outliers) == 3


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (autoregression(), {"order": (1, 0, 1)}, "fits an autoregression"),
        (autoregression(20), {"order": (8, 0, 0)}, "too short for an AR"),
        (np.where(np.arange(200) % 2, autoregression(), np.nan), {}, "0 values come with all their lags"),
        (autoregression(), {"critical_value": 0}, "above 0"),
    ],
)
def test_refusals(series, options, message):
    with pytest.raises(InputError, match=message):
        diagnostics(series, **options)
