"""Correlated series as extra eyes: what moved them on a day, beyond their own weather, likely moved this one too.

A series shows its neighbours only its residuals, with every doubtful day replaced by an estimate. That is what keeps a
fault in one series out of the others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tsclean.arima.banded import Observed
from tsclean.arrays import Floats
from tsclean.cleaning.auto.load_model import LoadModel
from tsclean.cleaning.auto.regression import Regression, RegressionParameters, Terms, refine
from tsclean.cleaning.auto.search import Found, search
from tsclean.cleaning.spans import lagged

MOST_NEIGHBOURS = 8
WEAKEST_CORRELATION = 0.12
SHORTEST_OVERLAP = 60


@dataclass(frozen=True)
class Signal:
    """What a series shows its neighbours."""

    model: LoadModel
    observed: Observed

    @cached_property
    def residuals(self) -> Floats:
        return self.observed.interpolate(self.model.residuals)

    @cached_property
    def deviation(self) -> tuple[Floats, Floats]:
        return self.observed.deviations(self.model.residuals)

    def on_days_of(self, other: LoadModel, values: Floats, elsewhere: float) -> Floats:
        shift = (self.model.series.readings.start - other.series.readings.start).days
        days = len(other.aside)
        if shift == 0 and len(values) == days:
            return values
        aligned = np.full(days, elsewhere)
        start, stop = max(shift, 0), min(days, shift + len(values))
        if start < stop:
            aligned[start:stop] = values[start - shift : stop - shift]
        return aligned


@dataclass(frozen=True)
class NeighbourModel:
    """The regression of a series' residuals on those of its neighbours. With none, it is the load model's own noise."""

    model: LoadModel
    neighbours: Mapping[str, float]
    """Their correlations with this series."""
    regression: Regression
    found: Found
    learning: bool
    seen: tuple[bytes, ...] = ()
    """The days that were hidden at the last fit. A saved link has nothing to do until they change."""

    @classmethod
    def alone(cls, model: LoadModel) -> "NeighbourModel":
        assert model.found is not None
        return cls(model, {}, replace(model.regression, mean=np.zeros(len(model.aside))), model.found, model.learning)

    def with_neighbours(
        self, neighbours: Mapping[str, float], saved: RegressionParameters | None = None
    ) -> "NeighbourModel":
        if not neighbours:
            return self
        parameters = saved or RegressionParameters(
            self.regression.parameters.noise, prior={"neighbours": 0.1, "nearby days": 0.01}
        )
        regression = replace(self.regression, parameters=parameters)
        return replace(self, neighbours=neighbours, regression=regression, learning=saved is None)

    @property
    def residuals(self) -> Floats:
        return self.model.residuals - self.regression.mean

    @cached_property
    def deviation(self) -> tuple[Floats, Floats]:
        return self.found.observed.deviations(self.residuals)

    @cached_property
    def signal(self) -> Signal:
        assert self.model.found is not None
        own, missing = self.model.found.observed, self.found.observed.missing
        return Signal(self.model, own if np.array_equal(own.missing, missing) else own.process.given(missing))

    def refit(self, signals: Mapping[str, Signal]) -> "NeighbourModel":
        missing = self.found.observed.missing
        hidden = [missing, *(signals[name].observed.missing for name in self.neighbours if name in signals)]
        seen = tuple(days.tobytes() for days in hidden)
        if not self.neighbours or (seen == self.seen and not self.learning):
            return self
        regression = refine(self.regression, self.model.residuals, self._terms(signals), missing, learn=self.learning)
        return replace(self, regression=regression, seen=seen)

    def review(self, signals: Mapping[str, Signal]) -> "NeighbourModel":
        """Fit to the neighbours' latest signals, and search afresh."""
        if (link := self.refit(signals)) is self:
            return self
        return replace(
            link, found=search(link.regression.process, link.residuals, self.model.threshold, self.model.gross)
        )

    def _terms(self, signals: Mapping[str, Signal]) -> Terms:
        days = len(self.model.aside)
        today, absent = np.zeros((days, len(self.neighbours))), np.ones((days, len(self.neighbours)))
        for column, name in enumerate(self.neighbours):
            if signal := signals.get(name):
                today[:, column] = signal.on_days_of(self.model, signal.residuals, 0.0)
                absent[:, column] = signal.on_days_of(self.model, signal.observed.missing.astype(float), 1.0)
        coefficients = self.regression.parameters.coefficients.get("neighbours", np.array([*self.neighbours.values()]))
        weights = np.abs(coefficients) + 1e-9
        groups = {
            "level": np.ones((days, 1)),
            "neighbours": today,
            "nearby days": np.hstack([lagged(today), lagged(today, -1)]),
        }
        unknown = np.minimum(1, (absent @ weights / weights.sum()) ** 1.5 + self.model.terms.unknown)
        circumstances = self.model.terms.circumstances(self.model.regression.mean)
        return Terms(groups, ("neighbours", "nearby days"), unknown, circumstances)


def choose(models: Sequence[LoadModel]) -> list[dict[str, float]]:
    """For each series, the others whose innovations are most correlated with its own."""
    first = min(model.series.readings.start for model in models)
    offsets = [(model.series.readings.start - first).days for model in models]
    shocks = np.zeros((len(models), max(at + len(model.aside) for at, model in zip(offsets, models, strict=True))))
    for row, at, model in zip(shocks, offsets, models, strict=True):
        row[at : at + len(model.aside)] = np.clip(model.regression.standardised_innovations, -3, 3)
    present = (shocks != 0) * 1.0
    overlap, energy = present @ present.T, shocks**2 @ present.T
    correlation = shocks @ shocks.T / np.sqrt(np.maximum(energy * energy.T, 1e-12))
    alone = np.array([not model.series.readings.settings.neighbours for model in models])
    correlation[alone] = correlation[:, alone] = 0
    floor = np.maximum(WEAKEST_CORRELATION, 4 / np.sqrt(np.maximum(overlap, 1)))
    correlation[(correlation < floor) | (overlap < SHORTEST_OVERLAP) | np.eye(len(models), dtype=bool)] = 0
    return [
        {
            models[other].series.readings.series_id: float(row[other])
            for other in np.argsort(-row.round(9), kind="stable")[:MOST_NEIGHBOURS]
            if row[other] > 0
        }
        for row in correlation
    ]
