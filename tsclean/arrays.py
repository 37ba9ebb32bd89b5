"""The types of the NumPy arrays that the package passes around, and a few operations on them."""

from math import modf
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def last_rows(keys: Integers) -> Integers:
    """The position of the last row that has each key, in ascending order of the keys."""
    order = np.argsort(keys, kind="stable")
    return np.compress(is_last(keys[order]), order)


def is_last(sorted_keys: Integers) -> Mask:
    """Which rows are the last to have their key."""
    last = np.ones(len(sorted_keys), dtype=bool)
    last[:-1] = sorted_keys[1:] != sorted_keys[:-1]
    return last


def quantile(values: Floats, share: float) -> float:
    """As `np.nanquantile`, and NaN if there is no number. On 140 days, NumPy's takes over ten times as long."""
    present = values[values == values]
    if not len(present):
        return np.nan
    part, below = modf(share * (len(present) - 1))
    present.partition((int(below), int(below) + (part > 0)))
    low = float(present[int(below)])
    return low * (1 - part) + part * float(present[int(below) + 1]) if part else low


def median(values: Floats) -> float:
    """Of the values that are not NaN."""
    return quantile(values, 0.5)


def same(these: Any, those: Any) -> Any:
    """Equality of numbers or arrays, in which an absent value equals an absent value."""
    return (these == those) | ((these != these) & (those != those))
