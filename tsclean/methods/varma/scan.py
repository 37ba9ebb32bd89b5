"""The statistics J and C for every day and type of outlier, in time linear in the number of days.

An outlier ω on day h adds Π*ᵢω to residual h + i, where Π*(B) is I for an innovational outlier, and Π(B)/(1 - δB)
for the others: δ is 0 for an additive outlier, 1 for a level shift, and the decay for a temporary change. With

    score  g = Σᵢ Π*ᵢ' Σ⁻¹ aₕ₊ᵢ    and    information  A = Σᵢ Π*ᵢ' Σ⁻¹ Π*ᵢ,

the estimate is ω = A⁻¹g, the joint statistic is J = ω'Aω, and the component statistic is C = maxⱼ |ωⱼ| / √(A⁻¹)ⱼⱼ.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats
from tsclean.compiled import kernel
from tsclean.methods.varma.model import Varma

TYPES = ("MIO", "MAO", "MLS", "MTC")
WEIGHT_TOLERANCE = 1e-5
"""Weights have reached their limit once a step changes them by less than this share of the first."""


class Statistics(NamedTuple):
    """J and C, each of shape (types, ..., days)."""

    joint: Floats
    component: Floats


class VectorScan:
    """The tests that one model gives, on series of a given length. Effects are measured in the model's `units`."""

    def __init__(self, model: Varma, days: int, types: Sequence[str], decay: float) -> None:
        self.model, self.days, self.types = model, days, tuple(types)
        self._persistence = {"MAO": 0.0, "MLS": 1.0, "MTC": decay}
        self._information: dict[str, _Information] = {}

    def statistics(self, residuals: Floats) -> Statistics:
        """J and C from residuals of shape (..., days, k). They are zero on the opening rows, which have none."""
        joint, component = np.zeros((2, len(self.types), *residuals.shape[:-1]))
        for place, (kind, scores) in enumerate(self.scores(residuals).items()):
            effects, variances = self._information_of(kind).solve(scores)
            joint[place] = np.einsum("...k,...k->...", effects, scores)
            component[place] = np.sqrt(np.moveaxis(effects**2 / variances, -1, 0).copy().max(axis=0))
        joint[..., : self.model.lags] = component[..., : self.model.lags] = 0
        return Statistics(joint, component)

    def scores(self, residuals: Floats) -> dict[str, Floats]:
        """g for each type and day. That of a lasting outlier is a running sum of the additive ones: gₕ + δgₕ₊₁."""
        weighted = residuals @ (self.model.whitener.T @ self.model.whitener)
        additive = self.model.pi_transposed(weighted) * self.model.units
        return {
            kind: weighted * self.model.units if kind == "MIO" else _sum_ahead(additive, self._persistence[kind])
            for kind in self.types
        }

    def information(self, kind: str, day: int) -> Floats:
        return self._information_of(kind).over(self.days - day)

    def weights(self, kind: str) -> Floats:
        """WΠ*ᵢ, with W the model's whitener, up to the lag from which it no longer changes."""
        return self._information_of(kind).weights

    def signature(self, kind: str, day: int, effect: Floats) -> Floats:
        """What an outlier adds to the series. Its effect is in the series' own units."""
        added = np.zeros((self.days, len(effect)))
        if kind == "MIO":
            added[day] = effect
            return self.model.response(added)
        added[day:] = np.outer(self._persistence[kind] ** np.arange(self.days - day), effect)
        return added

    def _information_of(self, kind: str) -> "_Information":
        if kind not in self._information:
            self._information[kind] = _Information(self._truncated_weights(kind), self.days)
        return self._information[kind]

    def _truncated_weights(self, kind: str) -> Floats:
        first = self.model.whitener * self.model.units
        if kind == "MIO":
            return np.stack([first, np.zeros_like(first)])
        count = self.model.lags + len(self.model.ma) + 40
        while True:
            weights = self.model.whitener @ self.model.pi_weights(count) * self.model.units
            for lag in range(1, count):
                weights[lag] += self._persistence[kind] * weights[lag - 1]
            steps = np.abs(np.diff(weights, axis=0, prepend=0)).max(axis=(1, 2))
            needed = np.flatnonzero(steps > WEIGHT_TOLERANCE * np.linalg.norm(first, axis=1).min())[-1] + 1
            if needed + len(self.model.ma) < count or count >= self.days:
                return np.asarray(weights[: min(needed, self.days)])
            count *= 4


class _Information:
    """A for every day. Past the m weights kept, each further row adds the same matrix: A = Aₘ + rR."""

    def __init__(self, weights: Floats, days: int) -> None:
        self.weights, self._days = weights, days
        self._partial = np.cumsum(weights.mT @ weights, axis=0)
        self._repeated = weights[-1].T @ weights[-1]

    def over(self, rows: int) -> Floats:
        kept = min(rows, len(self._partial))
        return np.asarray(self._partial[kept - 1] + (rows - kept) * self._repeated)

    def solve(self, scores: Floats) -> tuple[Floats, Floats]:
        """A⁻¹g and the diagonal of A⁻¹, for every day."""
        axes, shrinkage, closing, variances = self._inverses
        effects = ((scores @ axes) * shrinkage) @ np.ascontiguousarray(axes.T)
        effects[..., -len(closing) :, :] = np.einsum("dij,...dj->...di", closing, scores[..., -len(closing) :, :])
        return effects, variances

    @cached_property
    def _inverses(self) -> tuple[Floats, Floats, Floats, Floats]:
        """One U makes Aₘ and R both diagonal, so A⁻¹ = U diag(1/(1 + rλ)) U'. Only the last m days need their own."""
        closing = np.asarray(np.linalg.inv(self._partial[::-1]), dtype=np.float64)
        root = np.linalg.inv(np.linalg.cholesky(self._partial[-1]))
        rates, axes = np.linalg.eigh(root @ self._repeated @ root.T)
        axes = root.T @ axes
        further = np.maximum(np.arange(self._days, 0, -1) - len(closing), 0)
        shrinkage = 1 / (1 + np.outer(further, np.maximum(rates, 0)))
        variances = shrinkage @ (axes**2).T
        variances[-len(closing) :] = np.diagonal(closing, axis1=1, axis2=2)
        return axes, shrinkage, closing, variances


def _sum_ahead(series: Floats, persistence: float) -> Floats:
    sums = np.array(series, order="C")
    _sum_ahead_in_place(sums.reshape(-1, *series.shape[-2:]), persistence)
    return sums


@kernel
def _sum_ahead_in_place(batch: Floats, persistence: float) -> None:
    """xₜ ← xₜ + δxₜ₊₁ from the last day back, on a batch of shape (series, days, k)."""
    count, days, k = batch.shape
    for series in range(count):
        for day in range(days - 2, -1, -1):
            for column in range(k):
                batch[series, day, column] += persistence * batch[series, day + 1, column]
