from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

from tsclean.methods.varma.effects import Specification
from tsclean.methods.varma.fitting import choose_order, fit
from tsclean.methods.varma.gaps import Gaps
from tsclean.methods.varma.model import Varma
from tsclean.methods.varma.null import simulate_null
from tsclean.methods.varma.scan import TYPES, VectorScan

UNITS = np.array([1.0, 3.0])
MODEL = Varma(
    constant=np.zeros(2),
    ar=np.array([[[0.6, 0.1], [-0.5, 0.4]]]),
    ma=np.array([[[0.4, 0.0], [0.6, -0.3]]]),
    covariance=np.array([[1.0, 1.5], [1.5, 9.0]]),
    units=UNITS,
)


def simulate(days, seed=0, model=MODEL):
    """The recursion written out, so that it checks the filters."""
    shocks = np.random.default_rng(seed).multivariate_normal([0, 0], model.covariance, days)
    series = shocks.copy()
    for day in range(1, days):
        series[day] += model.ar[0] @ series[day - 1] + model.ma[0] @ shocks[day - 1]
    return series, shocks


def traces(model, shapes):
    """What each shape adds to the whitened residuals, as the columns of a dense matrix."""
    return np.column_stack([(model.residuals(shape) @ model.whitener.T).ravel() for shape in shapes])


def test_filters_invert_the_recursion():
    series, shocks = simulate(100)
    np.testing.assert_allclose(MODEL.response(shocks), series, atol=1e-10)
    # The first shock is taken as zero, and that error has died away after 40 steps.
    np.testing.assert_allclose(MODEL.residuals(series)[40:], shocks[40:], atol=1e-10)


def test_var_equals_statsmodels():
    series = simulate(200)[0] + [100, -7]
    ours, theirs = fit(series, (3, 0, 0), UNITS), VAR(series).fit(3)
    # The ridge of 1e-11 is the only difference.
    np.testing.assert_allclose(ours.ar, theirs.coefs, atol=1e-7)
    np.testing.assert_allclose(ours.constant, theirs.intercept, rtol=1e-6)
    np.testing.assert_allclose(ours.covariance, theirs.sigma_u_mle, rtol=1e-7)


def test_varma_recovers_its_parameters_and_beats_their_likelihood():
    series = simulate(4000)[0]
    model, truth = fit(series, (1, 0, 1), UNITS), MODEL.residuals(series)[1:]
    assert model.converged
    assert np.linalg.det(model.covariance) <= np.linalg.det(truth.T @ truth / len(truth))
    # The largest standard error is about 0.07.
    np.testing.assert_allclose(model.ar, MODEL.ar, atol=0.2)
    np.testing.assert_allclose(model.ma, MODEL.ma, atol=0.2)


def test_exact_and_conditional_fits_are_close_but_not_the_same():
    series = simulate(150)[0]
    exact, conditional = (fit(series, (1, 0, 1), UNITS, exact=choice) for choice in (True, False))
    assert "exact" in str(exact)
    assert exact.converged
    assert 1e-4 < np.abs(np.r_[exact.ar - conditional.ar, exact.ma - conditional.ma]).max() < 0.15


def test_bic_finds_the_order():
    model = replace(MODEL, ar=np.array([0.3 * np.eye(2), 0 * np.eye(2), 0.4 * np.eye(2)]), ma=np.zeros((0, 2, 2)))
    assert choose_order(model.response(simulate(600)[1]), UNITS, 600) == (3, 0, 0)


@pytest.mark.parametrize("differences", [0, 1])
@pytest.mark.parametrize("kind", TYPES)
def test_statistics_equal_a_dense_regression(kind, differences):
    model, series = replace(MODEL, differences=differences), simulate(120)[0]
    scan = VectorScan(model, 120, [kind], 0.7)
    joint, component = scan.statistics(model.residuals(series))
    for day in (2, 30, 100, 118, 119):
        design = traces(model, [scan.signature(kind, day, unit) for unit in np.eye(2)])
        effect = np.linalg.lstsq(design, traces(model, [series])[:, 0])[0]
        t = effect / np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
        # The scan cuts the weights off once they change by less than 1e-5.
        assert joint[0, day] == pytest.approx(np.sum((design @ effect) ** 2), rel=1e-3)
        assert component[0, day] == pytest.approx(np.abs(t).max(), rel=1e-3)


def test_gaps_are_filled_by_generalised_least_squares():
    series, missing = simulate(80)[0], np.zeros((80, 2), bool)
    missing[20:24], missing[50, 0], missing[79, 1] = True, True, True
    shapes = [np.eye(160)[cell].reshape(80, 2) for cell in np.flatnonzero(missing)]
    expected = series[missing] - np.linalg.lstsq(traces(MODEL, shapes), traces(MODEL, [series])[:, 0])[0]
    filled = Gaps(np.where(missing, np.nan, series), VectorScan(MODEL, 80, TYPES, 0.7)).filled()
    np.testing.assert_allclose(filled[missing], expected, atol=1e-3)
    assert (filled[~missing] == series[~missing]).all()


def test_gaps_do_not_shrink_the_covariance():
    series = simulate(3000)[0]
    holed = np.where(np.random.default_rng(1).random(series.shape) < 0.3, np.nan, series)
    whole, partial = (Specification((2, 0, 0), UNITS, False, TYPES, 0.7, 0).fit(x).model for x in (series, holed))
    # Filling with expected values would lose about a third.
    np.testing.assert_allclose(np.diag(partial.covariance), np.diag(whole.covariance), rtol=0.12)


def test_the_null_distribution_equals_that_of_refitted_series():
    def largest(seed):
        series = simulate(250, seed)[0][50:]
        model = fit(series, (2, 0, 0), UNITS)
        return np.max(VectorScan(model, 200, TYPES, 0.7).statistics(model.residuals(series)), axis=-1)

    scan = VectorScan(fit(simulate(200)[0], (2, 0, 0), UNITS), 200, TYPES, 0.7)
    null = simulate_null(scan, 2000, np.random.default_rng(0))
    # The median of 200 maxima has a standard error of about 2%.
    np.testing.assert_allclose(null.critical_values(0.5), np.median([largest(s) for s in range(200)], 0), rtol=0.08)
    assert null.p_value("J", "MAO", np.inf) == 1 / 2001
