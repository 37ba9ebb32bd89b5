"""The regression of a series' residuals on those of correlated series, which explains what they have in common.

A neighbour's outlying days are replaced by estimates first. That keeps a fault in one series out of the others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsclean.arima.banded import Autoregression, Observed
from tsclean.arima.quantiles import quantile
from tsclean.arrays import Floats
from tsclean.cleaning.auto.load_model import LoadModel
from tsclean.cleaning.auto.noise import LOCAL_CLIP, MEAN_SIZE, OWN_WEIGHT
from tsclean.cleaning.auto.regression import Regression, RegressionParameters, Terms, refine
from tsclean.cleaning.auto.search import SearchResult, search
from tsclean.cleaning.series import RestOfCohort
from tsclean.cleaning.spans import aligned, lagged
from tsclean.cleaning.tail import Tail

MAX_NEIGHBOURS = 8
MIN_CORRELATION = 0.12
MIN_CORRELATION_T = 4
"""A correlation must also be this many standard errors from zero."""
MIN_OVERLAP_DAYS = 60
INNOVATION_CLIP = 3
"""In standard deviations, so that a few shared outliers do not make a correlation."""
FIRST_PRIOR = {"neighbours": 0.1, "nearby days": 0.01}
"""Prior variances of the coefficients before the first fit."""
ABSENCE_POWER = 1.5
"""Neighbours partly repeat each other, so the information lost is this power of the share of them that is missing."""
MIN_WEIGHT = 1e-9
MODEL_ERROR = 0.01
"""Added in quadrature to an effect's relative uncertainty: load varies this much, however well it is predicted."""
HIGH_DEMAND_QUANTILE = 0.9


@dataclass(frozen=True)
class Signal:
    """A series' residuals as its neighbours use them, with its outlying days masked."""

    start: date
    as_read: Floats
    """The residuals of the readings, on the masked days too."""
    observed: Observed

    @cached_property
    def residuals(self) -> Floats:
        return self.observed.interpolate(self.as_read)

    @cached_property
    def absent(self) -> Floats:
        return self.observed.missing.astype(float)

    @cached_property
    def deviation(self) -> tuple[Floats, Floats]:
        return self.observed.deviations(self.as_read)

    def on_days_of(self, other: LoadModel, values: Floats, elsewhere: float) -> Floats:
        starts, days = (other.series.readings.start, self.start), len(other.excluded)
        if starts[0] == starts[1] and len(values) == days:
            return values
        table, (first, _) = aligned(starts, [other.values, values], elsewhere)
        return table[1, first : first + days]


@dataclass(frozen=True)
class NeighbourModel:
    """The regression of a series' residuals on those of its neighbours. With none, it is the load model's own noise."""

    model: LoadModel
    neighbours: Mapping[str, float]
    """Their correlations with this series."""
    regression: Regression
    found: SearchResult
    learning: bool
    last_masks: tuple[bytes, ...] = ()
    """The days that were masked at the last fit. A saved model needs no refit until they change."""

    @classmethod
    def start(
        cls, model: LoadModel, neighbours: Mapping[str, float], saved: RegressionParameters | None = None
    ) -> "NeighbourModel":
        assert model.found is not None
        own = replace(model.regression, mean=np.zeros(len(model.excluded)))
        if not neighbours:
            return cls(model, {}, own, model.found, model.learning)
        parameters = saved or RegressionParameters(own.parameters.noise, prior=FIRST_PRIOR)
        return cls(model, neighbours, replace(own, parameters=parameters), model.found, learning=saved is None)

    @property
    def name(self) -> str:
        return self.model.series.readings.series_id

    @property
    def residuals(self) -> Floats:
        return self.model.residuals - self.regression.mean

    @cached_property
    def deviation(self) -> tuple[Floats, Floats]:
        """Each day's distance from what the other days and the neighbours predict, and its standard deviation."""
        return self.found.observed.deviations(self.residuals)

    @cached_property
    def day_sd(self) -> Floats:
        """That standard deviation without the day's own part in the local scale, which an outlying day has none in."""
        deviation, sd = self.deviation
        own_part = OWN_WEIGHT * (np.minimum(np.abs(deviation / sd), LOCAL_CLIP) / MEAN_SIZE - 1)
        return np.where(self.found.observed.missing, sd, sd / (1 + own_part))

    @cached_property
    def day_statistics(self) -> Floats:
        return self.deviation[0] / np.hypot(self.day_sd, MODEL_ERROR * self.model.base)

    @cached_property
    def demand(self) -> Floats:
        """How far above the series' level each day was expected to be."""
        return self.model.values - self.deviation[0] - self.model.level

    @cached_property
    def signal(self) -> Signal:
        assert self.model.found is not None
        own, missing = self.model.found.observed, self.found.observed.missing
        observed = own if np.array_equal(own.missing, missing) else own.process.given(missing)
        return Signal(self.model.series.readings.start, self.model.residuals, observed)

    def refit(self, signals: Mapping[str, Signal]) -> "NeighbourModel":
        missing = self.found.observed.missing
        masked = [missing, *(signals[name].observed.missing for name in self.neighbours if name in signals)]
        last_masks = tuple(days.tobytes() for days in masked)
        if not self.neighbours or (last_masks == self.last_masks and not self.learning):
            return self
        regression = refine(self.regression, self.model.residuals, self._terms(signals), missing, learn=self.learning)
        return replace(self, regression=regression, last_masks=last_masks)

    def refit_and_search(self, signals: Mapping[str, Signal]) -> "NeighbourModel":
        """Fit to the neighbours' latest signals, and search afresh."""
        if (fitted := self.refit(signals)) is self:
            return self
        return replace(
            fitted, found=search(fitted.regression.process, fitted.residuals, self.model.threshold, self.model.gross)
        )

    def _terms(self, signals: Mapping[str, Signal]) -> Terms:
        days = len(self.model.excluded)
        today, absent = np.zeros((len(self.neighbours), days)), np.ones((len(self.neighbours), days))
        for row, name in enumerate(self.neighbours):
            if signal := signals.get(name):
                today[row] = signal.on_days_of(self.model, signal.residuals, 0.0)
                absent[row] = signal.on_days_of(self.model, signal.absent, 1.0)
        coefficients = self.regression.parameters.coefficients.get("neighbours", np.array([*self.neighbours.values()]))
        groups = {
            "level": np.ones((days, 1)),
            "neighbours": today.T,
            "nearby days": np.concatenate([lagged(today), lagged(today, -1)]).T,
        }
        unknown = np.minimum(1, absent_share(np.abs(coefficients) + MIN_WEIGHT, absent) + self.model.terms.unknown)
        scale_predictors = self.model.terms.scale_predictors(self.model.regression.mean)
        return Terms(groups, ("neighbours", "nearby days"), unknown, scale_predictors)


