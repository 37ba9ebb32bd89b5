"""The usual size of a series' readings, and what is next to nothing beside it."""

import numpy as np
from scipy.ndimage import median_filter

from tsclean.arima.banded import LONGEST_BLOCK
from tsclean.arrays import Floats, Mask

MEDIAN_DAYS = 2 * LONGEST_BLOCK + 1
NEAR_ZERO = 0.03
"""Of the usual load."""
MAJORITY = 0.5
MIN_RECURRENCES = 3
HIGH_QUANTILE = 0.75
"""The level around a day counts as at most this quantile of the series, since it may itself be a long fault."""


def running_median(values: Floats) -> Floats:
    """Of the nearest known values, and NaN where there is none. It ignores a block of faults, yet follows a step."""
    known, median = np.isfinite(values), np.full(len(values), np.nan)
    if known.sum() > MEDIAN_DAYS:
        median[known] = median_filter(values[known], MEDIAN_DAYS, mode="mirror")
    elif known.any():
        median[known] = np.median(values[known])
    return median


def busiest_month_load(load: Floats) -> float:
    """The size of the load in its busiest month."""
    sizes = _sizes(load)
    return float(np.nanmax(running_median(sizes))) if np.isfinite(sizes).any() else 0.0


def near_zero(load: Floats) -> Mask:
    """Zeros, and readings that are next to nothing beside those around them."""
    sizes = _sizes(load)
    if not np.isfinite(sizes).any():
        return np.equal(load, 0)
    around = np.fmin(running_median(sizes), np.quantile(sizes[np.isfinite(sizes)], HIGH_QUANTILE))
    return np.less_equal(np.abs(load), NEAR_ZERO * around)


def mostly_negative(load: Floats) -> bool:
    return bool(np.sum(load < 0) > np.sum(load > 0))


def _sizes(load: Floats) -> Floats:
    """The sizes of the readings that have the series' usual sign, and NaN for the others."""
    sizes = -load if mostly_negative(load) else load
    return np.where(sizes > 0, sizes, np.nan)
