"""From a table's cells to rows of readings, a batch at a time."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tsclean.arrays import Floats, Integers, Mask
from tsclean.errors import InputError
from tsclean.formatting import listed, quoted
from tsclean.reading.columns import aliases
from tsclean.reading.columns.checks import is_garbled
from tsclean.reading.columns.layout import Layout
from tsclean.reading.columns.marks import MarkCodes
from tsclean.reading.columns.profile import Columns
from tsclean.reading.columns.units import to_celsius
from tsclean.reading.formats.raw_table import Batch, distinct, is_text, plain
from tsclean.reading.limits import FIRST_YEAR, LAST_YEAR
from tsclean.reading.parsing.dates import DAY, NO_STAMP, day_text
from tsclean.reading.parsing.numbers import (
    decimal_mark,
    is_blank,
    not_a_number,
    parse_numbers,
    units_in,
    with_flags_as_digits,
)
from tsclean.reading.parsing.timestamps import TimestampParser
from tsclean.reading.remarks import Remarks
from tsclean.reading.rows import Rows
from tsclean.sources import DatedSource, TemperatureSource

SHARED = ""
"""The `series_id` of a temperature or a regressor that applies to every series."""

_EARLIEST, _LATEST = (np.datetime64(str(year), "s").astype(np.int64) for year in (FIRST_YEAR, LAST_YEAR + 1))


def is_in_range(stamps: Integers) -> Mask:
    """Which stamps lie in the years that can be read."""
    return np.asarray((stamps >= _EARLIEST) & (stamps < _LATEST))


@dataclass
class ParseLog:
    """What the parsers of one source's tables share."""

    renamed: Mapping[str, str]
    marks: MarkCodes
    problems: dict[str, str] = field(default_factory=dict)
    """The first unreadable row of each series."""
    outside: dict[str, tuple[str, set[int]]] = field(default_factory=dict)
    """For each series with dates outside the years that can be read: the first such row, and the days."""
    labels: dict[str, str] = field(default_factory=dict)
    """For each series, the header of its values with their unit and channel."""
    file_stamps: dict[str, tuple[int, int]] = field(default_factory=dict)
    """The earliest and latest stamp in each file."""
    conventions: list[dict[str, object]] = field(default_factory=list)
    """For each table, what was decided from its cells."""


class ParsedBatch(NamedTuple):
    """One batch's readings of one quantity."""

    quantity: str
    names: list[str]
    rows: Rows