class Calibration(NamedTuple):
    """What a series' whole history says about its thresholds. It is saved with its model."""

    tail: Tail
    """Of its days' statistics. Where big swings are routine, a fault must be bigger."""
    high_demand: float
    """One day in ten is expected to be further than this above the level."""

    @classmethod
    def of(cls, fitted: NeighbourModel) -> "Calibration":
        return cls(Tail.fit(fitted.day_statistics), quantile(fitted.demand, HIGH_DEMAND_QUANTILE))


def absent_share(weights: Floats, absent: Floats) -> Floats:
    """The share of the neighbours' information that each day lacks. The neighbours are the last axis of `weights`."""
    return np.asarray((weights @ absent / weights.sum(axis=-1, keepdims=True).clip(MIN_WEIGHT)) ** ABSENCE_POWER)


def signals_of(rest: RestOfCohort) -> dict[str, Signal]:
    signals = {}
    firsts, lengths = rest.own_days.argmax(axis=1).tolist(), rest.own_days.sum(axis=1).tolist()
    for row, (name, first, length) in enumerate(zip(rest.names, firsts, lengths, strict=True)):
        days = row, slice(first, first + length)
        observed = Autoregression(rest.ar[row], rest.scale[days]).given(rest.missing[days])
        signals[name] = Signal(rest.start + timedelta(days=first), rest.residuals[days], observed)
    return signals


def correlations(models: Sequence[LoadModel]) -> Floats:
    """Of each pair's innovations. It is 0 on the diagonal, where it is weak, and where `neighbours` is off."""
    clipped = [np.clip(each.regression.standardised_innovations, -INNOVATION_CLIP, INNOVATION_CLIP) for each in models]
    table, _ = aligned([model.series.readings.start for model in models], clipped, 0.0)
    present = (table != 0) * 1.0
    overlap, squares = present @ present.T, table**2 @ present.T
    correlation: Floats = table @ table.T / np.sqrt(np.maximum(squares * squares.T, 1e-12))
    alone = np.array([not model.series.readings.settings.neighbours for model in models])
    correlation[alone] = correlation[:, alone] = 0
    floor = np.maximum(MIN_CORRELATION, MIN_CORRELATION_T / np.sqrt(np.maximum(overlap, 1)))
    correlation[(correlation < floor) | (overlap < MIN_OVERLAP_DAYS) | np.eye(len(models), dtype=bool)] = 0
    return correlation


def choose(models: Sequence[LoadModel]) -> list[dict[str, float]]:
    """For each series, the others that are most correlated with it."""
    return [
        {
            models[other].series.readings.series_id: float(row[other])
            for other in np.argsort(-row.round(9), kind="stable")[:MAX_NEIGHBOURS]
            if row[other] > 0
        }
        for row in correlations(models)
    ]
