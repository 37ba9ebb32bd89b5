"""A model fitted to a vector series that may have gaps, and the size of an outlier under it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats
from tsclean.methods.varma.fitting import choose_order, fit
from tsclean.methods.varma.gaps import Gaps, interpolated
from tsclean.methods.varma.model import Varma
from tsclean.methods.varma.scan import Statistics, VectorScan

GAP_ROUNDS = 8
"""Each round of filling and fitting shrinks the start's error by the share that is missing: 1/256 is left at a half."""


class VectorEffect(NamedTuple):
    """An outlier's estimated size in each series, the t statistic of each, and J."""

    sizes: Floats
    t: Floats
    joint: float


@dataclass(frozen=True, eq=False)
class Specification:
    """The model to fit, and the outliers to look for. With no order, each fit takes the VAR of lowest BIC."""

    order: tuple[int, int, int] | None
    units: Floats
    exact: bool
    types: tuple[str, ...]
    decay: float
    seed: int

    def fit(self, series: Floats) -> "SeriesFit":
        """Fit without a starting model. With gaps, filling and fitting alternate: a stochastic EM algorithm."""
        if not np.isnan(series).any():
            return self.fit_completed(series, series)
        fitted = replace(self, exact=False).fit_completed(series, interpolated(series))
        for _ in range(GAP_ROUNDS):
            fitted = fitted.refit(series)
        return replace(fitted, specification=self).refit(series)

    def fit_completed(self, series: Floats, completed: Floats) -> "SeriesFit":
        order = self.order or choose_order(completed, self.units, int((~np.isnan(series)).sum(axis=0).min()))
        model = fit(completed, order, self.units, exact=self.exact)
        return SeriesFit(self, series, completed, VectorScan(model, len(series), self.types, self.decay))


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """A model's residuals and outlier statistics for one series of shape (days, k), with NaN for a missing value."""

    specification: Specification
    series: Floats
    completed: Floats
    """What the model was fitted to: the series, with random draws in its gaps."""
    scan: VectorScan

    @property
    def model(self) -> Varma:
        return self.scan.model

    def refit(self, series: Floats) -> "SeriesFit":
        # A separate random stream, because simulated data is often drawn from the same small seed.
        (random,) = np.random.default_rng(self.specification.seed).spawn(1)
        completed = Gaps(series, self.scan).filled(random) if np.isnan(series).any() else series
        return self.specification.fit_completed(series, completed)

    def apply(self, series: Floats) -> "SeriesFit":
        """The same model, applied to another series."""
        return replace(self, series=series)

    @cached_property
    def gaps(self) -> Gaps | None:
        return Gaps(self.series, self.scan) if np.isnan(self.series).any() else None

    @cached_property
    def filled(self) -> Floats:
        return self.gaps.filled() if self.gaps else self.series

    @cached_property
    def statistics(self) -> Statistics:
        """J and C for each type and day. Beside a gap they err on the low side, and on an empty row they are zero."""
        joint, component = self.scan.statistics(self._residuals)
        if self.model.lags and "MAO" in self.scan.types:
            closing = self._backwards.scan.statistics(self._backwards._residuals)
            for ours, theirs in zip((joint, component), closing, strict=True):
                ours[self.scan.types.index("MAO"), : self.model.lags] = theirs[0, : -self.model.lags - 1 : -1]
        observed = ~np.isnan(self.series).all(axis=1)
        return Statistics(joint * observed, component * observed)

    def effect(self, kind: str, day: int, least_t: float = 0.0) -> VectorEffect:
        """Estimate an outlier in the series observed on `day`, allowing for the gaps around it.

        While more than one series is left and the least significant has |t| below `least_t`, it is taken to be
        unaffected, and the others are estimated again.
        """
        if day < self.model.lags:
            return self._backwards.effect("MAO", len(self.series) - 1 - day, least_t)
        score, information = self._scores[kind][day], self.scan.information(kind, day)
        if self.gaps:
            information = information - self.gaps.information_lost(kind, day)
        affected = np.flatnonzero(~np.isnan(self.series[day]))
        sizes, t = np.zeros((2, len(score)))
        covariance = np.linalg.pinv(information[np.ix_(affected, affected)], hermitian=True).astype(np.float64)
        while True:
            sizes[affected] = covariance @ score[affected]
            t[affected] = sizes[affected] / np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
            weakest = int(np.abs(t[affected]).argmin())
            if len(affected) == 1 or abs(t[affected[weakest]]) >= least_t:
                return VectorEffect(sizes * self.model.units, t, float(sizes @ score))
            sizes[affected[weakest]] = t[affected[weakest]] = 0
            affected, covariance = np.delete(affected, weakest), _given_zero(covariance, weakest)

    def likeliest_type(self, day: int, least_t: float) -> str:
        """The type with the largest J. Of equals, as on the last day, the additive outlier is taken."""
        types = self.scan.types if day >= self.model.lags else ["MAO"]
        return max(types, key=lambda kind: self.effect(kind, day, least_t).joint * (1 + 1e-9 * (kind == "MAO")))

    @cached_property
    def _backwards(self) -> "SeriesFit":
        """The opening rows have no residuals. In reversed time they come last, and can be tested like any other."""
        order = len(self.model.ar) + len(self.model.ma), self.model.differences, 0
        specification = replace(self.specification, order=order, exact=False, types=("MAO",))
        return specification.fit_completed(self.series[::-1], self.completed[::-1])

    @cached_property
    def _residuals(self) -> Floats:
        return self.model.residuals(self.filled)

    @cached_property
    def _scores(self) -> dict[str, Floats]:
        return self.scan.scores(self._residuals)


def _given_zero(covariance: Floats, place: int) -> Floats:
    """The covariance of the other estimates, given that one is known."""
    kept = np.arange(len(covariance)) != place
    shared = covariance[kept, place]
    return np.asarray(covariance[kept][:, kept] - np.outer(shared, shared) / (covariance[place, place] or np.inf))
