"""From a table's cells to rows of readings, a batch at a time."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tsclean.arrays import Floats, Integers, Mask
from tsclean.errors import InputError
from tsclean.formatting import listed, quoted
from tsclean.reading.columns import aliases
from tsclean.reading.columns.layout import Layout
from tsclean.reading.columns.profile import Columns
from tsclean.reading.formats.raw_table import Batch, distinct, is_text, plain
from tsclean.reading.limits import FIRST_YEAR, LAST_YEAR
from tsclean.reading.parsing.dates import NO_STAMP, day_text
from tsclean.reading.parsing.numbers import decimal_mark, not_a_number, parse_numbers, units_in, with_flags_as_digits
from tsclean.reading.parsing.timestamps import TimestampParser
from tsclean.reading.remarks import Remarks
from tsclean.reading.rows import Rows
from tsclean.sources import DatedSource

SHARED = ""
"""The `series_id` of a temperature or a regressor that applies to every series."""

_EARLIEST, _LATEST = (np.datetime64(str(year), "s").astype(np.int64) for year in (FIRST_YEAR, LAST_YEAR + 1))
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[\ufffd¡-¯±´-¹»-¿×÷ÐÞðþ‚ƒ„†‡ˆ‰‹›˜™]|[²³][a-z]")
"""What another alphabet looks like when it is read as Western European."""


class ParsedBatch(NamedTuple):
    """One batch's readings of one quantity."""

    quantity: str
    names: list[str]
    rows: Rows


