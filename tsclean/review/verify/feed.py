"""Compare the feed with the store's tables."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Integers
from tsclean.errors import TscleanError
from tsclean.review.findings import day_keys, look_up
from tsclean.review.verify.mismatch import Mismatch, each_row, in_full
from tsclean.store import Snapshot, Store
from tsclean.store.errors import RESTORE, DamagedFileError
from tsclean.store.feed.contents import DAILY_TABLES, read_rows, schema_of
from tsclean.store.feed.manifest import LATEST, read_manifest
from tsclean.store.intervals import Zones
from tsclean.tables import conformed, is_among

_SERIES_OF_INTERVALS = 20
"""Series whose intervals are compared at a time."""


def differences(stored: pa.Table, fed: pa.Table, file_name: str) -> Iterator[Mismatch]:
    """Where a feed file departs from the store's rows of the same series. The order of the days does not matter."""
    if stored.equals(fed):
        return
    names = pc.unique(stored["series_id"])
    (stored, stored_keys), (fed, fed_keys) = _numbered(stored, names), _numbered(fed, names)
    known, places = look_up(stored_keys, fed_keys)
    yield from each_row(stored.filter(~np.isin(stored_keys, fed_keys)), f"{file_name} lacks this row")
    yield from each_row(fed.filter(~known), f"{file_name} has a row that the store never published")
    stored, fed = stored.take(places), fed.filter(known)
    for column in stored.column_names:
        ours, theirs = stored[column], fed[column]
        equal = pc.equal(ours, theirs).fill_null(False).to_numpy()
        absent = pc.and_(ours.is_null(nan_is_null=True), theirs.is_null(nan_is_null=True)).to_numpy()
        for row in np.flatnonzero(~(equal | absent)):
            problem = f"{file_name} has {column} {in_full(theirs[row].as_py())}, the store {in_full(ours[row].as_py())}"
            yield Mismatch(stored["series_id"][row].as_py(), stored["date"][row].as_py(), problem)


def _numbered(table: pa.Table, names: pa.Array) -> tuple[pa.Table, Integers]:
    """Sorted, with a key for each row: its day, and how many rows of that day come before it."""
    keys = day_keys(table, names)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    return table.take(order), keys << 20 | np.arange(len(keys)) - np.searchsorted(keys, keys)


def feed_readers(store: Store) -> dict[str, "FeedReader"]:
    """A reader for each table of the feed. One of format 1 has no manifest."""
    manifest = read_manifest(store.files, LATEST)
    names = reversed(manifest.files if manifest else DAILY_TABLES)
    is_single = not manifest or manifest.layout == "single"
    return {name: FeedReader(store, name, manifest.zones if manifest else (), is_single) for name in names}


class FeedReader:
    """A table of the feed in either layout, read a few series at a time whatever the order of its rows."""

    def __init__(self, store: Store, name: str, zones: Zones, is_single: bool) -> None:
        self.file_name = f"feed/{name}.parquet" if is_single else f"the feed's {name} table"
        self._name, self._zones, self._schema = name, zones, schema_of(name, zones)
        self._last: dict[tuple[str, int], pa.Table] = {}
        self.unread: dict[str, list[tuple[str, int]]] = defaultdict(list)
        """The files and row groups of each series that has not been taken yet."""
        with _named_if_damaged(self.file_name):
            self._parts = store.feed_parts(name)
        for group in ((name, n) for name, part in self._parts.items() for n in range(part.num_row_groups)):
            with _named_if_damaged(group[0]):
                ids = self._parts[group[0]].read_row_group(group[1], ["series_id"])["series_id"]
            for series in pc.unique(ids).to_pylist():
                self.unread[series].append(group)

    def take(self, names: list[str]) -> pa.Table:
        groups = sorted({group for name in names for group in self.unread.pop(name, ())})
        self._last = {group: self._last[group] if group in self._last else self._read(*group) for group in groups}
        rows = pa.concat_tables([self._schema.empty_table(), *self._last.values()])
        return _with_date(rows.filter(is_among(rows, names)))

    def interval_differences(self, snapshot: Snapshot, names: list[str]) -> Iterator[Mismatch]:
        for some in (names[at : at + _SERIES_OF_INTERVALS] for at in range(0, len(names), _SERIES_OF_INTERVALS)):
            stored = read_rows(snapshot, self._name, some, self._zones).rows
            yield from differences(_with_date(stored), self.take(some), self.file_name)

    def _read(self, name: str, group: int) -> pa.Table:
        with _named_if_damaged(name):
            rows = self._parts[name].read_row_group(group)
            if "event" in self._schema.names and "event" not in rows.column_names:  # a feed of format 1
                rows = rows.append_column("event", pa.repeat(False, len(rows)))
            rows = conformed(rows, self._schema)
        if _with_date(rows)["date"].null_count:
            raise TscleanError(f"{name} is missing or damaged: a row has no date")
        return rows


def _with_date(rows: pa.Table) -> pa.Table:
    return rows if "date" in rows.column_names else rows.append_column("date", rows["timestamp"].cast(pa.date32()))


@contextmanager
def _named_if_damaged(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, pa.ArrowException, DamagedFileError) as error:
        cause = str(error).removesuffix(RESTORE).rstrip(". ")
        raise TscleanError(
            f"{name} is missing or damaged: {cause}. Delete it if it is there, and run a night."
        ) from None
