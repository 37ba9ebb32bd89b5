"""The engine against statsmodels, and against dense linear algebra where statsmodels is only approximate."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

from tsclean.arima import Order, Parameters, evaluate, fit, optimiser
from tsclean.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels", "error::RuntimeWarning:tsclean")


def sarimax(case):
    order = case.order
    columns = case.regressors if order.lost else np.column_stack([np.ones(len(case.series)), case.regressors])
    seasonal = order.P, order.D, order.Q, order.period
    # The default of 1e6 for the "infinite" starting variance leaves errors of 1e-4.
    return SARIMAX(case.series, columns, (order.p, order.d, order.q), seasonal, initial_variance=1e9)


def at_our_parameters(case, model):
    constant = [] if case.order.lost else [model.intercept]
    return sarimax(case).smooth([*constant, *model.coefficients, *model.parameters.vector(case.order), model.sigma**2])


def autoregression(n=300, seed=0):
    random = np.random.default_rng(seed)
    series = random.normal(size=n)
    for t in range(1, n):
        series[t] += 0.6 * series[t - 1]
    return series, random.normal(size=(n, 2))


def test_likelihood_residuals_smoother_and_forecasts_agree_with_statsmodels(late_gaps):
    """To 1e-4: statsmodels starts from a large finite variance, and stops updating its gain at a looser tolerance."""
    case = late_gaps
    model = evaluate(case.series, case.order, case.parameters, case.regressors)
    theirs = at_our_parameters(case, model)
    assert model.log_likelihood == pytest.approx(theirs.llf, abs=1e-4)

    counted = ~np.isnan(model.residuals)
    assert counted.sum() == model.observations == np.isfinite(case.series).sum() - case.order.lost
    assert_allclose(model.residuals[counted] / model.sigma, theirs.standardized_forecasts_error[0, counted], atol=1e-4)
    assert_allclose(model.predict().mean[case.order.lost :], theirs.fittedvalues[case.order.lost :], atol=1e-4)

    gaps, smoothed = np.isnan(case.series), theirs.get_prediction(information_set="smoothed")
    assert_allclose(model.smooth().mean[gaps], smoothed.predicted_mean[gaps], atol=1e-4)
    assert_allclose(model.smooth().variance[gaps], smoothed.var_pred_mean[gaps], rtol=1e-4)

    future = np.arange(40.0).reshape(20, 2)
    forecast = theirs.get_forecast(20, exog=future if case.order.lost else np.column_stack([np.ones(20), future]))
    assert_allclose(model.forecast(20, future).mean, forecast.predicted_mean, atol=1e-4)
    assert_allclose(model.forecast(20, future).variance, forecast.var_pred_mean, rtol=1e-4)


def test_the_fitted_likelihood_is_no_worse_than_statsmodels(late_gaps):
    model = fit(late_gaps.series, late_gaps.order, late_gaps.regressors)
    assert model.converged
    assert model.log_likelihood > sarimax(late_gaps).fit(disp=False, cov_type="none").llf - 0.01


def test_regression_and_smoother_are_exact_wherever_the_gaps_fall(case, precision):
    """Dense generalised least squares, with a free value on each missing day. Only rounding differs."""
    model = evaluate(case.series, case.order, case.parameters, case.regressors)
    gaps, n = np.isnan(case.series), len(case.series)
    filled = np.where(gaps, 0, case.series)
    columns = np.column_stack([-np.eye(n)[:, gaps], case.regressors, np.ones((n, int(not case.order.lost)))])
    solution = np.linalg.solve(columns.T @ precision @ columns, columns.T @ precision @ filled)
    left = filled - columns @ solution

    assert_allclose(model.coefficients, solution[gaps.sum() :][:2], rtol=1e-7)
    assert model.sigma**2 == pytest.approx(left @ precision @ left / model.observations, rel=1e-7)
    smoothed = model.smooth()
    assert_allclose(smoothed.mean[gaps], solution[: gaps.sum()], rtol=1e-7)
    assert_allclose(smoothed.variance[gaps], model.sigma**2 * np.linalg.inv(precision[gaps][:, gaps]).diagonal(), 1e-7)
    assert np.array_equal(smoothed.mean[~gaps], case.series[~gaps])
    assert not smoothed.variance[~gaps].any()


def test_psi_weights_are_the_impulse_response(case):
    model = evaluate(case.series, case.order, case.parameters, case.regressors)
    assert_allclose(model.psi_weights(160), case.psi, atol=1e-9)


def test_a_long_late_start_changes_nothing():
    series = autoregression()[0].cumsum().cumsum()
    late = fit(np.append(np.full(3000, np.nan), series), Order(1, 2, 0))
    assert late.log_likelihood == pytest.approx(fit(series, Order(1, 2, 0)).log_likelihood, abs=1e-8)
    assert np.isfinite(late.smooth().mean).all()


def test_a_weekday_that_is_never_read_has_no_estimate_under_weekly_differences():
    series = autoregression(700)[0]
    series[3::7] = series[100] = np.nan
    smoothed = fit(series, Order(1, 1, 0, 0, 1, 1, 7)).smooth()
    assert np.array_equal(np.flatnonzero(np.isnan(smoothed.mean)), np.arange(3, 700, 7))
    assert np.isinf(smoothed.variance[3::7]).all()


@pytest.mark.parametrize(("unit", "level"), [(1e-9, 0), (1e12, 0), (1, 1e8), (-1e-120, 0)])
def test_the_fit_is_indifferent_to_unit_and_level(unit, level):
    series, regressors = autoregression()
    plain = fit(series, Order(1, 0, 1), regressors)
    scaled = fit(series * unit + level, Order(1, 0, 1), regressors * [1e-8, 1e6] + [0, 1e12])
    assert_allclose(scaled.parameters.vector(plain.order), plain.parameters.vector(plain.order), atol=1e-5)
    assert_allclose(scaled.residuals / unit, plain.residuals, atol=1e-4)
    assert_allclose(scaled.coefficients * [1e-8, 1e6] / unit, plain.coefficients, atol=1e-5)


@pytest.mark.parametrize("d", [0, 1, 2])
def test_regressors_that_add_nothing_get_zero(d):
    series, useful = autoregression()
    series[50] = np.nan
    idle = [np.full(300, 0.1), np.zeros(300), useful[:, 0], useful @ [0.3, 7] + 5, np.eye(300)[50]]
    idle += [np.arange(300) * 0.1] * (d == 2)
    model, plain = (fit(series, Order(1, d, 0), x) for x in (np.column_stack([useful, *idle]), useful))
    assert not model.coefficients[2:].any()
    assert model.bic == pytest.approx(plain.bic)


@pytest.mark.parametrize("order", [Order(1, 0, 1), Order(2, 1, 0), Order(0, 2, 1)], ids=str)
@pytest.mark.parametrize("series", [np.zeros(40), np.full(40, 7.1), np.arange(40) * 0.1, np.arange(40) % 2])
def test_a_series_without_noise_gives_finite_answers(series, order):
    model = fit(series, order)
    assert np.isfinite([model.log_likelihood, *model.forecast(3).mean, *model.forecast(3).variance]).all()


def test_a_warm_start_reaches_the_same_fit():
    series, regressors = autoregression()
    first = fit(series, Order(1, 0, 1), regressors)
    series[[20, 21]] = np.nan
    cold = fit(series, Order(1, 0, 1), regressors)
    assert first.refit(series).log_likelihood == pytest.approx(cold.log_likelihood, abs=1e-4)
    assert first.apply(series).parameters == first.parameters
    explosive = fit(series, Order(1, 0, 1), regressors, start=Parameters((1.5,), (2.0,)))
    assert explosive.log_likelihood == pytest.approx(cold.log_likelihood, abs=1e-4)


def test_a_fit_that_runs_out_of_steps_says_so(monkeypatch):
    monkeypatch.setattr(optimiser, "MOST_STEPS", 1)
    model = fit(autoregression()[0], Order(1, 0, 1), start=Parameters((-0.9,), (0.0,)))
    assert not model.converged
    assert "did not converge" in str(model)


def test_a_model_keeps_its_own_copy_and_can_go_to_a_worker():
    series, regressors = autoregression()
    model = fit(series, Order(1, 0, 0), regressors)
    before = model.predict().mean
    series[:], regressors[:] = 0, 0
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict().mean, before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: fit(y[:8], Order(5, 1, 3)), "too short for ARIMA.5,1,3.* has 8 values, and needs 11"),
        (lambda y: fit(y * np.nan, Order(1, 0, 0)), "too short"),
        (lambda y: fit([], Order(1, 0, 0)), "too short"),
        (lambda y: fit(y * np.inf, Order(1, 0, 0)), "finite numbers"),
        (lambda y: fit(y, Order(1, 0, 0), y[1:]), "each of the 300 days"),
        (lambda y: fit(y, Order(1, 0, 0), y**2).forecast(2), "future values"),
        (lambda y: fit(y, Order(1, 0, 0), start=Parameters(ma=(0.5,))), "takes"),
        (lambda y: evaluate(y, Order(1, 0, 0), Parameters(ar=(1.0,))), "not stationary"),
        (lambda y: evaluate(y, Order(2, 0, 0), Parameters(ar=(0.9, 0.9))), "not stationary"),
        (lambda y: Order(1, -1, 0), "whole numbers"),
        (lambda y: Order.of((1, 0)), "three numbers"),
        (lambda y: Order.of((1, 0, 0), (1, 0, 0, 1)), "period"),
        (lambda y: Order.of((1, 0, 0), (0, 1, 0, 365)), "sine and cosine"),
    ],
)
def test_what_cannot_be_fitted_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(autoregression()[0])
