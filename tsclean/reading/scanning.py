"""One pass over a source, after which the days of any series can be fetched."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from tsclean.errors import InputError
from tsclean.reading import names
from tsclean.reading.columns import Columns
from tsclean.reading.dates import DAY, HOUR, day_text
from tsclean.reading.days import DayMaker, unknown_readings
from tsclean.reading.files import SourceFile, without_secrets
from tsclean.reading.formats import open_tables
from tsclean.reading.interpret import Interpreter, Piece
from tsclean.reading.layout import Layout, find_layout
from tsclean.reading.limits import MAX_SERIES, MAX_SPAN_YEARS
from tsclean.reading.quantities import temperature_beside
from tsclean.reading.raw import RawTable
from tsclean.reading.remarks import Remarks, listed, quoted
from tsclean.reading.rows import Floats, Rows, run_starts, sort_key
from tsclean.reading.spill import Spill
from tsclean.reading.temperature import to_celsius, unit_by_size, unit_name
from tsclean.reading.timing import Survey, decide_timing
from tsclean.sources import DatedSource, LoadSource, TemperatureSource

_SAMPLE_OF_A_PIECE = 2000


@dataclass(frozen=True)
class Daily:
    """`table` has `series_id`, `date` and a column per quantity, sorted, with a row for each day that the source names.

    A series in `problems` cannot be read, and has no rows.
    """

    table: pa.Table
    problems: Mapping[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@contextmanager
def scan(source: DatedSource, storage_options: Mapping[str, Any] | None = None) -> Iterator["Scan"]:
    """Read a source once. Its rows wait in a temporary file until the block ends."""
    remarks = Remarks()
    tables, files = open_tables(source, storage_options, remarks)
    with Scan(source, without_secrets(source.path), tables, remarks, files) as readings:
        yield readings


class Scan:
    """The readings of a source. What needs the whole source, such as the order of day and month, is settled here, so
    a series' days do not depend on which others are fetched with it."""

    def __init__(
        self, source: DatedSource, name: str, tables: Sequence[RawTable], remarks: Remarks, files: Sequence[SourceFile] = ()
    ) -> None:  # fmt: skip
        self.files, self.notes, self.warnings = list(files), remarks.notes, remarks.warnings
        self.unnamed_rows: str | None = None
        self.has_temperature = False
        self._source, self._name, self._tables, self._remarks = source, name, tables, remarks
        self._codes: dict[str, int] = {}
        self._problems: dict[str, str] = {}
        self._spills: dict[str, Spill] = {} if source.section == "regressors" else {source.section: Spill()}
        self._survey = Survey()
        self._layouts: list[tuple[RawTable, Layout]] = []
        self._labels: set[str] = set()
        self._unitless: list[Floats] = []

    def __enter__(self) -> "Scan":
        try:
            for table in self._tables:
                self._read(table)
            self._timing = decide_timing(self._survey, self._source, self._name, self._remarks)
            self._readings = self._kind_of_readings()
            self._unit = self._unstated_unit()
        except BaseException:
            self.__exit__()
            raise
        if any(layout.series for _, layout in self._layouts) and "" in self._problems:
            self.unnamed_rows = self._problems.pop("")
            self._remarks.warn(f"{self.unnamed_rows} Such rows were left out.")
        self._tables = self._layouts = []
        return self

    def __exit__(self, *_: object) -> None:
        for spill in self._spills.values():
            spill.close()

    @property
    def series(self) -> list[str]:
        return sorted(self._codes.keys() | self._problems.keys())

    def daily(self, series: Collection[str] | None = None, last: date | None = None) -> Daily:
        """The days of these series, or of all, up to `last`."""
        wanted = self.series if series is None else sorted(set(series))
        positions = np.full(len(self._codes), -1)
        for position, name in enumerate(wanted):
            if name in self._codes:
                positions[self._codes[name]] = position
        last_day = None if last is None else (last - date(1970, 1, 1)).days
        maker = DayMaker(self._source, self._name, self._timing, self._readings, self._unused, wanted, last_day)
        maker.problems |= {name: self._problems[name] for name in wanted if name in self._problems}
        days = {quantity: maker.days(spill.fetch(positions)) for quantity, spill in self._spills.items()}
        for rows in days.values():
            maker.problems = self._overlong(rows, wanted) | maker.problems
        sound = np.array([name not in maker.problems for name in wanted], dtype=bool)
        table = _table(days if sound.all() else {name: rows[sound[rows.series]] for name, rows in days.items()}, wanted)
        if self._unit != "C":
            celsius = to_celsius(table["temperature"].to_numpy(), self._unit)
            table = table.set_column(2, "temperature", pa.array(celsius, from_pandas=True))
        return Daily(table, maker.problems, tuple(maker.remarks.notes), tuple(maker.remarks.warnings))

    _unused: Sequence[str] = ()

    def _read(self, table: RawTable) -> None:
        if not len(table.sample):
            return
        columns = Columns(table, self._source)
        layout = find_layout(columns, self._source)
        self._check_against_others(table, layout)
        self._layouts.append((table, layout))
        self._unused = layout.unused
        self.has_temperature |= temperature_beside(columns, layout.unused)
        interpreter = Interpreter(columns, layout, self._source, self._remarks, self._problems)
        for piece in interpreter.pieces():
            labels = {
                f"{table.label(name)} {' '.join(f'[{unit}]' for unit in interpreter.cell_units)}"
                for name in layout.values
            }
            self._labels |= labels
            self._keep(self._in_celsius(piece, labels, table))
        self._survey.see_table(table, layout, interpreter.side)
        self._survey.has_hour_24 |= interpreter.has_hour_24
        self._remarks.note(layout.describe(self._source.section))
        if self._source.section == "load" and (spare := columns.holding("number", among=layout.unused)):
            self._remarks.note(f"no load from {listed(spare, 4)}")

    def _check_against_others(self, table: RawTable, layout: Layout) -> None:
        """A file that lacks a column must not have another one read in its place."""
        for other, known in self._layouts:
            ours, theirs = layout.values[0], known.values[0]
            single = len(layout.values) == len(known.values) == 1 and layout.across != "regressors"
            usual = [names.is_load(name) or names.is_temperature(name) for name in (ours, theirs)]
            units = [names.load_unit(table.label(ours)), names.load_unit(other.label(theirs))]
            renamed = names.key(ours) != names.key(theirs) and not all(usual) and (any(usual) or layout.series)
            if (layout.series is None) != (known.series is None) or (
                single and (renamed or (all(units) and len(set(units)) > 1 and (all(usual) or layout.series)))
            ):
                quantity = self._source.section
                raise InputError(
                    f"{table.name} would give {layout.describe(quantity)}, but {other.name} gives "
                    f"{known.describe(quantity)}. Give the files the same columns and units, or move one away."
                )

    def _in_celsius(self, piece: Piece, labels: set[str], table: RawTable) -> Piece:
        """A stated unit is converted now. Readings that state none wait until all have been seen."""
        if not isinstance(self._source, TemperatureSource):
            return piece
        stated = {self._source.temperature_unit or names.temperature_unit(label) for label in labels}
        if len(stated) > 1:
            raise InputError(f"{table.name} mixes units of temperature: {listed(sorted(labels))}. Convert them to one.")
        if (unit := stated.pop()) is None:
            self._unitless.append(piece.rows.value[:: 1 + len(piece.rows) // _SAMPLE_OF_A_PIECE].copy())
            return piece
        self._remarks.note(f"in {unit_name(unit)}")
        return piece._replace(rows=replace(piece.rows, value=to_celsius(piece.rows.value, unit)))

    def _unstated_unit(self) -> str:
        if not isinstance(self._source, TemperatureSource) or not self._unitless:
            return "C"
        unit = unit_by_size(np.concatenate(self._unitless), self._source, self._name, self._remarks)
        if unit != "C" and any(map(names.temperature_unit, self._labels)):
            option = self._source.option("temperature_unit", "C|F|K")
            raise InputError(f"{self._name}: some files state their unit and some do not. If it is one, give {option}.")
        self._remarks.note(f"in {unit_name(unit)}")
        return unit

    def _keep(self, piece: Piece) -> None:
        rows = piece.rows
        spill = self._spills.get(piece.quantity) or self._spills.setdefault(piece.quantity, Spill())
        if not len(rows):
            return
        codes = np.zeros(len(piece.names), dtype=np.int64)
        present = np.flatnonzero(np.bincount(rows.series)).tolist()
        for position in sorted(present, key=piece.names.__getitem__):
            codes[position] = self._codes.setdefault(piece.names[position], len(self._codes))
        if len(self._codes) > MAX_SERIES:
            raise InputError(
                f"{self._name} has more than {MAX_SERIES:,} series, the limit. Split it, or name the right column "
                f"with {self._source.option('id_column', 'NAME')}."
            )
        rows = replace(rows, series=codes[rows.series])
        rows = rows[np.argsort(sort_key(rows.series, rows.stamp), kind="stable")]
        self._survey.see_rows(rows)
        spill.add(rows)

    def _kind_of_readings(self) -> Literal["power", "energy"] | None:
        if not isinstance(self._source, LoadSource) or self._timing.step >= DAY:
            return None
        stated = set(map(names.readings_kind, self._labels))
        kind = self._source.readings or (stated.pop() if len(stated) == 1 else None)
        if kind is None and self._timing.step != HOUR and self._codes:
            raise unknown_readings(self._name, self._timing.step, self._source)
        self._remarks.note("power, times its hours, summed to days" if kind == "power" else "summed to days")
        return kind

    def _overlong(self, rows: Rows, wanted: Sequence[str]) -> dict[str, str]:
        starts = run_starts(rows.series)
        first, last = rows.stamp[starts], rows.stamp[np.append(starts, len(rows))[1:] - 1]
        return {
            (name := wanted[rows.series[starts[n]]]): (
                f"{self._name}: {quoted(name or 'the table')} runs from {day_text(first[n])} to {day_text(last[n])}, "
                f"and the limit is {MAX_SPAN_YEARS} years. Correct the date that is mistyped, or drop the oldest rows."
            )
            for n in np.flatnonzero(last - first > MAX_SPAN_YEARS * 365.25 * DAY)
        }


def _table(days: Mapping[str, Rows], wanted: Sequence[str]) -> pa.Table:
    """The quantities side by side, over the days that any of them has."""
    keys = Rows.joined(list(days.values()))
    values = {name: rows.value for name, rows in days.items()}
    if len(days) > 1:
        key, first = np.unique(sort_key(keys.series, keys.stamp), return_index=True)
        keys = keys[first]
        for name, rows in days.items():
            values[name] = np.full(len(key), np.nan)
            values[name][np.searchsorted(key, sort_key(rows.series, rows.stamp))] = rows.value
    return pa.table({
        "series_id": pa.array(wanted, pa.string()).take(keys.series),
        "date": pa.array((keys.stamp // DAY).astype(np.int32), pa.date32()),
        **{name: pa.array(each, pa.float64(), from_pandas=True) for name, each in values.items()},
    })  # fmt: skip
