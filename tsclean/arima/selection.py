"""Choosing the order: the differences by a stationarity test, then p and q by BIC."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tsclean.arima.likelihood import Likelihood
from tsclean.arima.model import ROUGH, Model, evaluate, fit
from tsclean.arima.optimiser import climb
from tsclean.arima.order import Floats, Order, Parameters
from tsclean.arima.starts import to_partials
from tsclean.errors import InputError

KPSS_CRITICAL = 0.739
"""The 1% point for level stationarity (Kwiatkowski, Phillips, Schmidt and Shin 1992, Table 1)."""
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

    From the best of four small models, the search moves to the best neighbour in (p, q) until none is better
    (Hyndman and Khandakar 2008). Each fit starts from the model that it is a neighbour of.
    """
    if d is None:
        d = differences(series, regressors, seasonal)
    best = fit(series, Order.of((0, d, 0), seasonal), regressors, constant=constant)
    most_terms = max(1, best.observations // OBSERVATIONS_PER_TERM)
    tried, proposals = {(0, 0)}, {(1, 0), (0, 1), (1, 1), (2, 2)}
    while proposals:
        rivals = [best]
        for p, q in sorted(proposals):
            if 0 <= p <= max_p and 0 <= q <= max_q and p + q <= most_terms:
                with suppress(InputError):  # too long a model for the series
                    rivals.append(_neighbour(best, p, q))
        best = min(rivals, key=lambda model: model.bic)
        tried |= proposals
        proposals = {(best.order.p + i, best.order.q + j) for i in (-1, 0, 1) for j in (-1, 0, 1)} - tried
    return best.refit(series)


def _neighbour(model: Model, p: int, q: int) -> Model:
    """A rough fit of another order. Padding the partial autocorrelations with zeros keeps a nested model as it is."""
    old, order = model.order, replace(model.order, p=p, q=q)
    ar, ma, seasonal = np.split(to_partials(model.parameters.vector(old), old), [old.p, old.p + old.q])
    start = np.concatenate([np.append(ar, np.zeros(p))[:p], np.append(ma, np.zeros(q))[:q], seasonal])
    likelihood = Likelihood(model.series, order, model.likelihood.design)
    summit = climb(likelihood, start, ROUGH)
    return Model(likelihood, summit.profile, summit.converged)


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
