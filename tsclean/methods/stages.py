"""The steps that `chen_liu` and `bui_jun` are both made of. Step numbers are those of Bui and Jun's section 3."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import erfc, sqrt

import numpy as np

from tsclean import arima
from tsclean.arima import JointEffects, Model, Order, OutlierScan, OutlierType, Parameters
from tsclean.arima.outliers import Candidate
from tsclean.errors import InputError
from tsclean.methods.extremes import extremum_probability, normal_critical_value
from tsclean.methods.result import Detection, Outlier
from tsclean.methods.sample import Floats, Sample, checked_cap, checked_choice
from tsclean.methods.scales import SCALES, Scale

MOST_PASSES = 20
"""The cap on refits in stage I, and again in stage II."""
MOST_ORDERS = 3
"""How often the order may be chosen again on the adjusted series."""
SETTLED = 1e-3
"""ε: stage II ends when the residual standard error changes by less than this share."""
TIE = 1e-6
"""Statistics this close are equal, and the type that comes first in `OutlierType` is taken."""


@dataclass(frozen=True)
class Estimate:
    """Outliers, and the model that was fitted to the series without them."""

    outliers: tuple[Candidate, ...]
    model: Model


class Stages:
    """One run on one series: its settings, and the record of tests made, models fitted and caps reached."""

    def __init__(
        self,
        sample: Sample,
        *,
        types: Sequence[str],
        critical_value: float | None,
        scale: Scale,
        decay: float,
        max_outliers: int | None,
        lower_bound: float | None = None,
    ) -> None:
        self.sample, self.types, self.decay, self.lower_bound = sample, _checked_types(types), decay, lower_bound
        self.scale = SCALES[checked_choice("scale", scale, SCALES)]
        self.max_outliers = checked_cap(max_outliers, sample)
        self.statistics_per_pass = sample.count * len(self.types)
        self.critical_value = (
            normal_critical_value(self.statistics_per_pass) if critical_value is None else critical_value
        )
        if not self.critical_value > 0:
            raise InputError(f"critical_value must be above 0, not {critical_value}.")
        if not 0 < decay < 1:
            raise InputError(f"decay must lie between 0 and 1, not {decay}.")
        if lower_bound is not None and not lower_bound >= 0:
            raise InputError(f"lower_bound must be 0 or more, or None for no normal list, not {lower_bound}.")
        self.tests, self.capped = 0, False
        self.fitted: list[Model] = []

    def estimate_parameters(
        self, order: Sequence[int] | None, seasonal: Sequence[int] | None, constant: bool, start: Parameters | None
    ) -> Estimate:
        """I.1. An order that outliers have had a say in is chosen again without them, until it stands."""
        values, regressors = self.sample.values, self.sample.regressors
        if order is not None:
            shape = Order.of(order, seasonal)
            if start is None:
                return self._alternate(arima.fit(values, shape, regressors, constant=constant), is_fitted=True)
            return self._alternate(arima.evaluate(values, shape, start, regressors, constant=constant), is_fitted=False)
        if start is not None:
            raise InputError("Starting parameters need an order to go with them.")
        estimate = self._alternate(
            arima.select(values, regressors, seasonal=seasonal, constant=constant), is_fitted=True
        )
        for _ in range(MOST_ORDERS if estimate.outliers else 0):
            chosen = arima.select(estimate.model.series, regressors, seasonal=seasonal, constant=constant)
            if chosen.order == estimate.model.order:
                break
            estimate = self._alternate(chosen.apply(values), is_fitted=False)
        return estimate

    def detect(self, estimate: Estimate) -> Estimate:
        """I.2 and III.1: search the original series with the ARMA coefficients held fixed.

        The outliers of the step before stay candidates. Between two large ones a few days apart, the search can pick
        a chain of wrong days, and the joint regression then prefers the two.
        """
        found = self._inner_loop(estimate.model.apply(self.sample.values), ())[0]
        return Estimate(tuple(dict.fromkeys(found + estimate.outliers))[: self._room(estimate.model)], estimate.model)

    def estimate_effects(self, estimate: Estimate) -> JointEffects:
        """II.1 and III.2: all effects in one regression, deleting the least significant until all are significant."""
        original = estimate.model.apply(self.sample.values)
        return arima.joint_effects(original, estimate.outliers, self.decay, self.critical_value)

    def estimate_jointly(self, estimate: Estimate, *, minimum_error: bool = False) -> Estimate:
        """II: effects and parameters in turn, until the residual standard error settles."""
        smallest = min(model.sigma for model in self.fitted)
        for _ in range(MOST_PASSES):
            before = estimate.model.sigma
            estimate = self._revise_parameters(estimate.model, self.estimate_effects(estimate))
            self.fitted.append(estimate.model)
            if minimum_error and estimate.model.sigma > smallest:
                return Estimate(estimate.outliers, min(self.fitted, key=lambda model: model.sigma))
            if abs(estimate.model.sigma - before) <= SETTLED * before + self.sample.resolution:
                return estimate
        self.capped = True
        return estimate

    def result(self, method: str, joint: JointEffects, model: Model) -> Detection[Model]:
        outliers = tuple(
            Outlier(position, kind.value, effect, statistic, self.critical_value, self._p_value(statistic))
            for (position, kind), effect, statistic in zip(
                joint.outliers, joint.effects.tolist(), joint.statistics.tolist(), strict=True
            )
        )
        sample, final = self.sample, model.apply(joint.adjusted)
        return Detection(
            method, sample.values, joint.adjusted, outliers, final, self.capped, self.tests, sample.labels, sample.names
        )

    def _alternate(self, model: Model, *, is_fitted: bool) -> Estimate:
        """I.1.1 to I.1.4: search and refit in turn, until a search finds nothing more."""
        self.fitted, self.capped = [model] * is_fitted, False
        outliers: tuple[Candidate, ...] = ()
        for _ in range(MOST_PASSES):
            outliers, removed = self._inner_loop(model, outliers)
            if self.fitted and not removed.any():
                return Estimate(outliers, model)
            model = model.refit(model.series - removed)
            self.fitted.append(model)
        self.capped = True
        return Estimate(outliers, model)

    def _revise_parameters(self, model: Model, joint: JointEffects) -> Estimate:
        """II.2, in a way that does not pull the new parameters towards the old.

        An IO's shape is ψ, so subtracting it would write the old ψ into the series: it stays, and its innovation is
        not counted. Subtracting an AO leaves a day that fits too well, which drives MA roots to 1: it becomes a gap.
        """
        series, shocks = joint.adjusted.copy(), []
        for (position, kind), effect in zip(joint.outliers, joint.effects, strict=True):
            if kind is OutlierType.IO:
                series += effect * arima.signature(model, kind, position)
                shocks.append(position)
            elif kind is OutlierType.AO:
                series[position] = np.nan
        revised = model.refit(series, shocks=shocks).apply(self.sample.values)
        return Estimate(
            joint.outliers, revised.apply(arima.joint_effects(revised, joint.outliers, self.decay).adjusted)
        )

    def _inner_loop(self, model: Model, known: tuple[Candidate, ...]) -> tuple[tuple[Candidate, ...], Floats]:
        """I.1.2 to I.1.4: take the largest statistic and remove its outlier from the residuals, while it is above C.

        Returns all outliers so far, and what the new ones add to the series.
        """
        scan, residuals = OutlierScan(model, self.types, self.decay), model.residuals
        outliers, removed = dict.fromkeys(known), np.zeros(len(residuals))
        preference = 1 - TIE * np.arange(len(self.types))[:, None]
        untaken = scan.testable.copy()
        normal = np.zeros(len(residuals), dtype=bool)
        while True:
            effects, statistics = scan.test(residuals, np.maximum(self.scale(residuals), self.sample.resolution))
            tested = untaken & ~normal
            self.tests += int(np.count_nonzero(tested))
            sizes = np.abs(statistics) * tested
            row, position = divmod(int((sizes * preference).argmax()), len(residuals))
            if not sizes[row, position] > self.critical_value:
                if not normal.any():
                    break
                normal[:] = False  # the double check, against masking
                continue
            if len(outliers) >= self._room(model):
                self.capped = True
                break
            kind, effect = self.types[row], effects[row, position]
            outliers[position, kind] = None
            untaken[:, position] = False
            residuals = residuals - effect * scan.trace(kind, position)
            removed += effect * arima.signature(model, kind, position, self.decay)
            if self.lower_bound is not None:
                normal |= sizes.max(axis=0) < self.lower_bound
        return tuple(outliers), removed

    def _room(self, model: Model) -> int:
        """The cap on outliers, which must leave enough values to fit the model."""
        return min(self.max_outliers, model.likelihood.spare // 2)

    def _p_value(self, statistic: float) -> float:
        return float(extremum_probability(erfc(abs(statistic) / sqrt(2)), self.statistics_per_pass))


def _checked_types(types: Sequence[str]) -> tuple[OutlierType, ...]:
    given = {checked_choice("types", kind, OutlierType) for kind in ([types] if isinstance(types, str) else types)}
    if not given:
        raise InputError("types is empty. Name one or more of AO, LS, TC, IO.")
    return tuple(kind for kind in OutlierType if kind in given)
