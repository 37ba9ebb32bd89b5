"""Maximum likelihood for a vector ARMA model of complete series, conditional or exact.

The fit is made on the series' principal components, less those that do not vary, so copies and sums do no harm.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats
from tsclean.methods.varma.model import NEGLIGIBLE, Varma, divide, variance_floor, with_identity

RIDGE = 1e-11
"""Share added to the diagonal of X'X. It is negligible unless the regression is collinear, which it makes solvable."""
ROWS_PER_COEFFICIENT = 3
"""An equation needs this many rows for each of its coefficients, or it is overfitted."""
LONGEST_SEARCHED = 8
"""The order search reaches a week and a day."""
MOST_ITERATIONS = 500
UNUSABLE = 1e6
"""The objective where the residuals explode. That of any usable model is near 1."""


class _Components(NamedTuple):
    """Uncorrelated series of unit variance: series = mean + scores @ loadings.T."""

    scores: Floats
    mean: Floats
    loadings: Floats
    inverse: Floats


class _Coefficients(NamedTuple):
    constant: Floats
    ar: Floats
    ma: Floats
    converged: bool = True


def fit(series: Floats, order: tuple[int, int, int], units: Floats, *, exact: bool = False) -> Varma:
    """Fit a VARIMA(p, d, q) with a constant. `exact` goes on from the conditional estimates, with statsmodels."""
    p, d, q = order
    scores, mean, loadings, inverse = _principal_components(np.diff(series, d, axis=0), units)
    varies = scores.shape[1] > 0
    found = _conditional_varma(scores, p, q) if q and varies else _least_squares(scores, p, q)
    if exact and varies:
        found = _exact_varma(scores, found)
    ar, ma = loadings @ found.ar @ inverse, loadings @ found.ma @ inverse
    constant = loadings @ found.constant + mean - ar.sum(axis=0) @ mean
    model = Varma(constant, ar, ma, np.eye(len(units)), units, d, exact, found.converged)
    residuals = model.residuals(series)[model.lags :]
    return replace(model, covariance=residuals.T @ residuals / len(residuals))


def rows_needed(order: tuple[int, int, int], k: int) -> int:
    p, d, q = order
    return p + d + ROWS_PER_COEFFICIENT * (k * max(p + q, 1) + 1)


def choose_order(series: Floats, units: Floats, rows: int) -> tuple[int, int, int]:
    """The VAR(p) with the lowest BIC, among those from 1 on that so many observed rows can estimate."""
    scores = _principal_components(series, units).scores
    k = scores.shape[1]
    orders = [p for p in range(1, LONGEST_SEARCHED + 1) if p == 1 or 2 * rows_needed((p, 0, 0), len(units)) <= rows]
    design, response = _design(scores, orders[-1]), scores[orders[-1] :]

    def bic(p: int) -> float:
        columns = design[:, : 1 + k * p]
        residuals = response - columns @ _regress(columns, response)
        return float(np.linalg.slogdet(_covariance(residuals))[1] + k * k * p * np.log(rows) / rows)

    return min(orders, key=bic), 0, 0


def _principal_components(series: Floats, units: Floats) -> _Components:
    mean = series.mean(axis=0)
    centred = (series - mean) / units
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    kept = variances > variance_floor(variances)
    spread, axes = np.sqrt(variances[kept]), axes[:, kept]
    return _Components(centred @ axes / spread, mean, units[:, None] * axes * spread, (axes / spread).T / units)


def _least_squares(series: Floats, p: int, q: int) -> _Coefficients:
    """A VAR(p), which is its conditional maximum likelihood, with MA coefficients of zero."""
    k = series.shape[1]
    weights = _regress(_design(series, p), series[p:])
    return _unpacked(np.vstack([weights, np.zeros((q * k, k))]), p, q)


def _conditional_varma(series: Floats, p: int, q: int) -> _Coefficients:
    """Minimise ln|Σ| from Hannan and Rissanen's estimates, in coordinates where the curvature is near 1."""
    from scipy.optimize import minimize

    k = series.shape[1]
    design, response = _design(series, p), series[p:]
    shocks = _long_autoregression_shocks(series, p + q)[p:]
    extended = np.hstack([design, _lagged(shocks, q)])
    start = _regress(extended, response)
    while _largest_root(-_unpacked(start, p, q).ma) > 0.98:
        start[1 + p * k :] *= 0.9
    left = np.linalg.inv(np.linalg.cholesky(_covariance(extended))).T
    right = np.linalg.cholesky(_covariance(shocks)).T

    def weights_at(step: Floats) -> Floats:
        return np.asarray(start + left @ step.reshape(start.shape) @ right)

    def objective(step: Floats) -> tuple[float, Floats]:
        weights = weights_at(step)
        ma = _unpacked(weights, p, q).ma
        if _largest_root(-ma) >= 1:
            return UNUSABLE * (1 + float(step @ step)), 2 * UNUSABLE * step
        residuals = divide(with_identity(ma), response - design @ weights[: 1 + p * k])
        covariance = _covariance(residuals)
        adjoint = divide(with_identity(ma).mT, _solved(covariance, residuals.T).T[::-1])[::-1]
        gradient = -np.hstack([design, _lagged(residuals, q)]).T @ adjoint / len(residuals)
        return np.linalg.slogdet(covariance)[1] / 2, (left.T @ gradient @ right.T).ravel()

    found = minimize(objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options={"maxiter": MOST_ITERATIONS})
    return _unpacked(weights_at(found.x), p, q)._replace(converged=bool(found.success))


