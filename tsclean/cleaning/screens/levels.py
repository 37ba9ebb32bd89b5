"""The usual size of a series' readings, and what is next to nothing beside it."""

import numpy as np

from tsclean.arima.banded import LONGEST_BLOCK
from tsclean.arima.quantiles import median, quantile
from tsclean.arrays import Floats, Mask
from tsclean.compiled import kernel

MEDIAN_DAYS = 2 * LONGEST_BLOCK + 1
NEAR_ZERO = 0.03
"""Of the usual load."""
MAJORITY = 0.5
MIN_RECURRENCES = 3
HIGH_QUANTILE = 0.75
"""The level around a day counts as at most this quantile of the series, since it may itself be a long fault."""


def running_median(values: Floats) -> Floats:
    """Of the nearest known values, and NaN where there is none. It ignores a block of faults, yet follows a step."""
    known, medians = np.isfinite(values), np.full(len(values), np.nan)
    present = values[known]
    medians[known] = _median_filter(present) if len(present) > MEDIAN_DAYS else median(present)
    return medians


@kernel
def _median_filter(values: Floats) -> Floats:
    """As SciPy's `median_filter` over `MEDIAN_DAYS` in the mode "mirror", which takes twice as long on 140 days.

    The window is kept sorted: each step takes out the value that leaves, and moves the new one into its place.
    """
    last, half = len(values) - 1, MEDIAN_DAYS // 2
    window, medians = np.full(MEDIAN_DAYS, np.inf), np.empty(len(values))
    for t in range(-half, last + half + 1):
        leaving = values[abs(t - MEDIAN_DAYS)] if t > half else np.inf
        entering, at = values[last - abs(last - abs(t))], 0
        for value in window:
            at += value < leaving
        while at < MEDIAN_DAYS - 1 and window[at + 1] < entering:
            window[at], at = window[at + 1], at + 1
        while at and window[at - 1] > entering:
            window[at], at = window[at - 1], at - 1
        window[at] = entering
        medians[max(t - half, 0)] = window[half]
    return medians


def busiest_month_load(load: Floats) -> float:
    """The size of the load in its busiest month."""
    sizes = _sizes(load)
    return float(np.nanmax(running_median(sizes))) if np.isfinite(sizes).any() else 0.0


def near_zero(load: Floats) -> Mask:
    """Zeros, and readings that are next to nothing beside those around them."""
    sizes = _sizes(load)
    high = quantile(sizes[np.isfinite(sizes)], HIGH_QUANTILE)
    if not np.any(np.abs(load) <= NEAR_ZERO * high):
        return np.equal(load, 0)
    return np.less_equal(np.abs(load), NEAR_ZERO * np.fmin(running_median(sizes), high))


def mostly_negative(load: Floats) -> bool:
    return bool(np.count_nonzero(load < 0) > np.count_nonzero(load > 0))


def _sizes(load: Floats) -> Floats:
    """The sizes of the readings that have the series' usual sign, and NaN for the others."""
    sizes = -load if mostly_negative(load) else load
    return np.where(sizes > 0, sizes, np.nan)
