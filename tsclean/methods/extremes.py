"""P-values and critical values for the largest of many residuals, and robust estimates of their σ."""

from collections.abc import Callable
from math import erfc, pi, sqrt
from statistics import NormalDist
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tsclean.arima.quantiles import median
from tsclean.arrays import Floats

Scale = Literal["mad", "trimmed", "omit-one"]
"""Chen and Liu's three estimates of σ from residuals that hold outliers."""

TRIMMED_SHARE = 0.05
MAD_TO_SIGMA = 1.4826
"""1 / Φ⁻¹(3/4), which makes the median absolute deviation estimate σ of a normal distribution."""
NEGLIGIBLE = 1e-9
"""A spread below this share of the mean deviation is rounding error."""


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


def normal_p_value(statistic: float, count: float) -> float:
    """The chance that the largest of `count` absolute standard normal statistics exceeds |statistic|."""
    return float(extremum_probability(erfc(abs(statistic) / sqrt(2)), count))


def mad_scale(residuals: Floats) -> float:
    """σ from the median absolute deviation, ignoring NaN.

    When most residuals are equal the MAD is zero, and the mean absolute deviation is used. The result is zero only
    if all are equal or there are none.
    """
    present = residuals[~np.isnan(residuals)]
    if not len(present):
        return 0.0
    deviations = np.abs(present - median(present))
    mad, mean = median(deviations), float(deviations.sum()) / len(deviations)
    return MAD_TO_SIGMA * mad if mad > NEGLIGIBLE * mean else sqrt(pi / 2) * mean


def trimmed_scale(residuals: Floats) -> float:
    """The root mean square without the largest residuals, corrected for the tails that a normal sample loses too."""
    squares = np.sort(residuals[~np.isnan(residuals)] ** 2)
    kept = len(squares) - max(1, round(TRIMMED_SHARE * len(squares)))
    share, normal = kept / len(squares), NormalDist()
    cut = normal.inv_cdf((1 + share) / 2)
    scale = sqrt(squares[:kept].mean() / (1 - 2 * cut * normal.pdf(cut) / share))
    return scale if scale > NEGLIGIBLE * sqrt(squares.mean()) else mad_scale(residuals)


def omit_one_scale(residuals: Floats) -> Floats:
    """For each day, the root mean square of all the other days' residuals."""
    present = ~np.isnan(residuals)
    squares = np.where(present, residuals, 0.0) ** 2
    return np.asarray(np.sqrt(np.maximum(squares.sum() - squares, 0) / (present.sum() - present)))


SCALES: dict[Scale, Callable[[Floats], float | Floats]] = {
    "mad": mad_scale,
    "trimmed": trimmed_scale,
    "omit-one": omit_one_scale,
}
