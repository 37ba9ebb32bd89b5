"""The types of the NumPy arrays that the package passes around, and a few operations on them."""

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


def same(these: Any, those: Any) -> Any:
    """Equality of numbers or arrays, in which an absent value equals an absent value."""
    return (these == those) | ((these != these) & (those != those))
