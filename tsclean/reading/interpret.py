"""From a table's cells to rows of readings, a batch at a time."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.errors import InputError
from tsclean.reading import names
from tsclean.reading.columns import Columns
from tsclean.reading.dates import (
    DAY, NO_OFFSET, NO_STAMP, Integers, Stamps, date_order, day_text, parse_stamps, parse_times,
)  # fmt: skip
from tsclean.reading.layout import DETECT_POINTER, Layout, time_in_header
from tsclean.reading.limits import FIRST_YEAR, LAST_YEAR
from tsclean.reading.numbers import decimal_mark, is_blank, parse_numbers, units_in
from tsclean.reading.raw import Batch, RawTable, as_text, distinct
from tsclean.reading.remarks import Remarks, listed, quoted
from tsclean.reading.rows import NO_PERIOD, Floats, Mask, Rows
from tsclean.sources import DatedSource

SHARED = ""
"""The series of a temperature or a regressor that serves all."""

_EARLIEST, _LATEST = (np.datetime64(str(year), "s").astype(np.int64) for year in (FIRST_YEAR, LAST_YEAR + 1))
_MOST_PERIODS = 300
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[\ufffd¡-¯±´-¹»-¿×÷ÐÞðþ‚ƒ„†‡ˆ‰‹›˜™]|[²³][a-z]")
"""What another alphabet looks like when it is read as Western European."""


class Piece(NamedTuple):
    """One batch's readings of one quantity."""

    quantity: str
    names: list[str]
    rows: Rows


