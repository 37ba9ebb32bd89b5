"""One pass over a source's tables, which leaves their rows in a temporary file and counts what they show."""

import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from tsclean.arrays import Integers
from tsclean.errors import InputError
from tsclean.formatting import listed
from tsclean.reading.columns import aliases
from tsclean.reading.columns.checks import check_headers, check_same_meaning, check_series_names, check_unused_columns
from tsclean.reading.columns.layout import Layout, find_layout
from tsclean.reading.columns.marks import MarkCodes
from tsclean.reading.columns.profile import Columns
from tsclean.reading.columns.quantities import mentions_temperature
from tsclean.reading.columns.units import TemperatureUnit
from tsclean.reading.formats.detection import OpenedSource
from tsclean.reading.formats.raw_table import column_type_errors
from tsclean.reading.limits import MAX_SERIES
from tsclean.reading.parsing.readings import ParsedBatch, ParseLog, TableParser
from tsclean.reading.resampling.frequency import TimingEvidence
from tsclean.reading.resampling.recognition import RiseCounts
from tsclean.reading.rows import Rows, sort_key
from tsclean.reading.spill import Spill
from tsclean.sources import DatedSource, LoadSource, TemperatureSource

_ROWS_AT_ONCE = 1 << 19
"""The rows fetched at a time, which bounds the working memory."""


class CollectedRows:
    """The rows of a source as they were written, by series. `renamed` maps old names of series to new ones."""

    def __init__(
        self,
        source: DatedSource,
        opened: OpenedSource,
        cleanup: ExitStack,
        renamed: Mapping[str, str],
        *,
        scattered: bool,
    ) -> None:
        self.codes: dict[str, int] = {}
        self.log = ParseLog(renamed, MarkCodes())
        self.evidence, self.rises = TimingEvidence(), RiseCounts()
        self.unused: Sequence[str] = ()
        self.temperature_source: TemperatureSource | None = None
        self.layouts: list[Layout] = []
        self.labels: set[str] = set()
        self.unit = None
        if isinstance(source, TemperatureSource):
            self.unit = TemperatureUnit(source, opened.remarks, assume_celsius=scattered)
        self._source, self._name, self._remarks, self._cleanup = (
            source,
            opened.name,
            opened.remarks,
            cleanup.enter_context(ExitStack()),
        )
        self._spills: dict[str, Spill] = {}
        self._code_count = self._row_count = 0

        with column_type_errors(opened.name):
            described = [Columns(table, source) for table in opened.tables if len(table.sample)]
            for columns in described:
                check_headers(columns, source, opened.remarks)
                self.layouts.append(find_layout(columns, source))
            pairs = list(zip(described, self.layouts, strict=True))
            check_same_meaning([(columns.table, layout) for columns, layout in pairs], source.section)
            for columns, layout in pairs:
                self._read(columns, layout)
        self.marks, self._mark_ranks = self.log.marks.ranked()
        if isinstance(source, LoadSource) and not source.id_column and not source.load_column:
            self._leave_out_other_quantities()
        check_series_names(self.codes, opened.name, opened.remarks)

    def parts(self, names: Sequence[str]) -> Iterator[tuple[Sequence[str], dict[str, Rows]]]:
        """Some of the names at a time, at least once, with their rows of each quantity. A row's series is a position
        among those names."""
        step = max(1, _ROWS_AT_ONCE * self._code_count // max(1, self._row_count))
        for start in range(0, len(names) or 1, step):
            part, positions = names[start : start + step], np.full(self._code_count, -1)
            for position, name in enumerate(part):
                if (code := self.codes.get(name)) is not None:
                    positions[code] = position
            yield part, {quantity: self._fetch(spill, positions) for quantity, spill in self._spills.items()}

    def in_time_order(self, names: Sequence[str]) -> Iterator[tuple[str, Rows]]:
        """Each series' finite readings, one for each time. The stamps are roughly those of the instants."""
        for part, quantities in self.parts(names):
            for rows in quantities.values():
                times = self.evidence.rough_times(rows)
                key = sort_key(rows.series, times)
                order = np.lexsort((rows.value, key))
                order = order[np.isfinite(rows.value[order])]
                ordered = replace(rows, stamp=times)[order[np.unique(key[order], return_index=True)[1]]]
                edges = np.searchsorted(ordered.series, np.arange(len(part) + 1))
                yield from ((name, ordered[edges[n] : edges[n + 1]]) for n, name in enumerate(part))

    def outlive_stack(self) -> None:
        """Keep the temporary files until this object is no longer used."""
        weakref.finalize(self, self._cleanup.pop_all().close)

    def _fetch(self, spill: Spill, positions: Integers) -> Rows:
        rows = spill.fetch(positions)
        return rows if rows.mark is None else replace(rows, mark=self._mark_ranks[rows.mark])

    def _read(self, columns: Columns, layout: Layout) -> None:
        parser = TableParser(columns, layout, self._source, self._remarks, self.log)
        for parsed in parser.batches():
            if self.unit:
                values = self.unit.convert(parsed.rows.value, parser.labels, columns.table.name)
                parsed = parsed._replace(rows=replace(parsed.rows, value=values))
            self._keep(parsed)
        labels = {label for label in parser.labels if not aliases.is_other_quantity(label)}
        self.labels |= labels
        self.evidence.add_table(columns.table, layout, parser.stated_sides, labels)
        self._remarks.note(layout.describe(self._source.section))
        self.unused = layout.unused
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
        codes = np.array([self.codes.get(name, -1) for name in parsed.names])
        new = np.flatnonzero((codes < 0) & (np.bincount(rows.series, minlength=len(codes)) > 0))
        for position in sorted(new.tolist(), key=parsed.names.__getitem__):
            codes[position] = self.codes.setdefault(parsed.names[position], len(self.codes))
        self._code_count = len(self.codes)
        if len(self.codes) > MAX_SERIES:
            raise InputError(
                f"{self._name} has more than {MAX_SERIES:,} series, the limit. Split it, or name the right column "
                f"with {self._source.option('id_column', 'NAME')}."
            )
        rows = replace(rows, series=codes[rows.series])
        rows = rows[np.argsort(sort_key(rows.series, rows.stamp + rows.periods), kind="stable")]
        self.evidence.add_rows(rows)
        if self._source.section == "load":
            self.rises.add(rows.series, rows.value, len(self.codes))
        self._row_count += len(rows)
        if parsed.quantity not in self._spills:
            self._spills[parsed.quantity] = Spill(self._cleanup)
        self._spills[parsed.quantity].add(rows)

    def _leave_out_other_quantities(self) -> None:
        """A long table may have temperature, voltage or reactive energy among its series."""
        labels = {label for label in set(self.log.labels.values()) if aliases.is_other_quantity(label)}
        others = [name for name in self.codes if self.log.labels.get(name) in labels or aliases.names_temperature(name)]
        if others and len(others) < len(self.codes):
            self._remarks.warn(
                f"{self._name}: {listed(sorted(others), 4)} is no load, and was left out. To read every series, name "
                f"their column with {self._source.option('id_column', 'NAME')}."
            )
            for name in others:
                del self.codes[name]
                self.log.problems.pop(name, None)
