"""The time stamp of each reading, from a table's date and time columns or its headers."""

import re
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Floats, Integers
from tsclean.errors import InputError
from tsclean.formatting import listed, quoted
from tsclean.reading.columns import aliases
from tsclean.reading.columns.layout import DETECT_HINT, Layout, time_in_header
from tsclean.reading.columns.profile import Columns
from tsclean.reading.formats.raw_table import Batch, FileChunk, RawTable, as_text, distinct, is_number
from tsclean.reading.parsing.date_order import date_order
from tsclean.reading.parsing.dates import (
    DAY,
    HOUR,
    NO_OFFSET,
    NO_STAMP,
    Order,
    Stamps,
    is_dated,
    parse_stamps,
    parse_times,
)
from tsclean.reading.parsing.numbers import is_blank, parse_numbers
from tsclean.reading.remarks import Remarks
from tsclean.reading.rows import NO_PERIOD, run_starts
from tsclean.sources import DatedSource

_MOST_PERIODS = 300
_SAMPLE_ROWS = 20_000
_REPEATED_HOUR = re.compile(r"(?i)(?<=\d) ?(\*|x|dst)$")
"""How some system operators label the second of two hours with one number."""
_NO_DAY = re.compile(r"(?i)\d{4}([-/ ]?[mqw]?\d\d?)?|(\d\d?|q\d|[^\W\d]+)[-/. ]+\d{4}|[^\W\d]+[- ]\d\d")
"""A year, a quarter, a month or a week."""


class TimestampParser:
    """Parses a table's stamps and revisions. Its arrays run down a batch's first column of values, then the next."""

    def __init__(self, columns: Columns, layout: Layout, source: DatedSource, remarks: Remarks) -> None:
        table = columns.table
        self._layout, self._source = layout, source
        self._has_periods = layout.time is not None and _are_periods(columns, layout.time)
        self.shown: set[Literal["start", "end"]] = set()
        """The interval sides that the cells have stated so far, as `24:00` states an end."""
        self._order: Order | None = "year-first"
        if len(layout.date) == 1:
            self._order = date_order(table, layout.date[0], source, remarks)
        elif not layout.date:
            headers = RawTable.holding(table.name, pa.table({"the header": layout.values}))
            self._order = date_order(headers, "the header", source, remarks)
        self._has_dated_revisions = layout.revision is not None and columns.kinds[layout.revision] == "date"
        if layout.revision is not None and self._has_dated_revisions:
            self._revision_order = date_order(table, layout.revision, source, Remarks(), self._order)
        self._midnight_ends_day = False
        if layout.date and layout.across != "times" and not self._has_periods:
            self._midnight_ends_day = self._dates_midnight_by_its_day(columns)

    @property
    def conventions(self) -> dict[str, object]:
        return {"date_order": self._order, "periods": self._has_periods, "midnight_ends_day": self._midnight_ends_day}

    def stamps(self, batch: Batch, width: int) -> tuple[Stamps, Integers | None]:
        """The stamps, and the periods within their days if the table numbers them."""
        stamps, periods = self._as_written(batch, width)
        if self._midnight_ends_day:
            self.shown.add("end")
            at_midnight = (stamps.seconds % DAY == 0) & (stamps.seconds != NO_STAMP)
            stamps = stamps._replace(seconds=stamps.seconds + DAY * at_midnight)
        return stamps, periods

    def _dates_midnight_by_its_day(self, columns: Columns) -> bool:
        """Whether 00:00 is written for 24:00: beside a start time of the same date, or after 23:30 of that date."""
        layout, sample = self._layout, columns.table.sample[:_SAMPLE_ROWS]
        if is_dated(sample[layout.date[0]].type) and layout.time is None:
            return False
        seconds = self._as_written(Batch([FileChunk("", 1, sample)]), 1)[0].seconds
        if self.shown or not ((seconds := seconds[seconds != NO_STAMP]) % DAY).any():
            return False
        if layout.time and layout.side == "end" and not aliases.mentions(layout.date[0], aliases.END_WORDS):
            clocks = columns.holding("clock", among=layout.unused)
            if any(aliases.mentions(name, aliases.START_WORDS) for name in clocks):
                return True
        seconds = seconds[run_starts(seconds)]
        midnights = np.flatnonzero(seconds % DAY == 0)
        before = seconds[midnights - 1] - seconds[midnights]
        return len(midnights) > 0 and midnights[0] > 0 and bool(((before >= DAY - HOUR) & (before < DAY)).all())

    def _as_written(self, batch: Batch, width: int) -> tuple[Stamps, Integers | None]:
        layout, count = self._layout, len(batch.table)
        if layout.across == "dates":
            return _spread(parse_stamps(pa.array(layout.values), self._order), np.arange(width).repeat(count)), None
        days = parse_stamps(self._date_cells(batch), self._order)
        days = _spread(days, np.tile(np.arange(count), width)) if width > 1 else days
        self.shown |= {days.side} if days.side else set()
        if layout.across == "times":
            texts = list(map(time_in_header, layout.values))
            return self._timed(days, texts, np.arange(width).repeat(count), are_periods=":" not in texts[0])
        if layout.time is not None:
            texts, rows = distinct(batch.column(layout.time))
            return self._timed(days, texts, np.tile(rows, width), are_periods=self._has_periods)
        return days, None

    def revisions(self, batch: Batch, width: int) -> Floats | None:
        """Numbers that rank the rows, with a blank lowest."""
        if self._layout.revision is None:
            return None
        cells = batch.column(self._layout.revision)
        if self._has_dated_revisions:
            ranks = _instants(cells, parse_stamps(cells, self._revision_order))
        elif is_number(cells.type):
            ranks, _ = parse_numbers(cells, "point")
        else:
            numbers = pc.replace_substring_regex(as_text(cells), r"(?i)^(v|r|rev|version|revision)\.? ?(\d+)$", r"\2")
            ranks, _ = parse_numbers(numbers, "point")
        for index in np.flatnonzero(np.isnan(ranks) & cells.is_valid().to_numpy(zero_copy_only=False)).tolist():
            if not is_blank(text := str(cells[index].as_py())):
                raise InputError(f"{batch.place(index)}: the revision {quoted(text)} is no number or date to rank by.")
        return np.tile(np.where(np.isnan(ranks), -np.inf, ranks), width)

    def why_undated(self, batch: Batch, row: int) -> str:
        columns = self._layout.stamped
        text = " ".join(as_text(batch.column(name)[row : row + 1]).fill_null("")[0].as_py() for name in columns)
        if not text.strip():
            return f"the reading has no date in {listed(columns)}. Fill it in, or delete the row."
        if _NO_DAY.fullmatch(text):
            return f"{quoted(text)} in {listed(columns)} names no day. {DETECT_HINT}"
        return (
            f"{quoted(text)} in {listed(columns)} is not a valid date{' and time' * bool(self._layout.time)} like the "
            f"others. Correct it, or choose another column with {self._source.option('date_column', 'NAME')}."
        )

    def _date_cells(self, batch: Batch) -> pa.Array:
        if len(self._layout.date) == 1:
            return batch.column(self._layout.date[0])
        parts = [pc.replace_substring_regex(as_text(batch.column(name)), r"\.0$", "") for name in self._layout.date]
        return pc.binary_join_element_wise(*parts, "-")

    def _timed(
        self, days: Stamps, texts: list[str], rows: Integers, *, are_periods: bool
    ) -> tuple[Stamps, Integers | None]:
        midnight, undated = days.seconds // DAY * DAY, days.seconds == NO_STAMP
        texts = [re.sub(r"^(\d+)\.0$", r"\1", _REPEATED_HOUR.sub("", text)) for text in texts]
        if are_periods:
            periods = np.array([int(text) if re.fullmatch(r"\d{1,3}", text) else NO_PERIOD for text in texts])[rows]
            return Stamps(np.where(undated | (periods == NO_PERIOD), NO_STAMP, midnight)), periods
        starts = [_start_of_range(text) for text in texts]
        times = _spread(parse_times([text.zfill(4) if text.isdecimal() else text for text in starts]), rows)
        self.shown |= {"start"} if starts != texts else {times.side} if times.side else set()
        seconds = np.where(undated | (times.seconds == NO_STAMP), NO_STAMP, midnight + times.seconds)
        return Stamps(seconds, times.offsets), None