class TableParser:
    """Reads one table. Unreadable rows are left out, and reported in the log."""

    def __init__(self, columns: Columns, layout: Layout, source: DatedSource, remarks: Remarks, log: ParseLog) -> None:
        self._table, self._layout, self._source = columns.table, layout, source
        self._remarks, self._log = remarks, log
        self._mark = decimal_mark(self._table, layout.values, source, remarks)
        self._timestamps = TimestampParser(columns, layout, source, remarks)
        self._cell_units: set[str] = set()
        self._series_units: dict[str, str] = {}
        self._channels: dict[str, str] = {}
        self._headers: dict[str, str] = {}
        self.stated_sides = self._timestamps.shown
        log.conventions.append({"decimal": self._mark, **self._timestamps.conventions})

    @property
    def labels(self) -> set[str]:
        """The header of each column of values, with each unit found in the cells so far."""
        channels = {unit for text in set(self._channels.values()) if (unit := aliases.load_unit(text))}
        units = self._cell_units.union(self._series_units.values()) or channels
        endings = [f" [{unit}]" for unit in units] or [""]
        return {self._table.label(name) + ending for name in self._layout.values for ending in endings}

    def batches(self) -> Iterator[ParsedBatch]:
        layout = self._layout
        for batch in self._table.batches([*layout.keys, *layout.values]):
            if layout.across == "regressors":
                yield from (self._parse_batch(batch, name, [name]) for name in layout.values)
            else:
                yield self._parse_batch(batch, self._source.section, layout.values)
        label, cell_unit = self._table.label(layout.values[0]), next(iter(self._cell_units), None)
        for name, header in self._headers.items():
            unit, channel = self._series_units.get(name, cell_unit), self._channels.get(name, "")
            # A channel is called `Register 1` whether or not it is cumulative, so only its unit counts.
            stated = f" [{unit}]" if unit else "".join(re.findall(r" ?[(\[].*?[)\]]", channel))
            self._log.labels[name] = (header or label) + stated

    def cells(self) -> Iterator[tuple[int, ParsedBatch]]:
        """Each batch's length, and a row for each of its cells of values, whether or not that is a valid reading."""
        for batch in self._table.batches([*self._layout.keys, *self._layout.values]):
            yield len(batch.table), self._all_cells(batch, self._source.section, self._layout.values)[0]

    def _parse_batch(self, batch: Batch, quantity: str, columns: Sequence[str]) -> ParsedBatch:
        parsed, unreadable, columns = self._all_cells(batch, quantity, columns)
        if self._layout.unit is not None:
            parsed = self._with_units(batch, parsed, self._layout.unit)
        valid = self._valid_rows(batch, parsed, unreadable, columns)
        self._log_stamps(batch, np.where(valid, parsed.rows.stamp, np.nan).reshape(len(columns), -1))
        return parsed if valid.all() else parsed._replace(rows=parsed.rows[valid])

    def _all_cells(
        self, batch: Batch, quantity: str, columns: Sequence[str]
    ) -> tuple[ParsedBatch, Mask, Sequence[str]]:
        """The rows, which of them hold no number, and their columns, of which one stands for any that are combined.

        The arrays run down the first column of values, then down the second, and so on.
        """
        layout = self._layout
        values, unreadable = self._values([batch.column(name) for name in columns])
        if layout.across in ("extremes", "tariffs"):
            each, unreadable = values.reshape(len(columns), -1), unreadable.reshape(len(columns), -1)
            summed = np.where(np.isnan(each).all(axis=0), np.nan, np.nansum(each, axis=0))
            values = each.mean(axis=0) if layout.across == "extremes" else summed
            columns, unreadable = [columns[int(unreadable.any(axis=1).argmax())]], np.any(list(unreadable), axis=0)
        series_names, series = self._series(batch, columns)
        stamps, periods = self._timestamps.stamps(batch, len(columns))
        rows = Rows(
            series, stamps.seconds, values, stamps.offsets, periods, self._timestamps.revisions(batch, len(columns)),
            self._marks(batch, len(columns)), batch.column(layout.length).to_numpy() if layout.length else None,
        )  # fmt: skip
        return ParsedBatch(quantity, series_names, rows), unreadable, columns

    def _marks(self, batch: Batch, width: int) -> Integers | None:
        if not any(self._layout.marks):
            return None
        codes: dict[str | None, Integers] = {None: np.zeros(len(batch.table), np.int64)}
        for column in filter(None, set(self._layout.marks)):
            texts, rows = distinct(batch.column(column))
            codes[column] = self._log.marks.codes(texts, column)[rows]
        return np.concatenate([codes[column] for column in self._layout.marks[:width]])

    def _log_stamps(self, batch: Batch, stamps: Floats) -> None:
        start = 0
        for chunk in batch.chunks:
            own, start = stamps[:, start : start + len(chunk.table)], start + len(chunk.table)
            if not np.isnan(own).all():
                found = (int(np.nanmin(own)), int(np.nanmax(own)), *self._log.file_stamps.get(chunk.path, ()))
                self._log.file_stamps[chunk.path] = min(found), max(found)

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

    def _with_units(self, batch: Batch, parsed: ParsedBatch, column: str) -> ParsedBatch:
        """Each series of load may have a unit of its own, but only one. Temperature is converted row by row."""
        units, codes = distinct(batch.column(column))
        units = ["" if is_blank(unit) else unit.strip() for unit in units]
        rows, scales = parsed.rows, [aliases.temperature_unit(f"[{unit}]") for unit in units]
        if isinstance(self._source, TemperatureSource) and not self._source.temperature_unit and any(scales):
            usual, values = next(filter(None, scales)), rows.value.copy()
            for code, scale in enumerate(scales):
                own = np.resize(codes == code, len(values))
                values[own] = to_celsius(values[own], scale or usual)
            self._cell_units = {"°C"}
            return parsed._replace(rows=replace(rows, value=values))
        filled = np.flatnonzero(~np.isnan(rows.value))
        _, firsts = np.unique(rows.series[filled] * len(units) + codes[filled % len(codes)], return_index=True)
        for index in np.sort(filled[firsts]):
            name, row = parsed.names[rows.series[index]], index % len(codes)
            unit = units[codes[row]]
            if unit and (known := self._series_units.setdefault(name, unit).casefold()) != unit.casefold():
                fault = f"the unit changes from {quoted(known)} to {quoted(unit.casefold())}. Convert them to one."
                self._log.problems.setdefault(name, f"{batch.place(row)}: {fault}")
        return parsed

    def _series(self, batch: Batch, columns: Sequence[str]) -> tuple[list[str], Integers]:
        layout, count = self._layout, len(batch.table)
        headers, channels = None, None
        if layout.series is not None:
            found, rows = distinct(batch.column(layout.series))
            if layout.channel or aliases.key(layout.series) in aliases.CHANNEL:
                found, rows, channels = self._with_channels(batch, found, rows)
            rows = np.tile(rows, len(columns))
        elif layout.across == "series" and len(columns) > 1:
            found, rows, headers = list(columns), np.arange(len(columns)).repeat(count), map(self._table.label, columns)
        else:
            found, rows = [self._only_name(columns[0])], np.zeros(count * len(columns), dtype=np.int64)
        if self._table.guessed_encoding:
            self._check_encoding(found)
        names = [name if name.isascii() else unicodedata.normalize("NFC", name) for name in found]
        if renamed := self._log.renamed:
            names = [renamed.get(name, name) for name in names]
        self._headers |= dict(zip(names, headers, strict=True)) if headers else dict.fromkeys(names, "")
        self._channels |= dict(zip(names, channels, strict=True)) if channels else {}
        return names, rows

    def _with_channels(self, batch: Batch, meters: list[str], rows: Integers) -> tuple[list[str], Integers, list[str]]:
        """The names of the series, each row's position among them, and their channels."""
        channels, meters = meters, [""] * len(meters) if self._layout.channel is None else meters
        if self._layout.channel is not None:
            texts, codes = distinct(batch.column(self._layout.channel))
            pairs, rows = np.unique(rows * len(texts) + codes, return_inverse=True)
            meters, channels = [meters[n] for n in pairs // len(texts)], [texts[n] for n in pairs % len(texts)]
        if self._layout.joins_tariffs:
            channels = [aliases.without_tariff(channel) for channel in channels]
        names = [
            f"{meter} {channel}".strip() if meter or self._layout.channel is None else ""
            for meter, channel in zip(meters, channels, strict=True)
        ]
        return names, rows, channels

    def _only_name(self, column: str) -> str:
        if self._source.section != "load":
            return SHARED
        anonymous = aliases.is_load(column) or re.fullmatch(r"column \d+", column) or self._layout.across != "series"
        return "load" if anonymous or (self._table.guessed_encoding and is_garbled(column)) else column

    def _check_encoding(self, found: list[str]) -> None:
        name, option = self._table.name, self._source.option("encoding", "NAME")
        accented = sorted(text for text in found if not text.isascii())
        if garbled := [text for text in accented if is_garbled(text)]:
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
        out_of_range = ~undated & ~is_in_range(rows.stamp)
        unnamed = np.array([self._layout.series is not None and not name.strip() for name in parsed.names])[rows.series]
        for index in np.flatnonzero(out_of_range & ~unnamed & ~np.isnan(rows.value)).tolist():
            if (name := parsed.names[rows.series[index]]) not in self._log.outside:
                fault = f"the date {day_text(rows.stamp[index])} is outside {FIRST_YEAR} to {LAST_YEAR}. Correct it."
                self._log.outside[name] = f"{batch.place(index % count)}: {fault}", set()
            self._log.outside[name][1].add(int(rows.stamp[index]) // DAY)
        faulty = np.flatnonzero(((undated | unnamed) & ~np.isnan(rows.value)) | (unreadable & ~undated))
        for index in np.sort(faulty[np.unique(rows.series[faulty], return_index=True)[1]]):
            row, column = index % count, columns[index // count]
            if undated[index]:
                fault = self._timestamps.why_undated(batch, row)
            elif unreadable[index]:
                fault = not_a_number(batch.column(column)[row].as_py(), column, self._mark)
            else:
                fault = f"the reading has no series in {quoted(self._layout.series)}. Fill it in, or delete the row."
            owner = "" if unnamed[index] else parsed.names[rows.series[index]]
            self._log.problems.setdefault(owner, f"{batch.place(row)}: {fault}")
        return np.asarray(~(undated | out_of_range | unnamed | unreadable))
