"""Compare the feed with the store's tables."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.arrays import Integers
from tsclean.errors import TscleanError
from tsclean.review.findings import day_keys, look_up
from tsclean.review.verify.mismatch import Mismatch, each_row, in_full
from tsclean.store import Store
from tsclean.store.table import conformed
from tsclean.tables import is_among

_SCHEMAS = {"cleaned": tables.CLEANED, "audit": tables.AUDIT}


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


class FeedReader:
    """A feed file, read a few series at a time whatever the order of its rows."""

    def __init__(self, store: Store, name: Literal["cleaned", "audit"]) -> None:
        self.file_name, self._schema = f"feed/{name}.parquet", _SCHEMAS[name]
        self._last: dict[int, pa.Table] = {}
        try:
            self._file = store.open_feed(name)
            groups = (self._file.read_row_group(n, ["series_id"]) for n in range(self._file.num_row_groups))
            self.unread = [set(pc.unique(group["series_id"]).to_pylist()) for group in groups]
        except (OSError, KeyError, pa.ArrowException) as error:
            raise self._damaged(error) from None

    def take(self, names: list[str]) -> pa.Table:
        groups = [number for number, unread in enumerate(self.unread) if not unread.isdisjoint(names)]
        self._last = {number: self._last[number] if number in self._last else self._read(number) for number in groups}
        for number in groups:
            self.unread[number].difference_update(names)
        rows = pa.concat_tables([self._schema.empty_table(), *self._last.values()])
        return rows.filter(is_among(rows, names))

    def _read(self, group: int) -> pa.Table:
        try:
            rows = self._file.read_row_group(group)
            if "event" in self._schema.names and "event" not in rows.column_names:  # a feed of format 1
                rows = rows.append_column("event", pa.repeat(False, len(rows)))
            rows = conformed(rows, self._schema)
        except (OSError, KeyError, pa.ArrowException) as error:
            raise self._damaged(error) from None
        if rows["date"].null_count:
            raise self._damaged("a row has no date")
        return rows

    def _damaged(self, cause: object) -> TscleanError:
        return TscleanError(f"{self.file_name} is missing or damaged: {cause}")
