"""The series and the day or interval of each cell of a pandas table of load, so that results can be put back."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Integers
from tsclean.reading.columns.layout import Layout
from tsclean.reading.columns.marks import MarkCodes
from tsclean.reading.columns.profile import Columns
from tsclean.reading.formats.dataframe import Frame, frame_table
from tsclean.reading.parsing.dates import DAY, NO_OFFSET, NO_STAMP
from tsclean.reading.parsing.readings import ParseLog, TableParser, is_in_range
from tsclean.reading.remarks import Remarks
from tsclean.reading.resampling.amounts import register_lag
from tsclean.reading.resampling.slots import slotted, snapped
from tsclean.reading.resampling.timezones import LocalisedRows, Timing, place, to_instants
from tsclean.reading.rows import Rows, sort_key
from tsclean.sources import LoadSource


@dataclass(frozen=True)
class LoadForm:
    """What the reader decided about a table of load."""

    source: LoadSource
    layout: Layout
    timing: Timing
    zones: Mapping[str, str]
    """The time zone of each series that has one of its own."""
    registers: Collection[str]

    def zone_of(self, name: str) -> str | None:
        return self.zones.get(name, self.timing.zone) if self.timing.step < DAY or self.timing.zone else None


class SeriesCells(NamedTuple):
    """Parallel arrays for the cells of one series that have a real date and time."""

    position: Integers
    """In `LoadCells.readings`, flattened."""
    start: Integers
    """The instant at which the cell's interval starts, or the midnight of its day. Seconds since 1970."""
    length: Integers
    parts: Integers
    """How many readings of different times make up the interval."""


class LoadCells(NamedTuple):
    readings: Floats
    """A row for each of the table's, and a column for each of load. Tariffs that are summed make one."""
    columns: list[int]
    """The positions of those columns in the table. A level of the index has a negative one."""
    series: dict[str, SeriesCells]


def locate_cells(frame: Frame, form: LoadForm) -> LoadCells:
    """Parse the table again, as it was read. A register's reading gets the interval that it ends."""
    table = frame_table(frame, "load")
    parser = TableParser(Columns(table, form.source), form.layout, form.source, Remarks(), ParseLog({}, MarkCodes()))
    codes: dict[str, int] = {}
    batches = []
    for count, (_, names, rows) in parser.cells():
        series = np.array([codes.setdefault(name, len(codes)) for name in names])[rows.series]
        batches.append(replace(rows, series=series)[np.arange(len(rows)).reshape(-1, count).T.ravel()])
    rows = Rows.joined(batches)
    dated = np.flatnonzero(is_in_range(rows.stamp))
    dated = dated[np.argsort(rows.series[dated], kind="stable")]
    positions = np.split(dated, np.searchsorted(rows.series[dated], np.arange(1, len(codes))))
    first = len(table.schema.names) - (frame.shape[1] if frame.ndim == 2 else 0)
    return LoadCells(
        rows.value.reshape(len(frame), -1),
        [table.schema.get_field_index(name) - first for name in form.layout.values],
        {name: _series_cells(rows[own], own, name, form) for name, own in zip(codes, positions, strict=True)},
    )


def _series_cells(rows: Rows, position: Integers, name: str, form: LoadForm) -> SeriesCells:
    timing = replace(form.timing, zone=form.zone_of(name))
    placed = place(rows, timing)
    exists = placed.instant != NO_STAMP
    placed, position = placed.where(exists), position[exists]
    start, length, parts = placed.instant, np.full(len(position), timing.step), np.ones(len(position), np.int64)
    if timing.step < DAY and len(position):
        start, length, parts = _intervals(_with_both_repeated_hours(placed, timing), timing)
    return SeriesCells(position, start - register_lag(rows, timing) * (name in form.registers), length, parts)


def _with_both_repeated_hours(placed: LocalisedRows, timing: Timing) -> LocalisedRows:
    """`place` tells the two hours of the autumn clock change apart by their readings. A blank gets the spare one."""
    if timing.zone is None or timing.in_utc:
        return placed
    rows, instant, local = placed
    is_blank = np.isnan(rows.value)
    order = np.lexsort((is_blank, instant))
    spare = order[1:][np.diff(instant[order]) == 0]
    spare = spare[is_blank[spare] & (rows.offsets[spare] == NO_OFFSET)]
    instant = instant.copy()
    instant[spare] = to_instants(local[spare], timing.zone, later=True)
    return LocalisedRows(rows, instant, local)


def _intervals(placed: LocalisedRows, timing: Timing) -> tuple[Integers, Integers, Integers]:
    """Each row's `start`, `length` and `parts`."""
    _, distinct, copy_of = np.unique(placed.instant, return_index=True, return_inverse=True)
    placed = snapped(placed.take(distinct), timing)
    days = slotted(placed, timing).days
    day = np.searchsorted(sort_key(days.series, days.midnight), sort_key(placed.rows.series, placed.local // DAY * DAY))
    start = placed.instant - (placed.instant - days.start[day]) % days.step[day]
    _, interval, parts = np.unique(start, return_inverse=True, return_counts=True)
    return start[copy_of], days.step[day][copy_of], parts[interval][copy_of]
