"""Several rows for one series and time: copies collapse, a later revision wins, and the rest are conflicts."""

from typing import NamedTuple

import numpy as np

from tsclean.arrays import Integers
from tsclean.reading.rows import Rows, run_starts, sort_key


class Settled(NamedTuple):
    kept: Integers
    """A row for each series and time, in order."""
    conflicts: Integers
    """Pairs of rows that disagree: the first pair of each series that has any."""
    repeats: Integers
    """The rows that were dropped."""


def settle(rows: Rows, time: Integers) -> Settled:
    """A blank does not contradict a number, unless it is the later revision."""
    key = sort_key(rows.series, time)
    order = np.argsort(key, kind="stable")
    starts = run_starts(key[order])
    if len(starts) == len(order):
        return Settled(order, np.empty((0, 2), np.int64), order[:0])
    revision = np.zeros(len(rows)) if rows.revision is None else rows.revision
    sizes = np.diff(starts, append=len(order))
    repeated = np.repeat(sizes > 1, sizes)
    rivals = order[repeated]
    # NaN sorts last, and of 0.0 and -0.0 the same one must win whatever the order of the rows.
    values = rows.value[rivals]
    order[repeated] = rivals[np.lexsort((np.signbit(values), values, -revision[rivals], key[rivals]))]
    winner = np.repeat(order[starts], sizes)
    differs = (rows.value[order] != rows.value[winner]) & ~np.isnan(rows.value[order])
    clashes = np.flatnonzero(differs & (revision[order] == revision[winner]))
    firsts = clashes[run_starts(rows.series[order[clashes]])]
    return Settled(order[starts], np.column_stack([winner[firsts], order[firsts]]), order[order != winner])