class Interpreter:
    """Reads one table. `problems` gets the first unreadable row of each series, and such rows are left out."""

    def __init__(
        self, columns: Columns, layout: Layout, source: DatedSource, remarks: Remarks, problems: dict[str, str]
    ) -> None:
        self.table, self.layout, self.source, self.remarks, self.problems = (
            columns.table,
            layout,
            source,
            remarks,
            problems,
        )
        self.side = layout.side
        self.has_hour_24 = False
        self.cell_units: set[str] = set()
        self._mark = decimal_mark(self.table, layout.values, source, remarks)
        self._has_periods = layout.time is not None and _are_periods(columns, layout.time)
        self._has_dated_revisions = layout.revision is not None and columns.kinds[layout.revision] == "date"
        dated = self.table if layout.date else RawTable.holding(self.table.name, pa.table({"header": layout.values}))
        self._order = (
            "year-first" if len(layout.date) == 3 else date_order(dated, (*layout.date, "header")[0], source, remarks)
        )
        if layout.revision and self._has_dated_revisions:
            self._revision_order = date_order(self.table, layout.revision, source, remarks, self._order)

    def pieces(self) -> Iterator[Piece]:
        layout = self.layout
        for batch in self.table.batches([*layout.keys, *layout.values]):
            if layout.across == "regressors":
                yield from (self._piece(batch, name, [name]) for name in layout.values)
            else:
                yield self._piece(batch, self.source.section, list(layout.values))

    def _piece(self, batch: Batch, quantity: str, columns: list[str]) -> Piece:
        """The arrays run down the first column of values, then down the second, and so on."""
        parsed = [parse_numbers(batch.column(name), self._mark) for name in columns]
        self._check_units(batch, columns)
        values, unreadable = (np.concatenate(each) for each in zip(*parsed, strict=True))
        if self.layout.across == "extremes":
            values, unreadable = values.reshape(2, -1).mean(axis=0), unreadable.reshape(2, -1).any(axis=0)
        width = len(values) // len(batch.table)
        series_names, series = self._series(batch, columns[:width])
        stamps, periods = self._stamps(batch, width)
        revisions = None if self.layout.revision is None else np.tile(self._revisions(batch), width)
        rows = Rows(series, stamps.seconds, values, stamps.offsets, periods, revisions)
        sound = self._sound(batch, Piece(quantity, series_names, rows), unreadable, columns)
        return Piece(quantity, series_names, rows if sound.all() else rows[sound])

    def _check_units(self, batch: Batch, columns: list[str]) -> None:
        for name in columns:
            units = units_in(batch.column(name))
            self.cell_units |= units
            if len(units) > 1 or (len(self.cell_units) > 1 and len(self.layout.values) == 1):
                raise InputError(
                    f"{self.table.name}: {quoted(name)} mixes the units {listed(sorted(self.cell_units))}."
                )

    def _series(self, batch: Batch, columns: list[str]) -> tuple[list[str], Integers]:
        layout, count = self.layout, len(batch.table)
        if layout.series is not None:
            found, rows = distinct(batch.column(layout.series))
            rows = np.tile(rows, len(columns))
        elif layout.across == "series" and len(columns) > 1:
            found, rows = columns, np.repeat(np.arange(len(columns)), count)
        else:
            found, rows = [self._only_name(columns[0])], np.zeros(count * len(columns), dtype=np.int64)
        if self.table.guessed_encoding:
            self._check_encoding(found if layout.series or len(found) > 1 else [])
        return [name if name.isascii() else unicodedata.normalize("NFC", name) for name in found], rows

    def _only_name(self, column: str) -> str:
        if self.source.section != "load":
            return SHARED
        anonymous = names.is_load(column) or re.fullmatch(r"column \d+", column) or self.layout.across != "series"
        return "load" if anonymous or (self.table.guessed_encoding and _GARBLED.search(column)) else column

    def _check_encoding(self, found: list[str]) -> None:
        accented = [name for name in found if not name.isascii()]
        option = self.source.option("encoding", "NAME")
        if garbled := [name for name in accented if _GARBLED.search(name)]:
            raise InputError(
                f"{self.table.name} is not UTF-8, and as cp1252 a series is called {quoted(garbled[0])}. "
                f"Name the code page, such as cp1250 or cp1251, with {option}."
            )
        if accented:
            self.remarks.warn(
                f"{self.table.name} does not state its encoding. If {quoted(min(accented))} is misspelt, give {option}."
            )

    def _stamps(self, batch: Batch, width: int) -> tuple[Stamps, Integers | None]:
        layout, count = self.layout, len(batch.table)
        if layout.across == "dates":
            days = _spread(parse_stamps(pa.array(layout.values), self._order), np.repeat(np.arange(width), count))
        else:
            days = parse_stamps(self._date_cells(batch), self._order)
            days = _spread(days, np.tile(np.arange(count), width)) if width > 1 else days
        self.side = days.side or self.side
        self.has_hour_24 |= days.side == "end"
        if layout.across == "times":
            cells = pa.array(map(time_in_header, layout.values)).take(np.repeat(np.arange(width), count))
            return self._timed(days, cells, ":" not in layout.values[0])
        if layout.time is not None:
            return self._timed(
                days, batch.column(layout.time).take(np.tile(np.arange(count), width)), self._has_periods
            )
        return days, None

    def _date_cells(self, batch: Batch) -> pa.Array:
        if len(self.layout.date) == 1:
            return batch.column(self.layout.date[0])
        return pc.binary_join_element_wise(*(as_text(batch.column(name)) for name in self.layout.date), "-")

    def _timed(self, days: Stamps, cells: pa.Array, are_periods: bool) -> tuple[Stamps, Integers | None]:
        texts, rows = distinct(cells)
        midnight = days.seconds // DAY * DAY
        if are_periods:
            periods = np.array([int(text) if re.fullmatch(r"\d{1,3}", text) else NO_PERIOD for text in texts])[rows]
            return Stamps(np.where((days.seconds == NO_STAMP) | (periods == NO_PERIOD), NO_STAMP, midnight)), periods
        starts = [re.sub(r" ?(?:[-–]|to) ?\d\d?:\d\d$", "", text) if text.count(":") == 2 else text for text in texts]
        times = _spread(parse_times(pa.array([text.zfill(4) if text.isdecimal() else text for text in starts])), rows)
        self.side = "start" if starts != texts else times.side or self.side
        seconds = np.where((days.seconds == NO_STAMP) | (times.seconds == NO_STAMP), NO_STAMP, midnight + times.seconds)
        return Stamps(seconds, times.offsets), None

    def _revisions(self, batch: Batch) -> Floats:
        cells = batch.column(self.layout.revision or "")
        if self._has_dated_revisions:
            revisions, absent = _instants(cells, parse_stamps(cells, self._revision_order))
        else:
            numbered = pc.replace_substring_regex(as_text(cells), r"(?i)^(v|r|rev|version|revision)\.? ?(\d+)$", r"\2")
            revisions, _ = parse_numbers(numbered, self._mark if not pa.types.is_floating(cells.type) else "point")
            absent = np.isnan(revisions)
        for index in np.flatnonzero(absent & cells.is_valid().to_numpy(zero_copy_only=False)):
            if not is_blank(text := str(cells[index].as_py())):
                raise InputError(
                    f"{batch.place(index)}: the revision {quoted(text)} is no number or date, so it cannot be ranked."
                )
        return np.where(absent, -np.inf, revisions)

    def _sound(self, batch: Batch, piece: Piece, unreadable: Mask, columns: list[str]) -> Mask:
        """A row that has neither a date nor a number is a blank line or a footnote. Any other must be whole."""
        rows, count = piece.rows, len(batch.table)
        undated = rows.stamp == NO_STAMP
        absurd = ~undated & ((rows.stamp < _EARLIEST) | (rows.stamp >= _LATEST))
        unnamed = np.array([self.layout.series is not None and not name.strip() for name in piece.names])[rows.series]
        faulty = ((undated | unnamed | absurd) & ~np.isnan(rows.value)) | (unreadable & ~undated)
        _, firsts = np.unique(rows.series[faulty], return_index=True)
        for index in np.sort(np.flatnonzero(faulty)[firsts]):
            row, column = index % count, columns[index // count]
            if undated[index]:
                fault = self._no_date(batch, row)
            elif absurd[index]:
                fault = f"the date {day_text(rows.stamp[index])} is outside the years {FIRST_YEAR} to {LAST_YEAR}. Correct it."
            elif unreadable[index]:
                fault = (
                    f"{quoted(batch.column(column)[row].as_py())} in {quoted(column)} is not a number with a decimal "
                    f"{self._mark}. Correct it, or leave the cell blank."
                )
            else:
                fault = f"the reading has no series in {quoted(self.layout.series)}. Fill it in, or delete the row."
            self.problems.setdefault(
                "" if unnamed[index] else piece.names[rows.series[index]], f"{batch.place(row)}: {fault}"
            )
        return ~(undated | absurd | unnamed | unreadable)

    def _no_date(self, batch: Batch, row: int) -> str:
        columns = [*self.layout.date, *filter(None, [self.layout.time])]
        text = " ".join(as_text(batch.column(name)[row : row + 1]).fill_null("")[0].as_py() for name in columns)
        if not text.strip():
            return f"the reading has no date in {listed(columns)}. Fill it in, or delete the row."
        if re.fullmatch(r"(?i)\d{4}([-/ ]?[mqw]?\d\d?)?|(\d\d?|q\d|[^\W\d]+)[-/. ]+\d{4}|[^\W\d]+[- ]\d\d", text):
            return f"{quoted(text)} in {listed(columns)} names no day. {DETECT_POINTER}"
        return (
            f"{quoted(text)} in {listed(columns)} is not a valid date, read {self._order} like the rest. Correct it, or "
            f"choose another column with {self.source.option('date_column', 'NAME')}."
        )


def _are_periods(columns: Columns, name: str) -> bool:
    """1 to 48 count the intervals of a day, while 0030 and 2330 are times."""
    return columns.kinds[name] == "number" and not (
        np.nanmedian(columns.numbers(name)) > _MOST_PERIODS
        or pc.any(pc.match_substring_regex(columns.texts(name), r"^\d\d?\.\d\d$")).as_py()
    )


def _spread(stamps: Stamps, rows: Integers) -> Stamps:
    return Stamps(stamps.seconds[rows], None if stamps.offsets is None else stamps.offsets[rows], stamps.side)


def _instants(cells: pa.Array, stamps: Stamps) -> tuple[Floats, Mask]:
    """Two revisions may fall in one second, so the fraction counts."""
    offsets = 0 if stamps.offsets is None else np.where(stamps.offsets == NO_OFFSET, 0, stamps.offsets)
    fractions = pc.extract_regex(as_text(cells), r":\d\d(?P<fraction>\.\d+)")
    fraction = pc.struct_field(fractions, "fraction").cast(pa.float64()).fill_null(0).to_numpy()
    return stamps.seconds - offsets + fraction, stamps.seconds == NO_STAMP
