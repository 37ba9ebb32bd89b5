"""The steps that `chen_liu` and `bui_jun` are both made of. Step numbers are those of Bui and Jun's section 3.

Four safeguards go beyond the papers. Each is explained where it acts, and `as_printed` switches them off.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from math import exp, log

import numpy as np

from tsclean import arima
from tsclean.arima import JointEffects, Model, Order, OutlierScan, OutlierType, Parameters
from tsclean.arima.outliers import Candidate
from tsclean.arima.selection import differences
from tsclean.arrays import Floats
from tsclean.errors import InputError
from tsclean.methods.extremes import SCALES, Scale, normal_critical_value, normal_p_value
from tsclean.methods.inputs import Sample, check_critical_value, check_share, checked_cap, checked_choice
from tsclean.methods.result import Detection, Outlier

MOST_PASSES = 20
"""The cap on refits in stage I, and again in stage II."""
MOST_ORDERS = 3
"""How often the order may be chosen again on the adjusted series."""
SIGMA_TOLERANCE = 1e-3
"""ε: stage II ends when the residual standard error changes by less than this share."""
CLUSTER_DAYS = 3
"""Outliers no more than this many days apart form a cluster, whose days and types may be misidentified."""
TIE = 1e-3
"""Statistics within this share of each other are equal, and the type that comes first in `OutlierType` is taken."""


@dataclass(frozen=True)
class Estimate:
    """Outliers, and the model that was fitted to the series without them."""

    outliers: tuple[Candidate, ...]
    model: Model


class Stages:
    """The procedure on one series: its settings, the number of tests made, the fits so far and any cap reached."""

    def __init__(
        self,
        sample: Sample,
        *,
        types: Sequence[str],
        critical_value: float | None,
        scale: Scale,
        decay: float,
        max_outliers: int | None,
        as_printed: bool,
        lower_bound: float | None = None,
    ) -> None:
        check_critical_value(critical_value)
        check_share("decay", decay)
        if lower_bound is not None and not lower_bound >= 0:
            raise InputError(f"lower_bound must be 0 or more, or None for no normal list, not {lower_bound}.")
        self.sample, self.decay, self.lower_bound, self.as_printed = sample, decay, lower_bound, as_printed
        self.types = _checked_types(types)
        self.scale = SCALES[checked_choice("scale", scale, SCALES)]
        self.max_outliers = checked_cap(max_outliers, sample)
        self.critical_value = critical_value or normal_critical_value(sample.count * len(self.types))
        self.tests, self.capped = 0, False
        self.history: list[Estimate] = []

    def estimate_parameters(
        self, order: Sequence[int] | None, seasonal: Sequence[int] | None, constant: bool, start: Parameters | None
    ) -> Estimate:
        """I.1: search and refit in turn, until a search finds nothing more."""
        values, regressors = self.sample.values, self.sample.regressors
        if order is None:
            if start is not None:
                raise InputError("Starting parameters need an order to go with them.")
            return self._alternate_with_orders(seasonal, constant)
        shape = Order.of(order, seasonal)
        if start is None:
            return self._alternate(arima.fit(values, shape, regressors, constant=constant), is_fitted=True)
        return self._alternate(arima.evaluate(values, shape, start, regressors, constant=constant), is_fitted=False)

    def detect(self, estimate: Estimate) -> Estimate:
        """I.2 and III.1: search the original series with the ARMA coefficients held fixed."""
        found, _ = self._inner_loop(estimate.model.apply(self.sample.values), ())
        # Safeguard: between two large outliers a few days apart, the search can pick several wrong days. So its list
        # is compared with one that has the earlier outliers too, and one with an AO on each day of every cluster.
        return self._best_of(Estimate(found, estimate.model), found + estimate.outliers, _clusters_as_spikes(found))

    def estimate_effects(self, estimate: Estimate) -> JointEffects:
        """II.1 and III.2: all effects in one regression, deleting the least significant until all are significant."""
        original = estimate.model.apply(self.sample.values)
        return arima.joint_effects(original, estimate.outliers, self.decay, self.critical_value)

    def estimate_jointly(self, estimate: Estimate, *, minimum_error: bool = False) -> Estimate:
        """II: effects and parameters in turn, until the residual standard error converges."""
        ceiling = self._penalised(min(map(self._error, self.history)), 1)
        # Safeguard: a large outlier distorts the first fit until ψ has its shape, and so is typed as an IO. The day
        # of each IO is therefore tested for the other types too.
        days = [position for position, kind in estimate.outliers if kind is OutlierType.IO]
        retyped = estimate.outliers + tuple(product(days, self.types))
        estimate = self._best_of(estimate, retyped, _clusters_as_spikes(estimate.outliers))
        for _ in range(MOST_PASSES):
            before = estimate.model.sigma
            estimate = self._revise_parameters(estimate.model, self.estimate_effects(estimate))
            self.history.append(estimate)
            if minimum_error and self._error(estimate) > ceiling:
                return Estimate(estimate.outliers, min(self.history, key=self._error).model)
            if abs(estimate.model.sigma - before) <= SIGMA_TOLERANCE * before + self.sample.resolution:
                return estimate
        self.capped = True
        return estimate

    def result(self, method: str, joint: JointEffects, model: Model) -> Detection[Model]:
        sample, outliers = self.sample, []
        for (position, kind), effect, t in zip(joint.outliers, joint.effects, joint.statistics, strict=True):
            p_value = normal_p_value(t, sample.count * len(self.types))
            outliers.append(Outlier(position, kind.value, float(effect), float(t), self.critical_value, p_value))
        return sample.detection(method, joint.adjusted, outliers, model.apply(joint.adjusted), self.capped, self.tests)

    def _alternate_with_orders(self, seasonal: Sequence[int] | None, constant: bool) -> Estimate:
        """I.1 without a given order. Outliers bias the first choice, so it is made again without them."""
        values, regressors = self.sample.values, self.sample.regressors
        if OutlierType.LS in self.types:
            chosen = _select_allowing_for_shift(self.sample, seasonal, constant, self.critical_value)
        else:
            chosen = arima.select(values, regressors, seasonal=seasonal, constant=constant)
        estimate = self._alternate(chosen, is_fitted=False)
        for _ in range(MOST_ORDERS if estimate.outliers else 0):
            chosen = arima.select(estimate.model.series, regressors, seasonal=seasonal, constant=constant)
            if chosen.order == estimate.model.order:
                break
            estimate = self._alternate(chosen.apply(values), is_fitted=False)
        return estimate

    def _alternate(self, model: Model, *, is_fitted: bool) -> Estimate:
        """I.1.1 to I.1.4. A first model that was not fitted to the series is refitted whatever it finds."""
        estimate = Estimate((), model)
        self.history, self.capped = [estimate] * is_fitted, False
        for _ in range(MOST_PASSES):
            outliers, removed = self._inner_loop(estimate.model, estimate.outliers)
            if self.history and not removed.any():
                return estimate
            estimate = Estimate(outliers, estimate.model.refit(estimate.model.series - removed))
            self.history.append(estimate)
        self.capped = True
        return estimate

    def _inner_loop(self, model: Model, known: tuple[Candidate, ...]) -> tuple[tuple[Candidate, ...], Floats]:
        """I.1.2 to I.1.4: take the largest statistic and remove its outlier from the residuals, while it is above C.

        Returns all outliers so far, and what the new ones add to the series.
        """
        scan, residuals = OutlierScan(model, self.types, self.decay), model.residuals
        outliers, removed = dict.fromkeys(known), np.zeros(len(residuals))
        available, normal = scan.testable.copy(), np.zeros(len(residuals), dtype=bool)
        preference = 1 - TIE * np.arange(len(self.types))[:, None]
        while True:
            effects, statistics = scan.test(residuals, np.maximum(self.scale(residuals), self.sample.resolution))
            tested = available & ~normal
            self.tests += int(np.count_nonzero(tested))
            sizes = np.abs(statistics) * tested
            row, position = divmod(int((sizes * preference).argmax()), len(residuals))
            if not sizes[row, position] > self.critical_value:
                if not normal.any():
                    break
                normal[:] = False  # the double check, against masking
                continue
            if len(outliers) >= self._outlier_cap(model):
                self.capped = True
                break
            kind, effect = self.types[row], effects[row, position]
            outliers[position, kind], available[:, position] = None, False
            residuals = residuals - effect * scan.trace(kind, position)
            removed += effect * arima.signature(model, kind, position, self.decay)
            if self.lower_bound is not None:
                normal |= sizes.max(axis=0) < self.lower_bound
        return tuple(outliers), removed

    def _revise_parameters(self, model: Model, joint: JointEffects) -> Estimate:
        """II.2: refit without the outliers' effects."""
        if self.as_printed:
            return Estimate(joint.outliers, model.refit(joint.adjusted))
        # Safeguard: subtracting an IO biases the fit to the old ψ, so it is kept and its innovation is not counted.
        # Subtracting an AO leaves a day that fits too well, which drives MA roots to 1, so the day becomes a gap.
        series, shocks = joint.adjusted.copy(), []
        for (position, kind), effect in zip(joint.outliers, joint.effects, strict=True):
            if kind is OutlierType.IO:
                series += effect * arima.signature(model, kind, position)
                shocks.append(position)
            elif kind is OutlierType.AO:
                series[position] = np.nan
        revised = model.refit(series, shocks=shocks).apply(self.sample.values)
        adjusted = arima.joint_effects(revised, joint.outliers, self.decay).adjusted
        return Estimate(joint.outliers, revised.apply(adjusted))

    def _error(self, estimate: Estimate) -> float:
        """II.3's residual standard error."""
        return self._penalised(estimate.model.sigma, len(estimate.outliers))

    def _penalised(self, sigma: float, outliers: int) -> float:
        """σ with a penalty for each outlier: the reduction in σ that a just significant outlier gives."""
        # Safeguard: deleting an insignificant outlier always raises σ a little. Without the penalty, the fit with the
        # most false outliers would have the smallest σ, and an insignificant rise would be taken for divergence.
        if self.as_printed:
            return sigma
        return sigma * exp(min(outliers * self.critical_value**2 / self.sample.count / 2, 99))

    def _best_of(self, estimate: Estimate, *alternatives: tuple[Candidate, ...]) -> Estimate:
        """Put each list of candidates through II.1, and keep the outcome with the smallest penalised σ."""
        cap = self._outlier_cap(estimate.model)
        lists = [tuple(dict.fromkeys(c for c in each if c[1] in self.types))[: 2 * cap] for each in alternatives]
        lists = [candidates for candidates in lists if set(candidates) != set(estimate.outliers)]
        if self.as_printed or not lists:
            return estimate
        outcomes = (self.estimate_effects(Estimate(each, estimate.model)) for each in (estimate.outliers, *lists))
        allowed = (joint for joint in outcomes if len(joint.outliers) <= cap)
        best = min(allowed, key=lambda joint: self._penalised(joint.sigma, len(joint.outliers)))
        return Estimate(best.outliers, estimate.model)

    def _outlier_cap(self, model: Model) -> int:
        """The cap on outliers, which must leave enough values to fit the model."""
        return min(self.max_outliers, model.likelihood.spare // 2)


def _select_allowing_for_shift(
    sample: Sample, seasonal: Sequence[int] | None, constant: bool, critical_value: float
) -> Model:
    """`arima.select`, unless one level shift explains the apparent unit root.

    A step makes a stationary series fail the stationarity test, and differencing then hides the step: the Nile's is
    not significant under the ARIMA(0,1,1) that is then selected. So the order is also chosen with the likeliest step as
    a regressor. That order is taken if it needs fewer differences and has the lower BIC after a penalty of C².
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
    stepped = arima.select(values, with_step, seasonal=seasonal, constant=constant)
    if _bic_from_sigma(stepped, sample.count) + critical_value**2 >= _bic_from_sigma(plain, sample.count):
        return plain
    return arima.evaluate(values, stepped.order, stepped.parameters, regressors, constant=constant)


def _bic_from_sigma(model: Model, count: int) -> float:
    """BIC from σ, which unlike the likelihood can be compared between different numbers of differences."""
    return 2 * count * log(model.sigma) + sum(model.order.sizes) * log(count)


def _clusters_as_spikes(outliers: tuple[Candidate, ...]) -> tuple[Candidate, ...]:
    """The same list, with outliers that lie close together replaced by an AO on every day from first to last."""
    days = sorted(position for position, _ in outliers)
    clustered = {
        day for first, last in pairwise(days) if last - first <= CLUSTER_DAYS for day in range(first, last + 1)
    }
    alone = tuple(outlier for outlier in outliers if outlier[0] not in clustered)
    return alone + tuple((day, OutlierType.AO) for day in sorted(clustered))


def _checked_types(types: Sequence[str]) -> tuple[OutlierType, ...]:
    given = {checked_choice("types", kind, OutlierType) for kind in ([types] if isinstance(types, str) else types)}
    if not given:
        raise InputError("types is empty. Name one or more of AO, LS, TC, IO.")
    return tuple(kind for kind in OutlierType if kind in given)
