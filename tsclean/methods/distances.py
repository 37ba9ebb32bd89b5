"""Lee and Choi's test for an outlier, which needs no model: the distances Dₗ(t) = Zₜ - Zₜ₋ₗ of their section 2."""

from collections.abc import Collection
from dataclasses import dataclass
from math import exp, expm1, log, log1p, pi, sqrt

import numpy as np

from tsclean.arrays import Floats

FEWEST_DISTANCES = 8
"""With fewer at some lag, the asymptotic distribution does not apply, and that lag is not tested."""


@dataclass(frozen=True)
class Distance:
    """The largest standardised distance at one lag, between the values at `end - lag` and `end`."""

    lag: int
    end: int
    scale: float
    """Sₗ."""
    statistic: float
    """Mₗ."""
    threshold: float
    p_value: float


def critical_value(distances: int, alpha: float) -> float:
    """C with P(Mₗ > C) = α in the limit, for m = n - l distances: the paper's (3.4), and its Table 1."""
    centre, spread = _gumbel(distances)
    return centre - spread * log(-log1p(-alpha))


@dataclass(frozen=True)
class DistanceTest:
    """The test at some lags: at level `alpha` for each, unless a critical value is given."""

    lags: tuple[int, ...]
    alpha: float
    critical_value: float | None
    resolution: float
    """The smallest Sₗ that is more than rounding error."""

    def significant(self, values: Floats, handled: Collection[tuple[int, int]] = ()) -> Distance | None:
        """Step 1: Mₗ at the first lag where it is significant. The pairs (lag, end) in `handled` are left out."""
        for lag in self.lags:
            sizes = np.concatenate([np.full(lag, np.nan), np.abs(values[lag:] - values[:-lag])])
            sizes[[end for its_lag, end in handled if its_lag == lag]] = np.nan
            if (count := int(np.count_nonzero(~np.isnan(sizes)))) < FEWEST_DISTANCES:
                continue
            end = int(np.nanargmax(sizes))
            scale = max(sqrt(np.nansum(np.delete(sizes, end) ** 2) / count), self.resolution)
            statistic, threshold = float(sizes[end]) / scale, self.critical_value or critical_value(count, self.alpha)
            if statistic >= threshold:
                centre, spread = _gumbel(count)
                return Distance(lag, end, scale, statistic, threshold, -expm1(-exp((centre - statistic) / spread)))
        return None

    def clean_start(self, values: Floats, most: int) -> Floats:
        """Steps 1 and 2, repeated with each outlier set to missing: a series whose model can be identified."""
        cleaned = values.copy()
        for _ in range(most):
            if not (distance := self.significant(cleaned)):
                break
            cleaned[timing(cleaned, distance)] = np.nan
        return cleaned


def timing(values: Floats, distance: Distance) -> int:
    """Step 2: of the distance's two ends, the one further from the mean of all other values."""
    earlier, later = distance.end - distance.lag, distance.end
    mean = np.nanmean(np.delete(values, [earlier, later]))
    return later if abs(values[later] - mean) > abs(values[earlier] - mean) else earlier


def _gumbel(distances: int) -> tuple[float, float]:
    """bₘ and eₘ of Theorem 1: (Mₗ - bₘ)/eₘ tends to the distribution exp(-exp(-x))."""
    root = sqrt(2 * log(distances))
    return root - (log(log(distances)) + log(pi)) / (2 * root), 1 / root
