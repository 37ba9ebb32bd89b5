"""Faults so many that they would pass for the series' noise, found by growing a core from the densest days."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tsclean.arima.quantiles import quantile
from tsclean.arrays import Floats

WINDOW_DAYS, CORE_DAYS = 29, 12
"""The local level is the middle of the narrowest range that holds the second number of a window's days."""
START_QUANTILE, NORMAL_AT_START = 0.3, 0.385
"""The scale starts from this quantile of the deviations' sizes, and that quantile of a standard normal's."""
CORE_T, GROWTH_ROUNDS = 2.5, 6
NORMAL_CORE_SD = 0.955
"""Of a standard normal variable within `CORE_T`."""
FAR_T, MIN_FAR = 4.5, 0.08
"""A fault lies beyond both of these: in the scale of the core, and in the model's units."""
MIN_SHARE = 0.04
"""Fewer faults than this share of the days do not hide each other."""
MAX_BETWEEN_RATIO = 0.5
"""Faults stand apart from the core. A heavy tail does not: it has more days between the two than this for each."""


def scattered_faults(residuals: Floats) -> Floats:
    """The deviations of the days that stand apart from a dense core, and 0 elsewhere. All 0 if those are few."""
    days, found = np.flatnonzero(np.isfinite(residuals)), np.zeros(len(residuals))
    if len(days) < 2 * WINDOW_DAYS:
        return found
    deviation = residuals[days] - _running_mode(residuals[days])
    size = np.abs(deviation)
    scale = quantile(size, START_QUANTILE) / NORMAL_AT_START
    for _ in range(GROWTH_ROUNDS):
        scale = float(np.sqrt(np.mean(size[size <= CORE_T * scale] ** 2))) / NORMAL_CORE_SD
    far = size > max(FAR_T * scale, MIN_FAR)
    between = (size > CORE_T * scale) & ~far
    if far.mean() >= MIN_SHARE and between.sum() <= MAX_BETWEEN_RATIO * far.sum():
        found[days[far]] = deviation[far]
    return found


def _running_mode(values: Floats) -> Floats:
    """Unlike a median, it stays among the sound days when nearly half of them are out in one direction."""
    windows = np.sort(sliding_window_view(values, WINDOW_DAYS))
    lows, highs = windows[:, : 1 - CORE_DAYS], windows[:, CORE_DAYS - 1 :]
    middle = windows[np.arange(len(windows)), (highs - lows).argmin(axis=1) + CORE_DAYS // 2]
    return np.asarray(middle.take(np.arange(len(values)) - WINDOW_DAYS // 2, mode="clip"))