def _start_of_range(text: str) -> str:
    """`00:00-00:30` is a range, while the -05:00 of `00:00:00-05:00` is an offset."""
    found = re.fullmatch(r"(\d\d?:\d\d) ?(?:[-–]|to) ?\d\d?:\d\d|(.+) (?:[-–]|to) .+", text)
    return (found[1] or found[2]) if found else text


def _are_periods(columns: Columns, name: str) -> bool:
    """1 to 48 count the intervals of a day, while 0030, 2330 and 23.30 are times."""
    if columns.kinds[name] != "number":
        return False
    dotted = pc.any(pc.match_substring_regex(as_text(columns.table.sample[name]), r"^\d\d?\.\d\d$")).as_py()
    return not dotted and float(np.median(np.nan_to_num(columns.numbers(name)))) <= _MOST_PERIODS


def _spread(stamps: Stamps, rows: Integers) -> Stamps:
    return Stamps(stamps.seconds[rows], None if stamps.offsets is None else stamps.offsets[rows], stamps.side)


def _instants(cells: pa.Array, stamps: Stamps) -> Floats:
    """UTC seconds with their fraction, because two revisions may fall in one second."""
    offsets = 0 if stamps.offsets is None else np.where(stamps.offsets == NO_OFFSET, 0, stamps.offsets)
    fractions = pc.extract_regex(as_text(cells), r":\d\d(?P<fraction>\.\d+)")
    fraction = pc.struct_field(fractions, "fraction").cast(pa.float64()).fill_null(0).to_numpy()
    return np.where(stamps.seconds == NO_STAMP, np.nan, stamps.seconds - offsets + fraction)
