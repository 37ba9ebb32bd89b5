"""Interpolation and outlier tests for an autoregression whose innovations have a different scale each day.

With a(B) u_t = scale_t * e_t, the precision of u is Q = A' diag(scale^-2) A, a band matrix. Interpolating missing days
and testing any run of days then cost O(n), whatever the scales. Values before the first day count as zero.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsclean.arima import banded_kernels as kernels
from tsclean.arima.banded_kernels import innovations as innovations
from tsclean.arima.banded_kernels import standardise as standardise
from tsclean.arrays import Floats, Integers, Mask

LONGEST_BLOCK = 14


class Autoregression:
    """u_t = ar[0] u_{t-1} + ar[1] u_{t-2} + ... + scale_t e_t."""

    def __init__(self, ar: Floats, scale: Floats) -> None:
        self.ar, self.scale = ar, scale
        self.precision = kernels.precision(ar, scale)
        """Its diagonals, the main one first."""

    def given(self, missing: Mask) -> "Observed":
        return Observed(self, missing)


class Tests(NamedTuple):
    """For each starting day, the GLS estimate of an effect and its t statistic. Both are 0 on a missing day."""

    effect: Floats
    statistic: Floats


class Effect(NamedTuple):
    effect: float
    variance: float
    misfit: float
    """Chi-squared, with one degree of freedom fewer than there are days, if the shape is right."""


class Observed:
    """The process when the `missing` days are unknown. Methods ignore whatever their arguments hold on those days."""

    def __init__(self, process: Autoregression, missing: Mask) -> None:
        self.process, self.missing = process, missing
        self.days = missing.nonzero()[0]
        """The missing days."""
        self._near = kernels.around(process.precision, self.days)
        self._factor = kernels.factor(self._near, self.days)

    def interpolate(self, values: Floats) -> Floats:
        """Put the conditional mean on the missing days."""
        filled = values.copy()
        kernels.interpolate(self._near, self._factor, self.days, filled.reshape(1, -1))
        return filled

    def whiten(self, blocks: Sequence[Floats]) -> Floats:
        """Join blocks of columns into a matrix on which least squares is exact GLS for the observed days.

        It is quickest if each column lies together in memory.
        """
        rows = np.empty((sum(block.shape[1] for block in blocks), len(self.missing)))
        np.concatenate([block.T for block in blocks], out=rows)
        kernels.interpolate(self._near, self._factor, self.days, rows)
        standardise(self.process.ar, self.process.scale, rows)
        return rows.T

    def score(self, values: Floats) -> Floats:
        """The observed days' precision matrix times their values. Every outlier statistic is a weighted sum of it."""
        return kernels.score(self.process.precision, self.interpolate(values), self.days)

    def leave_one_out(self, values: Floats) -> tuple[Floats, Floats]:
        """Each day's mean and variance given all other observed days."""
        filled = self.interpolate(values)
        score = kernels.score(self.process.precision, filled, self.days)
        return kernels.leave_one_out(filled, score, self._marginal, self._covariance, self.days)

    def deviations(self, values: Floats) -> tuple[Floats, Floats]:
        """Each value less its leave-one-out mean, on missing days too, and the standard deviation of that."""
        mean, variance = self.leave_one_out(values)
        return values - mean, np.sqrt(variance)

    def covariance(self, width: int) -> Floats:
        """Of the missing days' estimates: [i, d] is that of days[i] and days[i + d]. `width` exceeds the AR order."""
        return kernels.band_of_inverse(self._factor, width)

    def fit_shape(self, days: NDArray[np.intp], shape: Floats, deviation: Floats) -> Effect:
        """Regress the deviations of a few missing days, at most `LONGEST_BLOCK` apart, on a shape, by GLS."""
        return Effect(*kernels.fit_shape(self._covariance, self.days.searchsorted(days), shape, deviation))

    def test_blocks(self, score: Floats, penalty: Floats) -> tuple[Tests, Integers]:
        """Test a constant added to a run of days, and give each start's best length by t^2 - penalty[length - 1]."""
        effect, statistic, length = kernels.best_blocks(self._marginal, score, self.missing, penalty)
        return Tests(effect, statistic), length

    def test_decay(self, score: Floats, rate: float) -> Tests:
        """Test an effect that starts on a day and shrinks by `rate` daily, ignoring precision beyond the band."""
        return Tests(*kernels.decays(self._marginal, score, self.missing, rate))

    @cached_property
    def _covariance(self) -> Floats:
        return self.covariance(2 * len(self.process.ar) + LONGEST_BLOCK + 1)

    @cached_property
    def _marginal(self) -> Floats:
        return kernels.marginal(self.process.precision, self._near, self._covariance, self.days, LONGEST_BLOCK + 1)
