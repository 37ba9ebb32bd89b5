"""How rows lie in a table's Parquet files, so that a read of some series, days or runs can skip the rest."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tsclean.arrays import Integers, Mask
from tsclean.store.errors import RESTORE, DamagedFileError
from tsclean.store.files import Files
from tsclean.store.order import Keys
from tsclean.tables import conformed

ROW_GROUP = 16_384
"""Small enough that one series is read in milliseconds, large enough that a fleet's footer stays small."""
_SMALLER_GROUPS = {"record": 16, "timezone": 4096}
"""By a column that marks wide rows: a run's record has kilobytes, and so has a day of intervals."""

RECENT_DAYS = 64
"""The newest days have row groups of their own. They cover the two months of the feed that a night usually writes."""
BAND_DAYS = 400
"""So has each stretch of this many days before them. The first one covers what a night's models read."""
MIN_ROWS_TO_SPLIT = 8192

UNKNOWN = 2**31
_SEARCHED = ("series_key", "date", "run")
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Footer:
    metadata: pq.FileMetaData
    ranges: dict[str, Integers]
    """The lowest and highest series key, day and run of each row group, or ±`UNKNOWN`."""


@dataclass(frozen=True)
class Selection:
    """The rows to read: sorted series keys, or None for all, and the first and last value of other columns."""

    keys: Keys | None
    bounds: dict[str, tuple[int, int]]

    def groups(self, footer: Footer) -> list[int]:
        wanted = np.ones(footer.metadata.num_row_groups, bool)
        for name, (first, last) in self.bounds.items():
            wanted &= (footer.ranges[name][:, 1] >= first) & (footer.ranges[name][:, 0] <= last)
        if self.keys is not None:
            lowest, highest = footer.ranges["series_key"].T
            wanted &= np.searchsorted(self.keys, lowest) < np.searchsorted(self.keys, highest, "right")
        return list(np.flatnonzero(wanted).tolist())

    def rows(self, rows: pa.Table) -> pa.Table:
        keep: Mask = np.ones(len(rows), bool)
        for name, (first, last) in self.bounds.items():
            values = rows[name].cast(pa.int32()).to_numpy()
            keep &= (values >= first) & (values <= last)
        if self.keys is not None:
            keep &= np.isin(rows["series_key"].to_numpy(), self.keys)
        return rows if keep.all() else rows.filter(keep)


def day_number(day: date) -> int:
    return (day - _EPOCH).days


def day_of(number: int) -> date:
    return _EPOCH + timedelta(days=number)


def append(writer: pq.ParquetWriter, rows: pa.Table) -> None:
    """Write rows in their order, but those of each band of days together."""
    if not len(rows):
        return
    rows = conformed(rows, writer.schema)
    size = min(_SMALLER_GROUPS.get(name, ROW_GROUP) for name in rows.column_names)
    if len(rows) < MIN_ROWS_TO_SPLIT or not {"series_key", "date"} <= set(rows.column_names):
        writer.write_table(rows, size)
        return
    days = rows["date"].cast(pa.int32()).to_numpy()
    age = days.max() - days
    bands = np.where(age < RECENT_DAYS, 0, 1 + age // BAND_DAYS)
    for band in np.flatnonzero(np.bincount(bands))[::-1]:
        writer.write_table(rows.filter(bands == band), size)


def read_footer(files: Files, name: str) -> Footer:
    """Each shard of a night reads the same footers, so those of local files are kept until the file changes."""
    try:
        if not files.is_local:
            return _footer(files, name)
        status = Path(files.path(name)).stat()
        return _local_footer(files.location, name, (status.st_ino, status.st_size, status.st_ctime_ns))
    except FileNotFoundError:
        raise _missing(files, name) from None


def read_groups(files: Files, name: str, footer: Footer, groups: list[int], schema: pa.Schema) -> pa.Table:
    try:
        with files.decoding(name):
            return conformed(files.parquet(name, footer.metadata).read_row_groups(groups, schema.names), schema)
    except FileNotFoundError:
        raise _missing(files, name) from None


@lru_cache(256)
def _local_footer(location: str, name: str, _version: tuple[int, ...]) -> Footer:
    return _footer(Files(location), name)


def _footer(files: Files, name: str) -> Footer:
    metadata = files.parquet(name).metadata
    ranges = {column: np.tile([-UNKNOWN, UNKNOWN], (metadata.num_row_groups, 1)) for column in _SEARCHED}
    places = {column: place for place, column in enumerate(metadata.schema.names) if column in _SEARCHED}
    for number in range(metadata.num_row_groups):
        group = metadata.row_group(number)
        for column, place in places.items():
            statistics = group.column(place).statistics
            if statistics and statistics.has_min_max:
                ranges[column][number] = statistics.min_raw, statistics.max_raw
    return Footer(metadata, ranges)


def _missing(files: Files, name: str) -> DamagedFileError:
    return DamagedFileError(f"{files.path(name)} is missing. {RESTORE}")
