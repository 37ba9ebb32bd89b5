"""Operations on arrays of consecutive days."""

from collections.abc import Sequence
from datetime import date
from typing import TypeVar

import numpy as np

from tsclean.arrays import Floats, Mask

Array = TypeVar("Array", Floats, Mask)


def spans_of(mask: Mask) -> list[tuple[int, int]]:
    """The (start, stop) of each span of consecutive true days."""
    if not np.count_nonzero(mask):
        return []
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def lagged(values: Array, days: int = 1) -> Array:
    """The value `days` earlier (later, if negative), repeating the ends. The days are the last axis."""
    result, kept = np.empty_like(values), max(values.shape[-1] - abs(days), 0)
    if days < 0:
        result[..., :kept], result[..., kept:] = values[..., -days:], values[..., -1:]
    else:
        result[..., days:], result[..., :days] = values[..., :kept], values[..., :1]
    return result


def aligned(starts: Sequence[date], series: Sequence[Floats], fill: float) -> tuple[Floats, list[int]]:
    """A table with a row for each series and a column for each day from the earliest, and each row's first column."""
    first = min(starts)
    offsets = [(start - first).days for start in starts]
    table = np.full((len(series), max(at + len(values) for at, values in zip(offsets, series, strict=True))), fill)
    for row, at, values in zip(table, offsets, series, strict=True):
        row[at : at + len(values)] = values
    return table, offsets
