"""Replay the audit log of the intervals, and check that each day is the sum of its intervals."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.arrays import Mask, same
from tsclean.review.findings import floats
from tsclean.review.verify.mismatch import Mismatch, each_row
from tsclean.store import Snapshot
from tsclean.store.intervals import unpacked
from tsclean.store.schemas import INTERVAL_AUDIT, INTERVALS
from tsclean.vocabulary import Action

_SERIES_AT_ONCE = 20
"""Years of quarter hours are too many rows for a whole batch of series."""
_SUM_TOLERANCE = 1e-9
"""Of the sum of the intervals' sizes: a few hundred additions in another order round differently."""


def unexplained_intervals(snapshot: Snapshot, names: list[str], days: pa.Table) -> Iterator[Mismatch]:
    if not snapshot.table(INTERVALS).names:
        return
    for start in range(0, len(names), _SERIES_AT_ONCE):
        some = names[start : start + _SERIES_AT_ONCE]
        intervals = unpacked(snapshot.latest(INTERVALS, some, ["series_id", "timestamp", "load", "raw_load"]))
        yield from _wrong_sums(intervals, days)
        yield from _unaudited(intervals, snapshot.latest(INTERVAL_AUDIT, some))


def _wrong_sums(intervals: pa.Table, days: pa.Table) -> Iterator[Mismatch]:
    """A day that has no load may still have some intervals."""
    sized = intervals.append_column("size", pc.abs(intervals["load"]))
    sums = sized.group_by(tables.KEY).aggregate([("load", "sum"), ("size", "sum")])
    both = sums.join(days.select([*tables.KEY, "load"]), tables.KEY).sort_by(
        [(name, "ascending") for name in tables.KEY]
    )
    load, total = floats(both["load"]), floats(both["load_sum"])
    close = np.abs(load - total) <= _SUM_TOLERANCE * floats(both["size_sum"])
    yield from each_row(both.filter(~close & ~np.isnan(load)), "the load is not the sum of the day's intervals")


def _unaudited(intervals: pa.Table, audit: pa.Table) -> Iterator[Mismatch]:
    """A stamp can occur twice on a day of 25 hours, so an interval is known by its position in the day."""
    starts = np.flatnonzero(np.r_[True, _differs(intervals["series_id"]) | _differs(intervals["date"])])
    positions = np.arange(len(intervals)) - np.repeat(starts, np.diff(starts, append=len(intervals)))
    key = [*tables.KEY, "position"]
    changes = audit.filter(pc.is_in(audit["action"], pa.array([Action.REPLACED.value, Action.FILLED.value])))
    both = intervals.append_column("position", pa.array(positions, pa.int32())).join(
        changes.select([*key, "action", "value"]), key
    )
    replayed = np.where(both["action"].is_valid().to_numpy(), floats(both["value"]), floats(both["raw_load"]))
    wrong = both.filter(~same(floats(both["load"]), replayed)).group_by(tables.KEY).aggregate([])
    yield from each_row(wrong, "an interval differs from what its reading and the audit log give")


def _differs(column: pa.ChunkedArray) -> Mask:
    return np.asarray(pc.not_equal(column[1:], column[:-1]).to_numpy(), bool)
