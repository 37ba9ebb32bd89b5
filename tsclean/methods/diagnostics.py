"""Shariff, Hamzah and Kamil, "Outlier detection in time series model": regression diagnostics on an autoregression."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from tsclean import arima
from tsclean.arima import Model, Order, OutlierScan, OutlierType, Parameters
from tsclean.arrays import Floats, Mask
from tsclean.errors import InputError
from tsclean.formatting import counted
from tsclean.methods.extremes import mad_scale, normal_p_value
from tsclean.methods.influence import Influence, LagRegression
from tsclean.methods.inputs import check_critical_value, checked_cap, checked_sample
from tsclean.methods.result import Detection, Outlier
from tsclean.methods.robust_regression import regression_part

AO, IO = OutlierType.AO, OutlierType.IO
LONGEST_SEARCHED = 13
"""The order search reaches a year and a month of monthly data."""
EARLIER_ROW_MARGIN = 4.0
"""A residual is attributed to an earlier row whose t² is larger by this much: a likelihood ratio of 7."""
LARGEST_ROOT = 0.9999


@dataclass(frozen=True, eq=False)
class Diagnosis(Detection[Model]):
    influence: Influence = field(kw_only=True, repr=False)
    """Studentized residuals, leverage and DFFITS of the unadjusted series, with the obvious outliers set aside."""

    def summary(self) -> str:
        influence = self.influence
        both = np.flatnonzero(influence.high_leverage & influence.influential) + 1
        high, large = (counted(int(rows.sum()), "row") for rows in (influence.high_leverage, influence.influential))
        lines = [f"High leverage: {high}. Influential by DFFITS: {large}."]
        if len(both):
            lines.append(f"Both: row {', '.join(map(str, both[:20]))}{', ...' * (len(both) > 20)}")
        return "\n".join([super().summary(), "", *lines])


def diagnostics(
    series: ArrayLike,
    regressors: ArrayLike | None = None,
    *,
    order: Sequence[int] | None = None,
    constant: bool = True,
    critical_value: float = 3.0,
    max_outliers: int | None = None,
) -> Diagnosis:
    """Find additive and innovational outliers from the studentized residuals of

        yₜ = c + φ₁yₜ₋₁ + … + φₚyₜ₋ₚ + εₜ.

    Args:
        series: The values, with NaN for a missing one.
        regressors: A row for each value. They are regressed out first.
        order: (p, d, 0). When absent, d is 0 and BIC chooses p.
        constant: Whether to estimate c. Differencing removes it.
        critical_value: The limit on each studentized residual. The paper's 3 flags about 1 clean value in 300.
        max_outliers: The cap on outliers: by default a fifth of the values, and 500 at most.
    """
    sample = checked_sample(series, regressors)
    cap, (p, d) = checked_cap(max_outliers, sample), _checked_order(order)
    check_critical_value(critical_value)
    constant = constant and not d
    values = sample.values - regression_part(sample.values, sample.regressors, d)
    values -= np.nanmedian(values) * constant
    p = _lowest_bic(values, constant, sample.resolution) if p is None else p
    innovational = np.zeros(len(values), dtype=bool)
    found: dict[tuple[int, OutlierType], float] = {}

    regression = LagRegression(values, p, d, constant, sample.resolution)
    first = fit = regression.fit_screened(innovational)  # section 2.3: the normal plot
    while True:
        model = _as_arima(values, fit, Order(p, d, 0))
        studentized = _studentized_rows(fit, model, regression.response) * ~innovational  # section 2.2
        row = int(np.abs(studentized).argmax())
        if not (significant := abs(studentized[row]) > critical_value) or len(found) == cap:
            break
        position, kind = _located_and_typed(model, row, innovational, fit.scale)
        found[position, kind] = float(studentized[row])
        if kind == AO:
            values[position] = np.nan  # It is wrong as a lag too.
        innovational[position] |= kind == IO
        regression = LagRegression(values, p, d, constant, sample.resolution)
        if not regression.can_fit(innovational):
            break
        fit = regression.fit_screened(innovational)

    final = arima.evaluate(sample.values, model.order, model.parameters, sample.regressors, constant=constant)
    joint = arima.joint_effects(final, list(found))
    outliers = tuple(
        Outlier(key[0], key[1].value, effect, found[key], critical_value, normal_p_value(found[key], sample.count))
        for key, effect in zip(joint.outliers, joint.effects.tolist(), strict=True)
    )
    return Diagnosis(
        "diagnostics", sample.values, joint.adjusted, outliers, final.apply(joint.adjusted), capped=bool(significant),
        labels=sample.labels, names=sample.names, influence=first,
    )  # fmt: skip


def _studentized_rows(fit: Influence, model: Model, response: Floats) -> Floats:
    """Studentized residuals. A row that lacks a lag gets its standardised forecast error, and a missing one 0."""
    # Pulling a root inside the unit circle leaves errors of this size in a series that has next to no noise.
    scale = max(fit.scale, sqrt(1 - LARGEST_ROOT**2) * mad_scale(response))
    return np.nan_to_num(np.where(np.isnan(fit.studentized), model.residuals / scale, fit.studentized))


def _located_and_typed(model: Model, row: int, innovational: Mask, scale: float) -> tuple[int, OutlierType]:
    """An innovational outlier leaves one large residual. An additive one leaves -φᵢω in the p that follow its own.

    The large residual may be one of those that follow, so the rows that it has as lags are candidates too.
    """
    residuals = np.where(innovational, 0.0, model.residuals)
    additive, innovation = OutlierScan(model, (AO, IO)).test(residuals, scale)[1] ** 2
    lags = np.flatnonzero(~np.isnan(model.series[:row]))[::-1][: model.order.longest_lag]
    lags = lags[~innovational[lags]]
    if len(lags) and additive[lags].max() > max(additive[row], innovation[row]) + EARLIER_ROW_MARGIN:
        return int(lags[additive[lags].argmax()]), AO
    return row, IO if innovation[row] > additive[row] * (1 + 1e-6) else AO


def _as_arima(values: Floats, fit: Influence, order: Order) -> Model:
    """The same autoregression as a filter, which can cross gaps. It is applied to the series less its mean path."""
    ar = fit.coefficients[: order.p]
    largest = np.abs(np.roots([1.0, *-ar])).max(initial=LARGEST_ROOT)
    ar = ar * (LARGEST_ROOT / largest) ** np.arange(1, order.p + 1)
    model = arima.evaluate(values, order, Parameters(tuple(ar)), constant=False)
    if len(fit.coefficients) == order.p:
        return model
    start = float(np.median(values[~np.isnan(values)][:5]))
    drift = np.mean(model.residuals[fit.fitted_rows]) - start * (1 - ar.sum())
    return model.apply(values - start - drift * np.cumsum(model.psi_weights(len(values))))


def _lowest_bic(values: Floats, constant: bool, resolution: float) -> int:
    """All orders are compared on the same rows, which leave out the obvious outliers."""
    no_rows, count = np.zeros(len(values), dtype=bool), int(np.count_nonzero(~np.isnan(values)))
    for longest in range(max(1, min(LONGEST_SEARCHED, count // 10)), 0, -1):
        regression = LagRegression(values, longest, 0, constant, resolution)
        if regression.complete.sum() >= count / 2 and regression.can_fit(no_rows):
            break
    rows = regression.fit_screened(no_rows).fitted_rows
    count = int(rows.sum())

    def bic(p: int) -> float:
        fit = LagRegression(values, p, 0, constant, resolution).fit(~rows)
        return float(count * np.log(fit.scale**2 * (count - p - constant)) + p * np.log(count))

    return min(range(longest + 1), key=bic)


def _checked_order(order: Sequence[int] | None) -> tuple[int | None, int]:
    if order is None:
        return None, 0
    shape = Order.of(order)
    if shape.q:
        raise InputError(f"diagnostics fits an autoregression, not {shape}. Give an order p,d,0, with a longer p.")
    return shape.p, shape.d
