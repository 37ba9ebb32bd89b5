"""Choosing an order for a series that still holds its level shift."""

from collections.abc import Sequence
from math import log

import numpy as np

from tsclean import arima
from tsclean.arima import Model, Order, OutlierScan, OutlierType, Parameters
from tsclean.arima.selection import differences
from tsclean.methods.inputs import Sample


def select_despite_shift(
    sample: Sample, seasonal: Sequence[int] | None, constant: bool, critical_value: float
) -> Model:
    """`arima.select`, unless one level shift explains what it took for a unit root.

    A step makes a stationary series fail the stationarity test, and differencing then hides the step: the Nile's is
    not significant under the ARIMA(0,1,1) that it brings about. So the order is also chosen with the likeliest step as
    a regressor. That order wins if it needs fewer differences and has the lower BIC, with C² charged for the step.
    """
    values, regressors = sample.values, sample.regressors
    plain = arima.select(values, regressors, seasonal=seasonal, constant=constant)
    if not plain.order.d or plain.likelihood.spare < 2:
        return plain
    undifferenced = Order(0, 0, 0, 0, plain.order.D, 0, plain.order.period)
    white = arima.evaluate(values, undifferenced, Parameters(), regressors, constant=constant)
    position = int(np.abs(OutlierScan(white, [OutlierType.LS]).test()[1]).argmax())
    with_step = np.column_stack([regressors, arima.signature(white, OutlierType.LS, position)])
    if differences(values, with_step, seasonal) >= plain.order.d:
        return plain
    rival = arima.select(values, with_step, seasonal=seasonal, constant=constant)
    if _criterion(rival, sample.count) + critical_value**2 >= _criterion(plain, sample.count):
        return plain
    return arima.evaluate(values, rival.order, rival.parameters, regressors, constant=constant)


def _criterion(model: Model, count: int) -> float:
    """BIC from σ, which unlike the likelihood can be compared between different numbers of differences."""
    return 2 * count * log(model.sigma) + sum(model.order.sizes) * log(count)
