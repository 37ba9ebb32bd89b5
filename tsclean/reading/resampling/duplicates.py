"""Several rows for one series and time: copies are dropped, the latest revision is kept, and the rest are conflicts."""

from typing import NamedTuple

import numpy as np

from tsclean.arrays import Integers
from tsclean.reading.rows import Rows, run_starts, sort_key


class Deduplicated(NamedTuple):
    kept: Integers
    """A row for each series and time, in order."""
    conflicts: Integers
    """Pairs of rows that disagree: the first pair of each series that has any."""
    repeats: Integers
    """The rows that were dropped."""


def deduplicate(rows: Rows, time: Integers) -> Deduplicated:
    """Keep one row for each series and time. A number is preferred to a blank, unless the blank is a later revision."""
    key = sort_key(rows.series, time)
    order = np.argsort(key, kind="stable")
    starts = run_starts(key[order])
    if len(starts) == len(order):
        return Deduplicated(order, np.empty((0, 2), np.int64), order[:0])
    revision = np.zeros(len(rows)) if rows.revision is None else rows.revision
    sizes = np.diff(starts, append=len(order))
    repeated = np.repeat(sizes > 1, sizes)
    duplicates = order[repeated]
    # NaN sorts last, and of 0.0 and -0.0 the same one must win whatever the order of the rows.
    values = rows.value[duplicates]
    ties = [each[duplicates] for each in (rows.mark,) if each is not None]
    order[repeated] = duplicates[
        np.lexsort((*ties, np.signbit(values), values, -revision[duplicates], key[duplicates]))
    ]
    winner = np.repeat(order[starts], sizes)
    differs = (rows.value[order] != rows.value[winner]) & ~np.isnan(rows.value[order])
    clashes = np.flatnonzero(differs & (revision[order] == revision[winner]))
    firsts = clashes[run_starts(rows.series[order[clashes]])]
    return Deduplicated(order[starts], np.column_stack([winner[firsts], order[firsts]]), order[order != winner])
