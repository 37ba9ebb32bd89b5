"""The store keeps a day's intervals as one row of lists. These functions turn that form into a row per interval."""

from collections.abc import Collection
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.store.schemas import INTERVAL_AUDIT, INTERVALS
from tsclean.store.snapshot import Snapshot

MICROSECONDS = 1_000_000

_DAY_ROWS = pa.schema(field for field in INTERVALS.schema if field.name not in ("series_key", "run", "deleted"))
INTERVAL_ROWS = pa.schema(
    field.with_type(field.type.value_type) if pa.types.is_list(field.type) else field for field in _DAY_ROWS
)

Zones = Collection[str | None]


def interval_table(rows: pa.Table, zones: Zones | None = None) -> pa.Table:
    """Rows of the store's `intervals` as `tables.INTERVALS`. `zones` are those of all series that share the table."""
    return _public(unpacked(rows), tables.INTERVALS, zones)


def interval_audit_table(rows: pa.Table, zones: Zones | None = None) -> pa.Table:
    """Rows of the store's `interval_audit` as `tables.INTERVAL_AUDIT`."""
    return _public(rows, tables.INTERVAL_AUDIT, zones)


def intervals_of_day(snapshot: Snapshot, series_id: str, day: date) -> tuple[pa.Table, pa.Table]:
    """The day's published intervals, and their audit rows by time, oldest first. Both are empty for a daily source."""
    rows = snapshot.latest(INTERVALS, [series_id], start=day, end=day)
    audit = snapshot.log(INTERVAL_AUDIT, [series_id], start=day, end=day)
    zones = rows["timezone"].to_pylist()
    return interval_table(rows, zones), interval_audit_table(audit, zones)


def unpacked(rows: pa.Table) -> pa.Table:
    """A row per interval, with those columns of `INTERVAL_ROWS` that `rows` has."""
    days = np.repeat(np.arange(len(rows)), pc.list_value_length(rows["timestamp"]).fill_null(0).to_numpy())

    def column(field: pa.Field) -> pa.Array | pa.ChunkedArray:
        values = rows[field.name]
        if not pa.types.is_list(values.type):
            return values.take(days)
        if not values.null_count:
            return pc.list_flatten(values)
        given = values.is_valid().to_numpy()[days]  # a day's list is null if all of its values would be
        return pc.list_flatten(values).take(pa.array(np.cumsum(given) - 1, mask=~given))

    return pa.table({field.name: column(field) for field in INTERVAL_ROWS if field.name in rows.column_names})


def packed(intervals: pa.Table) -> pa.Table:
    """The reverse of `unpacked`, for intervals in the order of series and time."""
    if not len(intervals):
        return _DAY_ROWS.empty_table()
    steps = [pc.not_equal(intervals[name][1:], intervals[name][:-1]).to_numpy() for name in tables.KEY]
    offsets = np.flatnonzero(np.r_[True, steps[0] | steps[1], True])

    def column(field: pa.Field) -> pa.Array:
        values = intervals[field.name].combine_chunks()
        if not pa.types.is_list(field.type):
            return values.take(offsets[:-1])
        if values.null_count == len(values) and field.name not in tables.INTERVALS.names:
            return pa.nulls(len(offsets) - 1, field.type)
        return pa.ListArray.from_arrays(offsets.astype(np.int32), values)

    return pa.table(list(map(column, _DAY_ROWS)), schema=_DAY_ROWS)


def _public(rows: pa.Table, schema: pa.Schema, zones: Zones | None) -> pa.Table:
    schema = tables.in_zones(schema, pc.unique(rows["timezone"]).to_pylist() if zones is None else zones)
    stamps = pc.multiply(rows["timestamp"], MICROSECONDS)
    return pa.table([stamps if name == "timestamp" else rows[name] for name in schema.names], schema.names).cast(schema)
