import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tsclean.arima import Order, evaluate, fit
from tsclean.errors import InputError


def test_statsmodels_finds_the_same_likelihood_and_forecast(case):
    """Both filters are exact, so they differ only by rounding, which double differences enlarge."""
    model = evaluate(case.series, case.order, case.parameters, case.regressors)
    results = model.to_statsmodels()
    assert results.llf == pytest.approx(model.log_likelihood, abs=1e-6)
    future = np.ones((5, 2 + (not case.order.lost)))
    assert_allclose(results.forecast(5, exog=future), model.forecast(5, future[:, :2]).mean, rtol=1e-8)


@pytest.mark.parametrize("constant", [True, False])
def test_the_summary_has_names_dates_and_diagnostics_in_any_unit(constant):
    random, days = np.random.default_rng(0), pd.date_range("2023-01-01", periods=300)
    heat = random.normal(10, 5, 300)
    load = 1e7 * (5 * constant + 0.2 * heat + np.convolve(random.normal(size=301), [1, 0.5], "valid"))
    load[100:104] = np.nan
    model = fit(load, Order(0, 0, 1), np.column_stack([heat, 2 * heat]), constant=constant)
    results = model.to_statsmodels(days, ["heat", "twice the heat"])
    assert list(results.params.index) == ["const"] * constant + ["heat", "ma.L1", "sigma2"]
    assert results.llf == pytest.approx(model.log_likelihood, abs=1e-6)
    assert results.resid.index.equals(days)
    assert "nan" not in str(results.summary())
    assert results.bse["ma.L1"] == pytest.approx(np.sqrt(0.75 / 296), rel=0.25)  # the asymptotic √((1 - θ²) / n)
    with pytest.raises(InputError, match="names 2"):
        model.to_statsmodels(names=["heat"])


def test_a_shock_stays_out_of_the_likelihood():
    load = np.random.default_rng(1).normal(size=200).cumsum() + 30 * (np.arange(200) >= 80)
    model = fit(load, Order(1, 1, 0)).refit(load, shocks=[80])
    assert model.to_statsmodels().llf == pytest.approx(model.log_likelihood, abs=1e-6)
