"""Resampled rows as the Arrow tables that the reader returns."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from tsclean.arrays import Integers
from tsclean.reading.columns.marks import SourceMark
from tsclean.reading.parsing.dates import DAY, MINUTE
from tsclean.reading.resampling.grid import GridRows
from tsclean.reading.rows import Rows, sort_key


def daily_table(days: Mapping[str, Rows], names: Sequence[str], marks: Sequence[SourceMark]) -> pa.Table:
    """The quantities side by side, over the days that any of them has. `names` are those of the rows' series."""
    keys = Rows.joined(list(days.values()))
    columns: dict[str, pa.Array] = {}
    if len(days) > 1:
        key, first = np.unique(sort_key(keys.series, keys.stamp), return_index=True)
        keys = keys[first]
        for name, rows in days.items():
            values = np.full(len(key), np.nan)
            values[np.searchsorted(key, sort_key(rows.series, rows.stamp))] = rows.value
            columns[name] = pa.array(values, from_pandas=True)
    elif days:
        columns = _readings(next(iter(days)), keys, DAY, marks)
    return pa.table(_keys(names, keys.series, keys.stamp) | columns)


def interval_table(
    quantity: str, grid: GridRows, names: Sequence[str], marks: Sequence[SourceMark], zone: str | None, *, naive: bool
) -> pa.Table:
    rows = grid.rows
    local = rows.stamp + rows.offsets
    times = {
        "period": pa.array(rows.period, pa.int16()),
        "timestamp": pa.array(local, pa.timestamp("s")) if naive else pa.array(rows.stamp, pa.timestamp("s", "UTC")),
        "minute": pa.array((local - grid.midnight) // MINUTE, pa.int16()),
        "minutes": pa.array(grid.step // MINUTE, pa.int16()),
        "timezone": pa.repeat(pa.scalar(zone, pa.string()), len(rows)),
    }
    return pa.table(_keys(names, rows.series, grid.midnight) | times | _readings(quantity, rows, grid.step, marks))


def _keys(names: Sequence[str], series: Integers, midnight: Integers) -> dict[str, pa.Array]:
    return {
        "series_id": pa.array(names, pa.string()).take(series),
        "date": pa.array((midnight // DAY).astype(np.int32), pa.date32()),
    }


def _readings(quantity: str, rows: Rows, step: Integers | int, marks: Sequence[SourceMark]) -> dict[str, pa.Array]:
    is_total = rows.spans > step
    columns = {quantity: pa.array(np.where(is_total, np.nan, rows.value), from_pandas=True)}
    if len(marks) > 1:
        codes = np.zeros(len(rows), np.int64) if rows.mark is None else rows.mark
        columns["mark"] = pa.array([mark.text or None for mark in marks], pa.string()).take(codes)
        columns["marked"] = pa.array([mark.meaning for mark in marks], pa.string()).take(codes)
    if is_total.any():
        columns["total"] = pa.array(rows.value, mask=~is_total)
        columns["span"] = pa.array(rows.spans // step, pa.int32(), mask=~is_total)
    return columns
