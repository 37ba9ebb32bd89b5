"""One pass over a source, after which the days or the intervals of any series can be fetched."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.formatting import listed
from tsclean.reading.collecting import CollectedRows
from tsclean.reading.columns import aliases
from tsclean.reading.files import SourceFile
from tsclean.reading.formats.dataframe import Frame
from tsclean.reading.formats.detection import OpenedSource, open_source
from tsclean.reading.parsing.dates import DAY, NO_OFFSET, as_date, day_number
from tsclean.reading.remarks import Notice
from tsclean.reading.resampling.daily import DailyResampler
from tsclean.reading.resampling.findings import DayCount, RowFindings
from tsclean.reading.resampling.frequency import decide_timing, refuse_sparse
from tsclean.reading.resampling.grid import is_interval
from tsclean.reading.resampling.recognition import recognise_registers
from tsclean.reading.resampling.strays import DateRange
from tsclean.reading.resampling.tabulation import daily_table, interval_table
from tsclean.reading.rows import Rows
from tsclean.sources import DatedSource, LoadSource


@dataclass(frozen=True)
class Intervals:
    """A source's readings of 5 to 60 minutes, which wait in a temporary file until they are asked for."""

    _fetch: Callable[[Collection[str] | None], pa.Table]

    def read(self, names: Collection[str] | None = None) -> pa.Table:
        """Every interval of the days in the daily table, for these series or all, sorted by series and time.

        The columns are `series_id`, `date` (the local day), `period` (the position in that day, from 0), `timestamp`
        (the start; naive if the source's stamps were, and otherwise in UTC), `minute` (since midnight on the local
        clock), `minutes` (the length, the same throughout a series), `timezone`, and `load` or `temperature`. Load is
        the energy in the interval, with filler codes as they were read. Marks and totals are as in `Daily`.
        """
        return self._fetch(names)


