"""Lee and Choi, "Outlier detection and time series modelling in the stationary time series"."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tsclean import arima
from tsclean.arima import JointEffects, Model, Order, OutlierScan, OutlierType
from tsclean.arima.outliers import Candidate
from tsclean.arrays import Floats
from tsclean.errors import InputError
from tsclean.methods.distances import Distance, DistanceTest, timing
from tsclean.methods.inputs import Sample, check_critical_value, check_share, checked_cap, checked_sample
from tsclean.methods.result import Detection, Outlier
from tsclean.methods.robust_regression import regression_part

AO, IO = OutlierType.AO, OutlierType.IO
CRITICAL_T = 1.96
"""The two-sided 5% point, for the parameters of a transfer function."""
RUN_PENALTY = 2.0
"""A run of additive outliers is preferred to an innovational one if each further value adds this many C² to 2 ln L."""
MOST_JOINT_ROUNDS = 20
SIGMA_TOLERANCE = 1e-3
"""The joint fit ends when σ falls by less than this share."""


class Iteration(NamedTuple):
    """One pass through steps 1 to 4: a row of the paper's Table 5."""

    distance: Distance
    position: int
    type: OutlierType
    effect: float


@dataclass(frozen=True, eq=False)
class DistanceDetection(Detection[Model]):
    iterations: tuple[Iteration, ...] = ()
    """The outliers in the order found, with their effects before the joint fit."""


def lee_choi(
    series: ArrayLike,
    regressors: ArrayLike | None = None,
    *,
    order: Sequence[int] | None = None,
    seasonal: Sequence[int] | None = None,
    period: int | None = None,
    alpha: float = 0.05,
    critical_value: float | None = None,
    max_outliers: int | None = None,
) -> DistanceDetection:
    """Find outliers without a model, from Mₗ = max |Zₜ - Zₜ₋ₗ| / Sₗ, then type each as additive or innovational.

    Args:
        series: The values, with NaN for a missing one.
        regressors: A row for each value. They are regressed out before distances are taken.
        order: (p, d, q) of the model that types the outliers. Chosen by BIC when absent.
        seasonal: That model's (P, D, Q, period).
        period: Test at lags 1, 2 and this, in place of 1, 2 and 3. By default, the period of `seasonal`.
        alpha: The level of the test at each lag.
        critical_value: The limit on Mₗ, in place of the asymptotic one for `alpha`.
        max_outliers: The cap on outliers: by default a fifth of the values, and 500 at most.
    """
    sample = checked_sample(series, regressors)
    cap, shape = checked_cap(max_outliers, sample), Order.of((0, 0, 0) if order is None else order, seasonal)
    test = _checked_test(sample, period if period is not None else shape.period or 3, alpha, critical_value)
    values = sample.values - regression_part(sample.values, sample.regressors, shape.d)

    def identify(series: Floats, regressors: Floats | None = None) -> Model:
        if order is None:
            return arima.select(series, regressors, seasonal=seasonal)
        return arima.fit(series, shape, regressors)

    model = identify(test.clean_start(values, cap))
    adjusted, iterations, handled = values, list[Iteration](), set[tuple[int, int]]()
    while (distance := test.significant(adjusted, handled)) and len(iterations) < cap:  # step 1
        position = timing(adjusted, distance)  # step 2
        position, kind, effect = _transfer_function(model, adjusted, position, distance)  # step 3
        if effect:  # step 4
            adjusted = adjusted - effect * arima.signature(model, kind, position)
            iterations.append(Iteration(distance, position, kind, effect))
            model = model.refit(test.clean_start(adjusted, cap))
        handled.add((distance.lag, distance.end))

    first = {(step.position, step.type): step.distance for step in reversed(iterations)}
    model = identify(sample.values - (values - adjusted), sample.regressors)
    joint, model, converged = _fit_jointly(model, sample.values, sorted(first))  # equation (4.9)
    outliers = tuple(
        Outlier(key[0], key[1].value, effect, first[key].statistic, first[key].threshold, first[key].p_value)
        for key, effect in zip(joint.outliers, joint.effects.tolist(), strict=True)
    )
    return DistanceDetection(
        "lee-choi", sample.values, joint.adjusted, outliers, model, capped=bool(distance) or not converged,
        labels=sample.labels, names=sample.names, iterations=tuple(iterations),
    )  # fmt: skip


def _transfer_function(
    model: Model, values: Floats, position: int, distance: Distance
) -> tuple[int, OutlierType, float]:
    """Fit Zₜ = (ω + γ(ψ(B) - 1))Iₜ(T) + ψ(B)aₜ, in which γ is 0 for an additive outlier and ω for an innovational one.

    `model` is that of the clean start, so other outliers are missing from it and cannot disturb the fit. Returns the
    position, type and effect. The effect is 0 if neither end of the distance is significant under the model.
    """
    series, ends = model.series.copy(), [distance.end - distance.lag, distance.end]
    series[ends] = values[ends]
    effects, statistics = OutlierScan(model.apply(series), (AO, IO)).test()
    sizes, other = np.abs(statistics).max(axis=0), sum(ends) - position
    # The mean says little about which end is wrong in a series that wanders far from it.
    position = other if sizes[other] > sizes[position] * (1 + 1e-6) else position
    if sizes[position] < CRITICAL_T:
        return position, AO, 0.0

    # Outliers that follow at once are either the tail of an innovation, or separate additive outliers.
    run = [position]
    while run[-1] + 1 < len(series) and np.isnan(series[run[-1] + 1]) and not np.isnan(values[run[-1] + 1]):
        run.append(run[-1] + 1)
    series[run] = values[run]
    model = model.apply(series)
    series[position] = np.nan  # This frees ω, and leaves γ as the size of the tail.
    if np.any(np.abs(arima.joint_effects(model.apply(series), [(position, IO)]).statistics) > CRITICAL_T):
        innovation = arima.joint_effects(model, [(position, IO)])
        additive = arima.joint_effects(model, [(day, AO) for day in run])
        gain = 2 * model.observations * np.log(innovation.sigma / additive.sigma)
        if gain < RUN_PENALTY * (len(run) - 1) * distance.threshold**2:
            return position, IO, float(innovation.effects[0])
    return position, AO, float(effects[0, position])


def _fit_jointly(model: Model, values: Floats, outliers: Sequence[Candidate]) -> tuple[JointEffects, Model, bool]:
    """Estimate all effects and the model in turn, while σ falls. Also says whether it stopped falling."""
    joint = arima.joint_effects(model.apply(values), outliers)
    for _ in range(MOST_JOINT_ROUNDS):
        refitted = model.refit(joint.adjusted)
        again = arima.joint_effects(refitted.apply(values), outliers)
        if again.sigma >= (1 - SIGMA_TOLERANCE) * joint.sigma:
            return joint, refitted, True
        joint, model = again, refitted
    return joint, model.refit(joint.adjusted), False


def _checked_test(sample: Sample, period: int, alpha: float, critical_value: float | None) -> DistanceTest:
    if not 2 <= period <= sample.count // 2:
        raise InputError(f"period must lie between 2 and half of the {sample.count:,} values, not {period}.")
    check_share("alpha", alpha)
    check_critical_value(critical_value)
    return DistanceTest(tuple(sorted({1, 2, period})), alpha, critical_value, sample.resolution)
