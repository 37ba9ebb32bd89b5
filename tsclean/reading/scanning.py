"""One pass over a source, after which the days of any series can be fetched."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa

from tsclean.errors import InputError
from tsclean.reading.columns.checks import check_same_meaning, check_series_names, check_unused_columns
from tsclean.reading.columns.layout import Layout, find_layout
from tsclean.reading.columns.profile import Columns
from tsclean.reading.columns.quantities import mentions_temperature
from tsclean.reading.columns.units import TemperatureUnit
from tsclean.reading.files import SourceFile
from tsclean.reading.formats.dataframe import Frame
from tsclean.reading.formats.detection import OpenedSource, open_source
from tsclean.reading.formats.raw_table import RawTable, column_type_errors
from tsclean.reading.limits import MAX_SERIES
from tsclean.reading.parsing.dates import DAY
from tsclean.reading.parsing.readings import ParsedBatch, TableParser
from tsclean.reading.resampling.daily import DailyResampler
from tsclean.reading.resampling.frequency import TimingEvidence, decide_timing, refuse_sparse
from tsclean.reading.rows import Rows, sort_key
from tsclean.reading.spill import Spill
from tsclean.sources import DatedSource, LoadSource, TemperatureSource

_ROWS_AT_ONCE = 1 << 19
"""The rows resampled at a time, which bounds the working memory."""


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
def scan(source: DatedSource, frame: Frame | None = None, *, scattered: bool = False) -> Iterator["Scan"]:
    """Read a source once, or a pandas object in its place. The rows stay in a temporary file until the block ends.

    `scattered` readings, such as a few corrections, are too few to infer from: dates far apart are not refused as
    weekly or monthly data, and temperature without a stated unit is in °C.
    """
    with ExitStack() as cleanup:
        yield Scan(source, open_source(source, frame), cleanup, scattered=scattered)


class Scan:
    """The readings of a source.

    What needs the whole source, such as the order of day and month, is decided here, so the days of a series do not
    depend on which others are fetched with it.
    """

    def __init__(self, source: DatedSource, opened: OpenedSource, cleanup: ExitStack, *, scattered: bool) -> None:
        self.name = opened.name
        self.files: list[SourceFile] = opened.files
        self.notes, self.warnings = opened.remarks.notes, opened.remarks.warnings
        self.temperature_source: TemperatureSource | None = None
        """How to read the load table's own column of temperature, if it has one."""
        self.unnamed_rows: str | None = None
        """The error for the first reading without a series name. Also a warning, as it holds back no series."""

        self._source, self._remarks, self._cleanup = source, opened.remarks, cleanup
        self._codes: dict[str, int] = {}
        self._problems: dict[str, str] = {}
        self._spills: dict[str, Spill] = {}
        self._unused: Sequence[str] = ()
        self._row_count = 0
        self._evidence = TimingEvidence()
        self._unit = None
        if isinstance(source, TemperatureSource):
            self._unit = TemperatureUnit(source, opened.remarks, assume_celsius=scattered)

        with column_type_errors(self.name):
            layouts = self._layouts(opened.tables)
            for columns, layout in layouts:
                self._read(columns, layout)
        if not scattered and source.section != "regressors":
            refuse_sparse(self._evidence, self.name)
        self._timing = decide_timing(self._evidence, source, self.name, self._remarks)
        if self._unit:
            self._unit.infer(self.name)
        check_series_names(self._codes, source, self.name, self._remarks)
        if "" in self._problems and any(layout.series for _, layout in layouts):
            self.unnamed_rows = self._problems.pop("")
            self._remarks.warn(f"{self.unnamed_rows} Such rows were left out.")

    @property
    def series(self) -> list[str]:
        return sorted(self._codes.keys() | self._problems.keys())

    @property
    def summed(self) -> bool:
        """Whether days are made of shorter readings, so that a null day may be one that merely lacks some."""
        return self._timing.step < DAY

    def daily(self, series: Collection[str] | None = None, last: date | None = None) -> Daily:
        """The days of these series, or of all, up to `last`."""
        wanted = self.series if series is None else sorted(set(series))
        last_day = None if last is None else (last - date(1970, 1, 1)).days
        problems = {name: self._problems[name] for name in wanted if name in self._problems}
        resampler = DailyResampler(self._source, self.name, self._timing, self._unused, wanted, last_day, problems)
        step = max(1, _ROWS_AT_ONCE * len(self._codes) // max(1, self._row_count))
        parts = [
            self._days(resampler, range(len(wanted))[start : start + step])
            for start in range(0, len(wanted) or 1, step)
        ]
        remarks = resampler.remarks()
        return Daily(pa.concat_tables(parts), problems, tuple(remarks.notes), tuple(remarks.warnings))

    def _days(self, resampler: DailyResampler, part: range) -> pa.Table:
        positions = np.full(len(self._codes), -1)
        for position in part:
            if (code := self._codes.get(resampler.names[position])) is not None:
                positions[code] = position
        days = {quantity: resampler.days(spill.fetch(positions)) for quantity, spill in self._spills.items()}
        if faulty := [position for position in part if resampler.names[position] in resampler.problems]:
            days = {quantity: rows[~np.isin(rows.series, faulty)] for quantity, rows in days.items()}
        if self._unit:
            days = {quantity: replace(rows, value=self._unit.finish(rows.value)) for quantity, rows in days.items()}
        if not days and self._source.section != "regressors":
            days = {self._source.section: Rows.joined([])}
        return _table(days, resampler.names[part.start : part.stop], part.start)

    def _layouts(self, tables: Sequence[RawTable]) -> list[tuple[Columns, Layout]]:
        described = [Columns(table, self._source) for table in tables if len(table.sample)]
        layouts = [(columns, find_layout(columns, self._source)) for columns in described]
        check_same_meaning([(columns.table, layout) for columns, layout in layouts], self._source.section)
        return layouts

    def _read(self, columns: Columns, layout: Layout) -> None:
        parser = TableParser(columns, layout, self._source, self._remarks, self._problems)
        for parsed in parser.batches():
            if self._unit:
                values = self._unit.convert(parsed.rows.value, parser.labels, columns.table.name)
                parsed = parsed._replace(rows=replace(parsed.rows, value=values))
            self._keep(parsed)
        self._evidence.add_table(columns.table, layout, parser.stated_sides, parser.labels)
        self._remarks.note(layout.describe(self._source.section))
        self._unused = layout.unused
        if isinstance(self._source, LoadSource):
            check_unused_columns(columns, layout, self._source, self._remarks)
            unused = columns.holding("number", among=layout.unused)
            if any(mentions_temperature(columns.table.label(name)) for name in unused):
                shared = self._source.model_dump(include=set(DatedSource.model_fields))
                self.temperature_source = TemperatureSource.model_validate(shared | {"id_column": layout.series})

    def _keep(self, parsed: ParsedBatch) -> None:
        rows = parsed.rows
        if not len(rows):
            return
        codes = np.array([self._codes.get(name, -1) for name in parsed.names])
        new = np.flatnonzero((codes < 0) & (np.bincount(rows.series, minlength=len(codes)) > 0))
        for position in sorted(new.tolist(), key=parsed.names.__getitem__):
            codes[position] = self._codes.setdefault(parsed.names[position], len(self._codes))
        if len(self._codes) > MAX_SERIES:
            raise InputError(
                f"{self.name} has more than {MAX_SERIES:,} series, the limit. Split it, or name the right column "
                f"with {self._source.option('id_column', 'NAME')}."
            )
        rows = replace(rows, series=codes[rows.series])
        rows = rows[np.argsort(sort_key(rows.series, rows.stamp), kind="stable")]
        self._evidence.add_rows(rows)
        self._row_count += len(rows)
        if parsed.quantity not in self._spills:
            self._spills[parsed.quantity] = Spill(self._cleanup)
        self._spills[parsed.quantity].add(rows)


def _table(days: Mapping[str, Rows], series: Sequence[str], first_position: int) -> pa.Table:
    """The quantities side by side, over the days that any of them has."""
    keys = Rows.joined(list(days.values()))
    values = {name: rows.value for name, rows in days.items()}
    if len(days) > 1:
        key, first = np.unique(sort_key(keys.series, keys.stamp), return_index=True)
        keys = keys[first]
        for name, rows in days.items():
            values[name] = np.full(len(key), np.nan)
            values[name][np.searchsorted(key, sort_key(rows.series, rows.stamp))] = rows.value
    columns = {
        "series_id": pa.array(series, pa.string()).take(keys.series - first_position),
        "date": pa.array((keys.stamp // DAY).astype(np.int32), pa.date32()),
    }
    return pa.table(columns | {name: pa.array(each, pa.float64(), from_pandas=True) for name, each in values.items()})
