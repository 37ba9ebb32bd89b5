"""Quantiles of short arrays. Cleaning takes many for each series, and NumPy's are several times slower."""

from math import modf

import numpy as np

from tsclean.arrays import Floats
from tsclean.compiled import kernel


def quantile(values: Floats, share: float) -> float:
    """As `np.nanquantile`, and NaN if there is no number."""
    present = values[values == values].astype(np.float64, copy=False)
    if not len(present):
        return np.nan
    part, below = modf(share * (len(present) - 1))
    low, high = _ranked(present, int(below))
    return low * (1 - part) + part * high if part else low


def median(values: Floats) -> float:
    """Of the values that are not NaN."""
    return quantile(values, 0.5)


@kernel
def _ranked(values: Floats, rank: int) -> tuple[float, float]:
    """The value of this rank from 0, and the next, by quickselect. The values are reordered."""
    start, stop = 0, len(values)
    while stop - start > 1:
        a, b, c = values[start + (stop - start) // 4], values[(start + stop) // 2], values[stop - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        split = start + _move_forward(values[start:stop], pivot, False)
        if split == start:  # the pivot is the smallest, and there may be many like it
            split += _move_forward(values[start:stop], pivot, True)
            if rank < split:
                break
        start, stop = (start, split) if rank < split else (split, stop)
    following = np.inf
    for value in values[rank + 1 :]:
        following = min(following, value)
    return values[rank], following


@kernel
def _move_forward(values: Floats, pivot: float, with_equal: bool) -> int:
    """Move the values below the pivot to the front, and count them. The loop has no branch to mispredict."""
    count = 0
    for t in range(len(values)):
        value = values[t]
        values[t], values[np.uint64(count)] = values[np.uint64(count)], value
        count += (value < pivot) | (with_equal & (value == pivot))
    return count
