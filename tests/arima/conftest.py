from typing import NamedTuple

import numpy as np
import pytest
from scipy.signal import lfilter

from tsclean.arima import Order, Parameters

MODELS = {
    "white": (Order(0, 0, 0), Parameters()),
    "ar2": (Order(2, 0, 0), Parameters(ar=(1.1, -0.5))),
    "ma2": (Order(0, 0, 2), Parameters(ma=(0.6, 0.3))),
    "arima311": (Order(3, 1, 1), Parameters(ar=(0.5, -0.3, 0.2), ma=(-0.6,))),
    "arima122": (Order(1, 2, 2), Parameters(ar=(0.4,), ma=(-0.9, 0.2))),
    "airline": (Order(0, 1, 1, 0, 1, 1, 12), Parameters(ma=(-0.4,), seasonal_ma=(-0.6,))),
    "weekly": (Order(1, 0, 1, 1, 1, 1, 7), Parameters((0.7,), (0.3,), (0.2,), (-0.8,))),
}
GAPS = {"whole": [], "gaps": [30, 31, 32, 33, 34, 57, 90, 92, 159], "early gaps": [0, 1, 3, 8, 15, 70]}


class Case(NamedTuple):
    series: np.ndarray
    regressors: np.ndarray
    order: Order
    parameters: Parameters
    psi: np.ndarray
    """The response to an innovation, from the polynomials multiplied out here."""
    ar: np.ndarray
    ma: np.ndarray
    differences: np.ndarray


def _polynomial(coefficients, step):
    polynomial = np.zeros(len(coefficients) * step + 1)
    polynomial[0] = 1
    polynomial[step * np.arange(1, len(coefficients) + 1)] = coefficients
    return polynomial


def _case(model, gaps):
    order, parameters = MODELS[model]
    ar = np.convolve(
        *(_polynomial(-np.array(c), s) for c, s in [(parameters.ar, 1), (parameters.seasonal_ar, order.period)])
    )
    ma = np.convolve(_polynomial(parameters.ma, 1), _polynomial(parameters.seasonal_ma, order.period))
    differences = np.ones(1)
    for step in [1] * order.d + [order.period] * order.D:
        differences = np.convolve(differences, _polynomial([-1], step))
    random, n = np.random.default_rng(5), 160
    regressors = random.normal(size=(n, 2)) + np.array([0, 3])
    series = 10 + regressors @ [2, -1] + lfilter(ma, np.convolve(ar, differences), 1.5 * random.normal(size=n))
    series[GAPS[gaps]] = np.nan
    psi = lfilter(ma, np.convolve(ar, differences), np.eye(1, n)[0])
    return Case(series, regressors, order, parameters, psi, ar, ma, differences)


@pytest.fixture(params=[(model, gaps) for model in MODELS for gaps in GAPS], ids=", ".join)
def case(request):
    """A simulated series for each model and each pattern of gaps."""
    return _case(*request.param)


@pytest.fixture(params=[(model, gaps) for model in MODELS for gaps in ("whole", "gaps")], ids=", ".join)
def late_gaps(request):
    """The cases whose first days are all observed, which statsmodels' approximate diffuse start needs."""
    return _case(*request.param)


@pytest.fixture
def precision(case):
    """Σ⁻¹ over all days as if none were missing, from dense matrices: D' Γ⁻¹ D for the differencing matrix D."""
    from scipy.linalg import convolution_matrix, toeplitz
    from statsmodels.tsa.arima_process import arma_acovf

    differencing = convolution_matrix(case.differences, len(case.series), mode="valid")
    covariance = toeplitz(arma_acovf(case.ar, case.ma, len(differencing)))
    return differencing.T @ np.linalg.solve(covariance, differencing)