def _long_autoregression_shocks(series: Floats, terms: int) -> Floats:
    days, k = series.shape
    longest = max(terms, min(terms + int(np.log(days)), days // (ROWS_PER_COEFFICIENT * k)))
    design = _design(series, longest)
    return np.vstack([np.zeros((longest, k)), series[longest:] - design @ _regress(design, series[longest:])])


def _exact_varma(series: Floats, start: _Coefficients) -> _Coefficients:
    """The likelihood of every row, the opening ones too, by statsmodels' Kalman filter."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX
    from statsmodels.tsa.statespace.varmax import VARMAX

    k, p, q = series.shape[1], len(start.ar), len(start.ma)
    if not p + q:
        return start
    ar, ma = start.ar, start.ma
    while _largest_root(ar) > 0.995:
        ar = ar * 0.99
    shocks = Varma(start.constant, ar, ma, np.eye(k), np.ones(k)).residuals(series)[p:]
    root = np.linalg.cholesky(_covariance(shocks))[np.tril_indices(k)]
    guess = np.r_[start.constant, ar.transpose(1, 0, 2).ravel(), ma.transpose(1, 0, 2).ravel(), root ** (1 + (k == 1))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Convergence is reported in the model.
        free = {"trend": "c", "enforce_invertibility": k == 1}
        model = SARIMAX(series, order=(p, 0, q), **free) if k == 1 else VARMAX(series, order=(p, q), **free)
        found = model.fit(guess, disp=False, maxiter=MOST_ITERATIONS, cov_type="none")
    constant, flat_ar, flat_ma, _ = np.split(found.params, np.cumsum([k, k * k * p, k * k * q]))
    ar, ma = flat_ar.reshape(k, p, k).transpose(1, 0, 2), flat_ma.reshape(k, q, k).transpose(1, 0, 2)
    if _largest_root(-ma) >= 1:
        return start._replace(converged=False)
    return _Coefficients(constant, ar, ma, bool(found.mle_retvals["converged"]))


def _design(series: Floats, p: int) -> Floats:
    """Rows (1, yₜ₋₁', ..., yₜ₋ₚ') from t = p on."""
    return np.hstack([np.ones((len(series) - p, 1)), *(series[p - lag : -lag] for lag in range(1, p + 1))])


def _lagged(series: Floats, lags: int) -> Floats:
    """Rows (xₜ₋₁', ..., xₜ₋ₗ') for every t, with zeros before the first."""
    return _design(np.vstack([np.zeros((lags, series.shape[1])), series]), lags)[:, 1:]


def _regress(design: Floats, response: Floats) -> Floats:
    gram = design.T @ design
    return _solved(gram + RIDGE * len(design) * np.eye(len(gram)), design.T @ response)


def _solved(matrix: Floats, right: Floats) -> Floats:
    return np.asarray(np.linalg.solve(matrix, right), dtype=np.float64)


def _covariance(columns: Floats) -> Floats:
    """The covariance about a mean of zero, with a small ridge that keeps it invertible."""
    return np.asarray(columns.T @ columns / len(columns) + NEGLIGIBLE**2 * np.eye(columns.shape[1]))


def _unpacked(weights: Floats, p: int, q: int) -> _Coefficients:
    """Regression weights, a column for each equation, as coefficient matrices."""
    k = weights.shape[1]
    matrices = weights[1:].reshape(p + q, k, k).mT
    return _Coefficients(weights[0], matrices[:p], matrices[p:])


def _largest_root(coefficients: Floats) -> float:
    """The spectral radius of xₜ = Σ Cⱼxₜ₋ⱼ, which is below 1 if it is stable."""
    lags, k, _ = coefficients.shape
    if not lags:
        return 0.0
    companion = np.eye(lags * k, k=-k)
    companion[:k] = np.hstack(list(coefficients))
    return float(np.abs(np.linalg.eigvals(companion)).max())