class TableParser:
    """Reads one table. `problems` gets the first unreadable row of each series, and such rows are left out."""

    def __init__(
        self, columns: Columns, layout: Layout, source: DatedSource, remarks: Remarks, problems: dict[str, str]
    ) -> None:
        self._table, self._layout, self._source = columns.table, layout, source
        self._remarks, self._problems = remarks, problems
        self._mark = decimal_mark(self._table, layout.values, source, remarks)
        self._timestamps = TimestampParser(columns, layout, source, remarks)
        self._cell_units: set[str] = set()
        self._series_units: dict[str, str] = {}
        self.stated_sides = self._timestamps.shown

    @property
    def labels(self) -> set[str]:
        """The header of each column of values, with each unit found in the cells so far."""
        units = self._cell_units.union(self._series_units.values())
        endings = [f" [{unit}]" for unit in units] or [""]
        return {self._table.label(name) + ending for name in self._layout.values for ending in endings}

    def batches(self) -> Iterator[ParsedBatch]:
        layout = self._layout
        for batch in self._table.batches([*layout.keys, *layout.values]):
            if layout.across == "regressors":
                yield from (self._parse_batch(batch, name, [name]) for name in layout.values)
            else:
                yield self._parse_batch(batch, self._source.section, layout.values)

    def _parse_batch(self, batch: Batch, quantity: str, columns: Sequence[str]) -> ParsedBatch:
        """The arrays run down the first column of values, then down the second, and so on."""
        values, unreadable = self._values([batch.column(name) for name in columns])
        if self._layout.across == "extremes":
            columns = [columns[unreadable.reshape(2, -1)[1].any().item()]]
            values, unreadable = values.reshape(2, -1).mean(axis=0), np.logical_or(*unreadable.reshape(2, -1))
        series_names, series = self._series(batch, columns)
        stamps, periods = self._timestamps.stamps(batch, len(columns))
        revisions = self._timestamps.revisions(batch, len(columns))
        parsed = ParsedBatch(
            quantity, series_names, Rows(series, stamps.seconds, values, stamps.offsets, periods, revisions)
        )
        if self._layout.unit is not None:
            self._check_units(batch, parsed, self._layout.unit)
        valid = self._valid_rows(batch, parsed, unreadable, columns)
        return parsed if valid.all() else parsed._replace(rows=parsed.rows[valid])

    def _values(self, columns: list[pa.Array]) -> tuple[Floats, Mask]:
        if len(columns) > 1 and all(
            is_text(column.type) for column in columns
        ):  # each regex call has a high fixed cost
            columns = [pa.concat_arrays(list(map(plain, columns)))]
        if self._layout.across == "regressors":
            columns = list(map(with_flags_as_digits, columns))
        else:
            self._cell_units.update(*map(units_in, columns))
        if len(self._cell_units) > 1:
            raise InputError(f"{self._table.name} mixes the units {listed(sorted(self._cell_units))}. Use one.")
        values, unreadable = zip(*(parse_numbers(column, self._mark) for column in columns), strict=True)
        return np.concatenate(values), np.concatenate(unreadable)

    def _check_units(self, batch: Batch, parsed: ParsedBatch, column: str) -> None:
        """Each series may have a unit of its own, but only one."""
        units, codes = distinct(batch.column(column))
        filled = np.flatnonzero(~np.isnan(parsed.rows.value))
        _, firsts = np.unique(parsed.rows.series[filled] * len(units) + codes[filled % len(codes)], return_index=True)
        for index in np.sort(filled[firsts]):
            name, row = parsed.names[parsed.rows.series[index]], index % len(codes)
            unit = units[codes[row]].strip().casefold()
            if unit and (known := self._series_units.setdefault(name, unit)) != unit:
                fault = f"the unit changes from {quoted(known)} to {quoted(unit)}. Convert the readings to one."
                self._problems.setdefault(name, f"{batch.place(row)}: {fault}")

    def _series(self, batch: Batch, columns: Sequence[str]) -> tuple[list[str], Integers]:
        layout, count = self._layout, len(batch.table)
        if layout.series is not None:
            found, rows = distinct(batch.column(layout.series))
            rows = np.tile(rows, len(columns))
        elif layout.across == "series" and len(columns) > 1:
            found, rows = list(columns), np.arange(len(columns)).repeat(count)
        else:
            found, rows = [self._only_name(columns[0])], np.zeros(count * len(columns), dtype=np.int64)
        if self._table.guessed_encoding:
            self._check_encoding(found)
        return [name if name.isascii() else unicodedata.normalize("NFC", name) for name in found], rows

    def _only_name(self, column: str) -> str:
        if self._source.section != "load":
            return SHARED
        anonymous = aliases.is_load(column) or re.fullmatch(r"column \d+", column) or self._layout.across != "series"
        return "load" if anonymous or (self._table.guessed_encoding and _GARBLED.search(column)) else column

    def _check_encoding(self, found: list[str]) -> None:
        name, option = self._table.name, self._source.option("encoding", "NAME")
        accented = sorted(text for text in found if not text.isascii())
        if garbled := [text for text in accented if _GARBLED.search(text)]:
            raise InputError(
                f"{name} is not UTF-8, and as cp1252 a series is called {quoted(garbled[0])}. "
                f"Name the encoding, such as cp1250 or cp1251, with {option}."
            )
        if accented:
            self._remarks.warn(f"{name} states no encoding. If {quoted(accented[0])} is misspelt, give {option}.")

    def _valid_rows(self, batch: Batch, parsed: ParsedBatch, unreadable: Mask, columns: Sequence[str]) -> Mask:
        """Which rows are valid. The others are reported, except footnotes, which have no date or number."""
        rows, count = parsed.rows, len(batch.table)
        undated = rows.stamp == NO_STAMP
        out_of_range = ~undated & ((rows.stamp < _EARLIEST) | (rows.stamp >= _LATEST))
        unnamed = np.array([self._layout.series is not None and not name.strip() for name in parsed.names])[rows.series]
        faulty = np.flatnonzero(((undated | unnamed | out_of_range) & ~np.isnan(rows.value)) | (unreadable & ~undated))
        for index in np.sort(faulty[np.unique(rows.series[faulty], return_index=True)[1]]):
            row, column = index % count, columns[index // count]
            if undated[index]:
                fault = self._timestamps.why_undated(batch, row)
            elif out_of_range[index]:
                fault = f"the date {day_text(rows.stamp[index])} is outside {FIRST_YEAR} to {LAST_YEAR}. Correct it."
            elif unreadable[index]:
                fault = not_a_number(batch.column(column)[row].as_py(), column, self._mark)
            else:
                fault = f"the reading has no series in {quoted(self._layout.series)}. Fill it in, or delete the row."
            owner = "" if unnamed[index] else parsed.names[rows.series[index]]
            self._problems.setdefault(owner, f"{batch.place(row)}: {fault}")
        return np.asarray(~(undated | out_of_range | unnamed | unreadable))