@dataclass(frozen=True)
class Daily:
    """`table` has `series_id`, `date` and a column per quantity, sorted, with a row for each day that the source names.

    Load has four more columns where the source gives cause. `mark` is the source's own mark of a reading, and `marked`
    says whether that means `estimated` or `bad`. `total` is the known sum of the last `span` rows, this one included,
    whose load is null. A day that is summed from intervals has their worst mark, and leaves the totals to them.

    A series in `problems` cannot be read, and has no rows.
    """

    table: pa.Table
    problems: Mapping[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    intervals: Intervals | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of a day's load, for each series whose source states one."""


@dataclass(frozen=True)
class ScanContext:
    """What the caller knows of a source's series."""

    scattered: bool = False
    aliases: Mapping[str, str] = field(default_factory=dict)
    """The new name of each series that was renamed."""
    zones: Mapping[str, str] = field(default_factory=dict)
    """The time zone of each series that has one of its own."""
    stored_spans: Mapping[str, tuple[date, date]] = field(default_factory=dict)
    """The first and last date of each series that has a history."""


@contextmanager
def scan(source: DatedSource, frame: Frame | None = None, *, scattered: bool = False) -> Iterator["Scan"]:
    """Read a source once, or a pandas object in its place. The rows stay in a temporary file until the block ends.

    `scattered` readings, such as a few corrections, are too few to infer from: dates far apart are not taken for
    weekly or monthly reads, nothing is differenced as a register, and temperature without a stated unit is in °C.
    """
    with ExitStack() as cleanup:
        yield Scan(source, open_source(source, frame), cleanup, ScanContext(scattered))


class Scan:
    """The readings of a source.

    What needs the whole source, such as the order of day and month, is decided here, so the days of a series do not
    depend on which others are fetched with it.
    """

    def __init__(self, source: DatedSource, opened: OpenedSource, cleanup: ExitStack, context: ScanContext) -> None:
        self.source, self.name = source, opened.name
        self.files: list[SourceFile] = opened.files
        self.notes, self.warnings = opened.remarks.notes, opened.remarks.warnings
        self.zones = context.zones
        self.has_zones, self.paths_read = bool(context.zones), opened.paths_read
        self._only_days: list[tuple[int, int]] | None = None
        self._unread_series: Collection[str] = ()
        self.collected = rows = CollectedRows(source, opened, cleanup, context.aliases, scattered=context.scattered)
        self.temperature_source = rows.temperature_source
        """How to read the load table's own column of temperature, if it has one."""
        self.unnamed_rows: str | None = None
        """The error for the first reading without a series name. Also a warning, as it holds back no series."""

        if not context.scattered and source.section != "regressors":
            refuse_sparse(rows.evidence, self.name)
        self.registers = self._registers(opened, scattered=context.scattered)
        self.timing = decide_timing(
            rows.evidence, source, self.name, opened.remarks,
            registers=bool(self.registers) and self.registers >= rows.codes.keys(),
            zoned=bool(self.zones) and (source.section != "load" or self.zones.keys() >= rows.codes.keys()),
        )  # fmt: skip
        if rows.unit:
            rows.unit.infer(self.name, (each for _, each in rows.in_time_order(sorted(rows.codes))))
        self._problems = {name: fault for name, (fault, _) in rows.log.outside.items() if name not in rows.codes}
        self._problems |= rows.log.problems
        if "" in self._problems and any(layout.series for layout in rows.layouts):
            self.unnamed_rows = self._problems.pop("")
            opened.remarks.warn(f"{self.unnamed_rows} Such rows were left out.")
        self._scattered = context.scattered
        self._stored = {name: (day_number(a), day_number(b)) for name, (a, b) in context.stored_spans.items()}
        self.findings = self._no_findings()
        """About all the series fetched so far."""

    @property
    def series(self) -> list[str]:
        return sorted({*self.collected.codes, *self._problems, *self._unread_series})

    @property
    def summed(self) -> bool:
        """Whether days are made of shorter readings, so that a null day may be one that merely lacks some."""
        return self.timing.step < DAY

    @property
    def is_partial(self) -> bool:
        """Whether only some files were read, so that `series` and `daily` give only what may have changed."""
        return self._only_days is not None

    @property
    def days_read(self) -> list[tuple[date, date]] | None:
        """For a partial scan, the first and last date of each range in which all the source's rows were read."""
        return None if self._only_days is None else [(as_date(a), as_date(b)) for a, b in self._only_days]

    def restrict(self, days: list[tuple[int, int]], unread_series: Collection[str]) -> None:
        """Make this a partial scan, which gives only these ranges of days, counted from 1970."""
        self._only_days, self._unread_series, self.findings = days, unread_series, self._no_findings()

    @property
    def notices(self) -> list[Notice]:
        unnamed = [Notice("unnamed_rows", self.source.section, self.unnamed_rows)] if self.unnamed_rows else []
        return unnamed + self.findings.notices()

    def daily(self, series: Collection[str] | None = None, last: date | None = None) -> Daily:
        """The days of these series, or of all, up to `last`."""
        wanted = self.series if series is None else sorted(set(series))
        findings, unit, tables = self._no_findings(), self.collected.unit, []
        for name in self.collected.log.outside.keys() & self.collected.codes.keys() & set(wanted):
            days_outside = self.collected.log.outside[name][1]
            findings.days.setdefault("stray_dates", {})[name] = DayCount.of(days_outside)
        for resampler, quantities in self._parts(wanted, last, findings):
            days = {quantity: resampler.days(rows) for quantity, rows in quantities.items()}
            if faulty := [n for n, name in enumerate(resampler.names) if name in findings.problems]:
                days = {quantity: rows[~np.isin(rows.series, faulty)] for quantity, rows in days.items()}
            if unit:
                days = {quantity: replace(rows, value=unit.finish(rows.value)) for quantity, rows in days.items()}
            if not days and self.source.section != "regressors":
                days = {self.source.section: Rows.joined([])}
            tables.append(daily_table(days, resampler.names, self.collected.marks))
        self.findings.update(findings)
        intervals = None
        if findings.has_intervals:
            intervals = Intervals(lambda names: self._intervals(wanted if names is None else names, last))
        notes, warnings = tuple(findings.notes()), tuple(findings.warnings())
        return Daily(self._joined(tables), findings.problems, notes, warnings, intervals, self._units(wanted))

    def _intervals(self, series: Collection[str], last: date | None) -> pa.Table:
        findings, section, unit, tables = self._no_findings(), self.source.section, self.collected.unit, []
        naive = self.collected.evidence.offsets == {NO_OFFSET} and not self.timing.in_utc
        for resampler, quantities in self._parts(sorted(set(series)), last, findings):
            grid = resampler.intervals(quantities.get(section, Rows.joined([])))
            if faulty := [n for n, name in enumerate(resampler.names) if name in findings.problems]:
                grid = grid.where(~np.isin(grid.rows.series, faulty))
            if unit:
                grid = grid._replace(rows=replace(grid.rows, value=unit.finish(grid.rows.value)))
            zone = resampler.timing.zone
            tables.append(interval_table(section, grid, resampler.names, self.collected.marks, zone, naive=naive))
        return self._joined(tables)

    def _parts(
        self, wanted: list[str], last: date | None, findings: RowFindings
    ) -> Iterator[tuple[DailyResampler, dict[str, Rows]]]:
        """The rows of some series of one time zone at a time, with their resampler."""
        findings.problems |= {name: self._problems[name] for name in wanted if name in self._problems}
        stamps = self.collected.evidence.stamps
        usual = int(stamps[len(stamps) // 2]) // DAY if len(stamps) else None
        dates = DateRange(None if last is None else day_number(last), self._stored, usual, self._only_days)
        zones = self.zones if self.summed or self.timing.zone else {}
        by_zone: dict[str | None, list[str]] = {}
        for name in wanted:
            by_zone.setdefault(zones.get(name, self.timing.zone), []).append(name)
        for zone, names in by_zone.items() or [(self.timing.zone, wanted)]:
            timing = replace(self.timing, zone=zone)
            for part, quantities in self.collected.parts(names):
                details = self.collected.unused, part, dates, findings, self.registers, self._scattered
                yield DailyResampler(self.source, timing, *details), quantities

    def _joined(self, tables: list[pa.Table]) -> pa.Table:
        table = pa.concat_tables(tables, promote_options="default")
        return table.take(pc.sort_indices(table["series_id"])) if self.zones and len(tables) > 1 else table

    def _no_findings(self) -> RowFindings:
        step, section = self.timing.step, self.source.section
        has_intervals = is_interval(step) if section == "load" else section == "temperature" and step < DAY
        return RowFindings(self.source, self.name, has_intervals)

    def _units(self, names: Collection[str]) -> dict[str, str]:
        if self.source.section != "load":
            return {}
        labels = {name: label for name in names if (label := self.collected.log.labels.get(name))}
        as_power = self.summed and self.timing.readings == "power"
        units = {
            label: aliases.daily_unit(label, summed=self.summed, as_power=as_power) for label in {*labels.values()}
        }
        return {name: unit for name, label in labels.items() if (unit := units[label])}

    def _registers(self, opened: OpenedSource, *, scattered: bool) -> frozenset[str]:
        source, rows = self.source, self.collected
        if not isinstance(source, LoadSource):
            return frozenset()
        if source.readings == "register":
            opened.remarks.note("cumulative registers, differenced")
            return frozenset(rows.codes)
        rising = rows.rises.could_be_register()
        candidates = rows.in_time_order(sorted(name for name, code in rows.codes.items() if rising[code]))
        found = recognise_registers(candidates, rows.log.labels, len(rows.codes))
        if source.readings or scattered:
            if found.registers:
                advice = "take its differences" if scattered else f"give {source.option('readings', 'register')}"
                opened.remarks.warn(
                    f"{listed(found.registers, 4)} only ever rises, like a meter's register. If it is one, {advice}."
                )
            return frozenset()
        if found.doubtful:
            opened.remarks.warn(
                f"{listed(found.doubtful, 4)} rises like a meter's register, but has too few readings to tell. If it "
                f"is one, give {source.option('readings', 'register')}."
            )
        if found.registers:
            opened.remarks.warn(
                f"{self.name}: {listed(found.registers, 4)} is read as a cumulative register, and differenced. Confirm "
                f"or correct it with {source.option('readings', 'register|energy')}."
            )
        return frozenset(found.registers)
