"""Choosing the order: the differences by a stationarity test, then p and q by BIC."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import log

import numpy as np
from numpy.typing import ArrayLike

from tsclean.arima.likelihood import Likelihood
from tsclean.arima.model import ROUGH_TOLERANCE, Model, evaluate, fit
from tsclean.arima.optimiser import maximise
from tsclean.arima.order import Order, Parameters
from tsclean.arima.starts import hannan_rissanen_squares, to_partials
from tsclean.arrays import Floats
from tsclean.errors import InputError

KPSS_CRITICAL = 0.739
"""The 1% point for level stationarity (Kwiatkowski, Phillips, Schmidt and Shin 1992, Table 1)."""
BIC_MARGIN = 2.0
"""A difference in BIC below this is no evidence for either model."""
OBSERVATIONS_PER_TERM = 10
"""A short series is not searched for more ARMA terms than this allows."""


def select(
    series: ArrayLike,
    regressors: ArrayLike | None = None,
    *,
    d: int | None = None,
    seasonal: Sequence[int] | None = None,
    constant: bool = True,
    max_p: int = 5,
    max_q: int = 3,
) -> Model:
    """The fitted model with the lowest BIC that a stepwise search finds. The seasonal part is as given.

    After four small models, the search tries the neighbours in (p, q) of the best so far, and of any close to it, until
    none is left. Each fit starts from the model that it is a neighbour of.
    """
    if d is None:
        d = differences(series, regressors, seasonal)
    white = fit(series, Order.of((0, d, 0), seasonal), regressors, constant=constant)
    most_terms = max(1, white.observations // OBSERVATIONS_PER_TERM)
    untried = {(p, q) for p in range(max_p + 1) for q in range(max_q + 1) if 0 < p + q <= most_terms}
    models, proposals = [white], dict.fromkeys(sorted(untried & {(1, 0), (0, 1), (1, 1), (2, 2)}), white)
    while proposals:
        untried -= proposals.keys()
        for (p, q), parent in proposals.items():
            with suppress(InputError):  # too long a model for the series
                models.append(_neighbour(parent, p, q))
        models.sort(key=lambda model: model.bic)
        close = [model for model in reversed(models) if model.bic < models[0].bic + BIC_MARGIN]
        proposals = {
            (p, q): model
            for model in close
            for p, q in sorted(untried)
            if abs(p - model.order.p) <= 1 and abs(q - model.order.q) <= 1
        }
    return models[0].refit(series)


def identify(errors: Floats, max_p: int = 5, max_q: int = 3) -> Order:
    """The order of a regression's residuals, by the BIC of Hannan and Rissanen's regressions (Biometrika 69, 1982).

    It maximises no likelihood, and so costs a small part of `select`. It suits a series without outliers.
    """
    d, known = differences(errors), np.flatnonzero(~np.isnan(errors))
    filled = np.diff(np.interp(np.arange(len(errors)), known, errors[known]), d)
    used = ~np.isnan(np.diff(errors, d))
    count = int(np.count_nonzero(used))
    if count < OBSERVATIONS_PER_TERM or not np.ptp(filled):
        return Order(0, d, 0)
    squares = hannan_rissanen_squares(filled - filled[used].mean() * (d == 0), used, max_p, max_q)
    bic = {
        (p, q): count * log(max(left, np.finfo(float).tiny)) + (p + q) * log(count)
        for (p, q), left in squares.items()
        if p + q <= count // OBSERVATIONS_PER_TERM
    }
    p, q = min(bic, key=bic.__getitem__)
    return Order(p, d, q)


def _neighbour(model: Model, p: int, q: int) -> Model:
    """A rough fit of another order. Padding the partial autocorrelations with zeros keeps a nested model as it is."""
    old, order = model.order, replace(model.order, p=p, q=q)
    ar, ma, seasonal = np.split(to_partials(model.parameters.vector(old), old), [old.p, old.p + old.q])
    start = np.concatenate([np.append(ar, np.zeros(p))[:p], np.append(ma, np.zeros(q))[:q], seasonal])
    likelihood = Likelihood(model.series, order, model.likelihood.design)
    optimum = maximise(likelihood, start, ROUGH_TOLERANCE)
    return Model(likelihood, optimum.profile, optimum.converged)


def differences(series: ArrayLike, regressors: ArrayLike | None = None, seasonal: Sequence[int] | None = None) -> int:
    """d: how often the regression's residuals must be differenced to pass the KPSS test, twice at most."""
    white = replace(Order.of((0, 0, 0), seasonal), P=0, Q=0)
    most = 1 if white.D else 2
    for d in range(most):
        residuals = evaluate(series, replace(white, d=d), Parameters(), regressors).residuals
        if kpss(residuals[~np.isnan(residuals)]) < KPSS_CRITICAL:
            return d
    return most


def kpss(values: Floats) -> float:
    """The statistic for the null of level stationarity, with Bartlett weights over 4 (n / 100)^¼ lags."""
    if len(values) < 2 or np.ptp(values) == 0:
        return 0.0
    centred, n = values - values.mean(), len(values)
    lags = min(int(4 * (n / 100) ** 0.25), n - 1)
    weighted = sum((1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1))
    return float((centred.cumsum() ** 2).sum() / (n * (centred @ centred + 2 * weighted)))
