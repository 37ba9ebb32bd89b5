"""How extreme the largest of many residuals is, and the robust scale that it is measured in."""

from math import pi, sqrt
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from tsclean.arrays import Floats

MAD_TO_SIGMA = 1.4826
"""1 / Φ⁻¹(3/4), which makes the median absolute deviation estimate σ of a normal distribution."""
NEGLIGIBLE = 1e-9
"""A spread this small beside the mean deviation is rounding error."""


def extremum_probability(tail: ArrayLike, count: float) -> Floats:
    """1 - (1 - p)ⁿ: the chance that any of `count` draws lands in a tail of probability p, exact for a tiny p too."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(count * np.log1p(-np.asarray(tail, dtype=np.float64))))


def tail_probability(alpha: float, count: float) -> float:
    """The tail probability p at which `extremum_probability` is `alpha`."""
    return float(-np.expm1(np.log1p(-alpha) / count))


def normal_critical_value(count: float, alpha: float = 0.05) -> float:
    """The value that the largest of `count` absolute standard normal statistics exceeds with chance `alpha` at most."""
    return -NormalDist().inv_cdf(tail_probability(alpha, count) / 2)


def mad_scale(residuals: Floats) -> float:
    """σ from the median absolute deviation, ignoring NaN.

    When most residuals are equal the MAD is zero, and the mean absolute deviation stands in. The result is zero only
    if all are equal or there are none.
    """
    present = residuals[~np.isnan(residuals)]
    if not len(present):
        return 0.0
    deviations = np.abs(present - _median(present))
    mad, mean = _median(deviations), float(deviations.mean())
    return MAD_TO_SIGMA * mad if mad > NEGLIGIBLE * mean else sqrt(pi / 2) * mean


def _median(values: Floats) -> float:
    """Several times quicker than `np.median` on the short arrays of an inner loop."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
