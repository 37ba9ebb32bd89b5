"""Sort rows by key and run, and find the latest row of each key."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsclean.arrays import Mask, is_last

Keys = NDArray[np.int32]


def in_order(rows: pa.Table, key: Sequence[str], ranks: Keys | None = None) -> tuple[pa.Table, Mask]:
    """Sort by key and run, and mark the last row of each key. `ranks` maps a series key to its sort position."""
    order, last = _order(rows, key, ranks)
    return _taken(rows, order), last


def latest(rows: pa.Table, key: Sequence[str], ranks: Keys | None = None) -> pa.Table:
    """The last row of each key, in order."""
    order, last = _order(rows, key, ranks)
    return _taken(rows, order[last])


def _order(rows: pa.Table, key: Sequence[str], ranks: Keys | None) -> tuple[NDArray[np.intp], Mask]:
    if not len(rows):
        return np.zeros(0, np.intp), np.zeros(0, bool)
    # One integer a row: the files are sorted already, and a merge sort on it is ten times as quick as Arrow's.
    packed = np.zeros(len(rows), np.int64)
    for name in [*key, "run"]:
        column = pc.equal(rows[name], "temperature") if name == "variable" else rows[name]
        digits = column.cast(pa.int32()).to_numpy()
        if name == "series_key" and ranks is not None:
            digits = ranks[digits]
        low = int(digits.min())
        base = int(digits.max()) - low + 1
        packed = packed * base + (digits - low)
    order = np.argsort(packed, kind="stable")
    return order, is_last(packed[order] // base)


def _taken(rows: pa.Table, order: NDArray[np.intp]) -> pa.Table:
    return rows if np.array_equal(order, np.arange(len(rows))) else rows.take(order)
