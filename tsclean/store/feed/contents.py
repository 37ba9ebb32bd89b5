"""The rows of the feed's tables, read from a snapshot in batches that fit in memory."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.store.intervals import Zones, interval_audit_table, interval_table
from tsclean.store.schemas import AUDIT, HISTORY, INTERVAL_AUDIT, INTERVALS
from tsclean.store.snapshot import Snapshot, without_deleted
from tsclean.store.table import BATCH

# Each audit log goes first, so that no reader sees a changed value before its audit row.
DAILY_TABLES = {"audit": AUDIT, "cleaned": HISTORY}
INTERVAL_TABLES = {"interval_audit": INTERVAL_AUDIT, "intervals": INTERVALS}
FEED_TABLES = INTERVAL_TABLES | DAILY_TABLES
"""The store's table behind each table of the feed."""

_USUAL_DAYS = 730
_INTERVALS_A_DAY = 48


class DatedRows(NamedTuple):
    rows: pa.Table
    dates: pa.ChunkedArray
    """Each row's day on its series' own clock."""


def schema_of(table: str, zones: Zones) -> pa.Schema:
    if table in DAILY_TABLES:
        return tables.AUDIT if table == "audit" else tables.CLEANED
    return tables.in_zones(tables.INTERVALS if table == "intervals" else tables.INTERVAL_AUDIT, zones)


def zones_of(snapshot: Snapshot, first_run: int = 0, series: Collection[str] | None = None) -> set[str | None]:
    """The time zones of the intervals that runs from `first_run` on have stored. None stands for a local clock."""
    table, zones = snapshot.table(INTERVALS), set()
    for keys in table.key_batches() if series is None else [snapshot.keys(series)]:
        rows = table.read(snapshot.run, keys, ["timezone", "deleted"], since=0, first_run=first_run)
        zones.update(pc.unique(without_deleted(rows)["timezone"]).to_pylist())
    return zones


def read_rows(
    snapshot: Snapshot, table: str, series: Collection[str], zones: Zones, days: tuple[date, date] | None = None
) -> DatedRows:
    start, end = days or (None, None)
    if table == "intervals":
        stored = snapshot.latest(INTERVALS, series, start=start, end=end)
        lengths = pc.list_value_length(stored["timestamp"]).fill_null(0).to_numpy()
        return DatedRows(interval_table(stored, zones), stored["date"].take(np.repeat(np.arange(len(stored)), lengths)))
    if table == "interval_audit":
        stored = snapshot.log(INTERVAL_AUDIT, series, start=start, end=end)
        return DatedRows(interval_audit_table(stored, zones), stored["date"])
    rows = (snapshot.cleaned if table == "cleaned" else snapshot.audit)(series, start=start, end=end)
    return DatedRows(rows, rows["date"])


def in_batches(
    snapshot: Snapshot, table: str, zones: Zones, days: tuple[date, date] | None = None
) -> Iterator[DatedRows]:
    """All series, in batches of about the same number of rows. The next is read while the caller deals with one."""
    rows_each = ((days[1] - days[0]).days + 1 if days else _USUAL_DAYS) * (
        _INTERVALS_A_DAY if table == "intervals" else 1
    )
    size = max(BATCH * _USUAL_DAYS // rows_each, 1)
    names = list(chain.from_iterable(snapshot.batches())) if snapshot.table(FEED_TABLES[table]).names else []
    with ThreadPoolExecutor(1) as ahead:
        coming = None
        for first in range(0, len(names), size):
            ready, coming = coming, ahead.submit(read_rows, snapshot, table, names[first : first + size], zones, days)
            if ready:
                yield ready.result()
        if coming:
            yield coming.result()
