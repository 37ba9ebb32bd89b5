"""What the queue keeps in memory of a store: its findings and its published load. A night adds only its own rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pyarrow as pa

from tsclean.arrays import Floats, Integers
from tsclean.review.findings import AUDIT_COLUMNS, Findings, finite_or_zero, floats, ordinals
from tsclean.store import Snapshot
from tsclean.store.order import Keys, latest
from tsclean.store.schemas import AUDIT, HISTORY
from tsclean.store.snapshot import without_deleted

DAY_COLUMNS = ["load", "expected", "quality", "deleted"]
"""What the index reads of the history, beside its key and `run`."""

_BLOCK_DAYS = 32
_SERIES_AT_ONCE = 1000


@dataclass(frozen=True)
class DailyLoad:
    """The published load by series key and day, in blocks of days, so that a night copies one or two of them.

    A day without a value is NaN, and one that is not published is zero.
    """

    blocks: Mapping[int, Floats] = field(default_factory=dict)

    def with_days(self, days: pa.Table, series_count: int, *, in_place: bool = False) -> Self:
        series, load = days["series_key"].to_numpy(), floats(days["load"])
        number, column = np.divmod(ordinals(days["date"]), _BLOCK_DAYS)
        order = np.argsort(number, kind="stable")
        blocks = dict(self.blocks)
        for rows in np.split(order, np.flatnonzero(np.diff(number[order])) + 1) if len(order) else ():
            block = int(number[rows[0]])
            if not (in_place and block in blocks):
                before, blocks[block] = blocks.get(block), np.zeros((series_count, _BLOCK_DAYS))
                if before is not None:
                    blocks[block][: len(before)] = before
            blocks[block][series[rows], column[rows]] = load[rows]
        return type(self)(blocks)

    def of_series(self, key: int, first: int, last: int) -> Floats:
        """One series' load between two ordinal days, both included."""
        load = np.full(last - first + 1, np.nan)
        for start, block in self._between(first, last):
            if key < len(block):
                load[start - first : start - first + block.shape[1]] = block[key]
        return load

    def totals(self, first: int, last: int, series_count: int) -> tuple[Floats, Integers]:
        """Each series' sum of |load| from `first` to `last`, and its number of days without a value."""
        energy, missing = np.zeros(series_count), np.zeros(series_count, np.int64)
        for _, block in self._between(first, last):
            sums = np.abs(block).sum(axis=1)
            gaps = np.flatnonzero(~np.isfinite(sums))
            sums[gaps] = np.abs(finite_or_zero(block[gaps])).sum(axis=1)
            energy[: len(block)] += sums
            missing[gaps] += np.isnan(block[gaps]).sum(axis=1)
        return energy, missing

    def missing(self, first: int, last: int) -> Integers:
        """How many series have no value on each day from `first` to `last`."""
        counts = np.zeros(last - first + 1, np.int64)
        for start, block in self._between(first, last):
            counts[start - first : start - first + block.shape[1]] = np.isnan(block).sum(axis=0)
        return counts

    def _between(self, first: int, last: int) -> Iterator[tuple[int, Floats]]:
        for number in range(first // _BLOCK_DAYS, last // _BLOCK_DAYS + 1):
            if (block := self.blocks.get(number)) is not None:
                start = number * _BLOCK_DAYS
                yield max(first, start), block[:, max(0, first - start) : last - start + 1]


@dataclass(frozen=True)
class StoreIndex:
    findings: Findings
    load: DailyLoad

    @classmethod
    def read(cls, snapshot: Snapshot, keys: Keys, series_count: int) -> Self:
        """Of the series with these keys, which are all below `series_count`."""
        findings = Findings.none().with_audit(snapshot.table(AUDIT).read(snapshot.run, keys, AUDIT_COLUMNS))
        load = DailyLoad()
        for start in range(0, len(keys), _SERIES_AT_ONCE):
            rows = snapshot.table(HISTORY).read(snapshot.run, keys[start : start + _SERIES_AT_ONCE], DAY_COLUMNS)
            days = without_deleted(latest(rows, HISTORY.key))
            findings, load = findings.with_days(days), load.with_days(days, series_count, in_place=True)
        pa.default_memory_pool().release_unused()
        return cls(findings, load)

    def extended(self, audit: pa.Table, history: pa.Table, series_count: int) -> Self:
        """With the rows of later runs, none of which deleted anything."""
        days = latest(history, HISTORY.key)
        return type(self)(self.findings.with_audit(audit).with_days(days), self.load.with_days(days, series_count))
