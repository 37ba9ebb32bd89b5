"""Write the files of a feed that differ from those of the feed before it."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tsclean.config import FeedSettings
from tsclean.store.feed.contents import DAILY_TABLES, FEED_TABLES, in_batches, schema_of, zones_of
from tsclean.store.feed.manifest import FeedManifest, month_of
from tsclean.store.files import Files
from tsclean.store.intervals import Zones
from tsclean.store.snapshot import Commit, Snapshot

STAMP = "tsclean_run_id"
"""The key of the Parquet metadata that names the run whose rows a file holds."""
_ROW_GROUP = 262_144
_MONTHS_AT_ONCE = 36
"""Each month that is being written has an open file, and on S3 a buffer of up to 16 MB."""
_EMPTY = "empty"

_MONTH, _DAY = np.timedelta64(1, "M"), np.timedelta64(1, "D")


def last_change(snapshot: Snapshot) -> Commit | None:
    return next((commit for commit in reversed(snapshot.commits) if commit.feed_changed), None)


def tables_of(settings: FeedSettings) -> list[str]:
    return list(FEED_TABLES if settings.intervals else DAILY_TABLES)


def write_feed(
    files: Files,
    snapshot: Snapshot,
    settings: FeedSettings,
    folder: str,
    earlier: FeedManifest | None,
    damaged: Collection[str],
) -> FeedManifest:
    """Write into `folder` all that the `earlier` feed's files, less the `damaged` ones, do not already hold."""
    change = last_change(snapshot)
    assert change
    base = earlier if earlier and earlier.layout == settings.layout and _leads_to(earlier, snapshot) else None
    kept = dict(base.files) if base else {}
    zones: set[str | None] = set()
    if settings.intervals and base and "intervals" in kept:
        zones = {*base.zones, *zones_of(snapshot, base.run + 1)}
        if zones != set(base.zones):  # the type of the stamps changes
            kept = {table: kept[table] for table in DAILY_TABLES}
    elif settings.intervals:
        zones = zones_of(snapshot)

    names = {}
    for table in tables_of(settings):
        writer = _TableWriter(files, snapshot, table, zones, folder, change.run_id)
        if settings.layout == "partitioned":
            names[table] = writer.partitions(kept.get(table, []), base.run if base else 0, damaged)
        elif base and base.run == change.run and table in kept and kept[table][0] not in damaged:
            names[table] = kept[table]
        else:
            names[table] = [writer.whole()]
    known = base.sizes if base else {}
    return FeedManifest(
        run=change.run,
        run_id=change.run_id,
        layout=settings.layout,
        files=names,
        sizes={name: known.get(name) or files.size(name) for each in names.values() for name in each},
        zones=sorted(zones, key=str),
    )


def _leads_to(earlier: FeedManifest, snapshot: Snapshot) -> bool:
    """Whether only nights came after that feed. A remedy can change an id or erase a day without adding a row."""
    later = [commit for commit in snapshot.commits if commit.run >= earlier.run]
    return bool(later) and later[0].run_id == earlier.run_id and not any(commit.remedy for commit in later[1:])


@dataclass(frozen=True)
class _TableWriter:
    files: Files
    snapshot: Snapshot
    table: str
    zones: Zones
    folder: str
    run_id: str

    def whole(self) -> str:
        with ExitStack() as stack:
            writer = self._open(stack, name := f"{self.folder}/{self.table}.parquet")
            for rows, _ in in_batches(self.snapshot, self.table, self.zones):
                if len(rows):
                    writer.write_table(rows, _ROW_GROUP)
        return name

    def partitions(self, earlier: list[str], earlier_run: int, damaged: Collection[str]) -> list[str]:
        """A file for each month that has rows, or one empty file, which gives readers the columns."""
        names = {month_of(name): name for name in earlier}
        stale = {month for month, name in names.items() if name in damaged}
        stale |= self._months_changed_after(earlier_run) if earlier else self._all_months()
        empty = names.pop(_EMPTY, None)
        names = {month: name for month, name in names.items() if month not in stale}
        for months in _consecutive(stale - {_EMPTY}):
            names |= self._write_months(months[0], months[-1])
        if not names and (not empty or _EMPTY in stale):
            with ExitStack() as stack:
                self._open(stack, empty := self._name(_EMPTY))
        return [names[month] for month in sorted(names)] or [str(empty)]

    def _months_changed_after(self, run: int) -> set[str]:
        rows = self.snapshot.table(FEED_TABLES[self.table]).read(self.snapshot.run, None, ["date"], first_run=run + 1)
        return {day.isoformat()[:7] for day in pc.unique(rows["date"]).to_pylist()}

    def _all_months(self) -> set[str]:
        if not (days := self.snapshot.table(FEED_TABLES[self.table]).first_and_last_day()):
            return set()
        return set(map(str, np.arange(np.datetime64(days[0], "M"), np.datetime64(days[1], "M") + _MONTH)))

    def _write_months(self, first: np.datetime64, last: np.datetime64) -> dict[str, str]:
        start, end = np.array([first, last + _MONTH - _DAY], "M8[D]").tolist()
        days: tuple[date, date] = start, end
        writers: dict[str, pq.ParquetWriter] = {}
        with ExitStack() as stack:
            for month, rows in self._rows_by_month(days):
                if month not in writers:
                    writers[month] = self._open(stack, self._name(month))
                writers[month].write_table(rows, _ROW_GROUP)
        return {month: self._name(month) for month in writers}

    def _rows_by_month(self, days: tuple[date, date]) -> Iterator[tuple[str, pa.Table]]:
        for rows, dates in in_batches(self.snapshot, self.table, self.zones, days):
            months = dates.to_numpy().astype("M8[M]")
            for month in np.unique(months):
                yield str(month), rows.filter(months == month)

    def _name(self, month: str) -> str:
        return f"{self.folder}/{self.table}-{month}.parquet"

    def _open(self, stack: ExitStack, name: str) -> pq.ParquetWriter:
        schema = schema_of(self.table, self.zones)
        return stack.enter_context(self.files.parquet_writer(name, schema, {STAMP: self.run_id}))


def _consecutive(months: Collection[str]) -> Iterator[np.ndarray]:
    """The months in stretches without a gap, which are read in one pass each."""
    ordered = np.array(sorted(months), "M8[M]")
    for stretch in np.split(ordered, np.flatnonzero(np.diff(ordered).astype(int) > 1) + 1):
        for first in range(0, len(stretch), _MONTHS_AT_ONCE):
            yield stretch[first : first + _MONTHS_AT_ONCE]
