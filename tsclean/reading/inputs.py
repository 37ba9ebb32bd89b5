"""The one reader of load, temperature, the series table and regressors, for `clean`, `run` and `Stream`."""

from collections import Counter
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tsclean.errors import InputError
from tsclean.formatting import counted, listed
from tsclean.reading.cells import LoadForm
from tsclean.reading.changed_files import recall, remember, scan_changes, vanished_files
from tsclean.reading.columns.units import Scale
from tsclean.reading.files import MissingSourceError
from tsclean.reading.formats.dataframe import Frame
from tsclean.reading.formats.detection import open_source
from tsclean.reading.limits import MAX_DAYS_AT_ONCE
from tsclean.reading.needed_options import with_whole_command
from tsclean.reading.parsing.dates import day_number
from tsclean.reading.parsing.readings import SHARED
from tsclean.reading.remarks import AmbiguityError, Notice
from tsclean.reading.scanning import Daily, Intervals, Scan, ScanContext
from tsclean.reading.series_checks import SeriesChecks
from tsclean.reading.series_table import SeriesEntry, series_entries
from tsclean.reading.stations import match_stations
from tsclean.sources import DatedSource, LoadSource, RegressorSource, SeriesSource, Sources, TemperatureSource

_NO_ROWS = Daily(pa.schema([("series_id", pa.string()), ("date", pa.date32())]).empty_table(), {}, (), ())
_MAX_WARNINGS = 20


@dataclass(frozen=True)
class Inputs:
    """Each table is sorted by `series_id` and `date`."""

    load: pa.Table
    temperature: pa.Table | None
    """In °C. Its `series_id` is the station."""
    regressors: pa.Table | None
    stations: Mapping[str, str]
    entries: Mapping[str, SeriesEntry]
    notes: tuple[str, ...]
    """A line for each source, on how it was read."""
    warnings: tuple[str, ...]
    intervals: Mapping[str, Intervals] = field(default_factory=dict)
    """By section, for the load and the temperature if their readings are shorter than a day."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of a day's load, for each series whose source states one."""
    temperature_unit: Scale = "C"
    """The unit from which the temperature was converted."""
    load_form: LoadForm | None = None


class SourceReader:
    """Scans the sources once. Call `assign_stations`, then `read` all series or a shard at a time, then `warnings`.

    The rows are available until `stack` closes. `frames` holds pandas objects to read instead of a source's path, by
    the source's section. If `strict`, an unreadable series or a missing temperature source is an error. For
    `scattered`, see `scan`. `aliases` maps the old name of a series, or of its own station, to the new one.
    `stored_spans` holds the first and last date of each series' history, against which stray dates are judged.

    With what an earlier reader `remembered`, only the files of load and temperature that are new or have changed are
    read, where that gives the same days as a full read. Temperature is read too for the days of that load, and both
    from `reread_since` on.
    """

    def __init__(
        self,
        stack: ExitStack,
        load: LoadSource | None = None,
        temperature: TemperatureSource | None = None,
        series: SeriesSource | None = None,
        regressors: RegressorSource | None = None,
        *,
        frames: Mapping[str, Frame] | None = None,
        strict: bool,
        scattered: bool = False,
        aliases: Mapping[str, str] | None = None,
        stored_spans: Mapping[str, tuple[date, date]] | None = None,
        remembered: Mapping[str, Any] | None = None,
        reread_since: date | None = None,
    ) -> None:
        self._stack, self._frames, self._strict = stack, frames or {}, strict
        self._source_warnings: list[str] = []
        self._row_warnings: list[str] = []
        self._missing_temperature: MissingSourceError | None = None
        self._temperature_is_given = temperature is not None
        self._series_table = series and open_source(series, self._frames.get("series"))
        self.entries = series_entries(self._series_table, series) if series and self._series_table else {}
        self.entries = _renamed(self.entries, aliases or {})
        zones = {name: entry.timezone for name, entry in self.entries.items() if entry.timezone}
        self._context = ScanContext(scattered, aliases or {}, zones, stored_spans or {})
        self._memories = {section: recall(remembered, section) for section in ("load", "temperature")}
        self._reread_since = reread_since
        self._last: date | None = None
        self._sources: dict[str, DatedSource] = {}
        self.checks = SeriesChecks()
        self.scans: dict[str, Scan] = {}
        if load and self._memories["load"]:  # what is read of the load decides what is read of the temperature
            self.scans["load"] = self._open(load, None)
        sources = [source for source in (load, temperature, regressors) if source and source.section not in self.scans]
        with ThreadPoolExecutor() as threads:  # Arrow releases the GIL. A library call stays in its caller's thread.
            scans = list(map(self._scan, sources) if strict else threads.map(self._scan, sources))
        self.scans |= {source.section: found for source, found in zip(sources, scans, strict=True) if found}
        if load and not temperature and (column := self.scans["load"].temperature_source):
            try:
                self.scans["temperature"] = self._open(column, self._frames.get("load"))
            except InputError as error:  # not fatal, because the user did not ask for this column
                self._source_warnings.append(f"The temperature beside the load is not used. {error}")

    @property
    def series(self) -> list[str]:
        return self.scans["load"].series if "load" in self.scans else []

    @property
    def temperature_unit(self) -> Scale:
        """The unit from which the temperature is converted."""
        unit = self.scans["temperature"].collected.unit if "temperature" in self.scans else None
        return unit.converted_from if unit else "C"

    @property
    def warnings(self) -> list[str]:
        """About the sources, and the rows read so far."""
        scanned = [warning for found in self.scans.values() for warning in found.warnings]
        scanned += self._series_table.remarks.warnings if self._series_table else []
        found = list(dict.fromkeys([*scanned, *self._source_warnings, *self.checks.warnings(), *self._row_warnings]))
        more = len(found) - _MAX_WARNINGS
        return found[:_MAX_WARNINGS] + [f"The sources gave {counted(more, 'more warning')}."] * (more > 0)

    @property
    def notices(self) -> list[Notice]:
        """The warnings that may need an operator, as data: one for each kind and source, about the rows read so far."""
        missing = self._missing_temperature
        notices = [Notice("missing_source", "temperature", str(missing))] if missing else []
        for section, found in self.scans.items():
            is_beside_load = section == "temperature" and not self._temperature_is_given
            notices += found.notices + vanished_files(found, None if is_beside_load else self._memories.get(section))
        return notices

    def remembered(self) -> dict[str, Any]:
        """What to pass to the next night's reader, as JSON. Call it after all series have been read."""
        last = None if self._last is None else day_number(self._last)
        return {
            section: remember(found, self._sources[section], self._context, memory, last).model_dump(mode="json")
            for section, memory in self._memories.items()
            if (found := self.scans.get(section))
        }

    def assign_stations(
        self, stored: Mapping[str, str | None], stored_stations: Collection[str] = ()
    ) -> dict[str, str]:
        """The weather station of each series, of the source or `stored`, that has one.

        `stored` maps the series that have a history to their last station, which they keep while the source lacks it.
        `stored_stations` are those whose temperature the caller holds already.
        """
        names = sorted({*self.series, *stored})
        if self._series_table and (unknown := sorted(self.entries.keys() - set(names))):
            self._source_warnings.append(
                f"{self._series_table.name} names series that have no load: {listed(unknown)}."
            )
        stations = self._match_stations(names, stored, stored_stations) if names else {}
        self.checks = SeriesChecks(stored, {name: at for name, at in stations.items() if at not in stored_stations})
        if self._context.zones and "temperature" in self.scans:
            self.scans["temperature"].zones = _station_zones(stations, self._context.zones)
        return stations

    def read(
        self, names: Collection[str] | None = None, stations: Collection[str] | None = None, last: date | None = None
    ) -> dict[str, Daily]:
        """The days up to `last` of these series and stations, or of all, by section. An absent source has no rows."""
        self._last = last
        load, temperature = self._daily("load", names, last), self._daily("temperature", stations, last)
        # The store keeps no regressors, so a run for an earlier date needs the later ones too.
        regressors = self._daily("regressors", None if names is None else [*names, SHARED], None)
        if SHARED in regressors.problems:
            raise InputError(regressors.problems[SHARED])
        self._row_warnings += [f"Temperature was left out: {problem}" for problem in temperature.problems.values()]
        self.checks.add(load.table, temperature.table, regressors.table, has_intervals=load.intervals is not None)
        return {"load": load, "temperature": temperature, "regressors": regressors}

    def notes(self, days: Mapping[str, Daily]) -> list[str]:
        """A line for each source, on how `days` were read from it."""
        notes = []
        for section, found in self.scans.items():
            if len(table := days[section].table):
                first, last = pc.min_max(table["date"]).as_py().values()
                extent = counted(len(found.series), "station" if section == "temperature" else "series")
                how = "; ".join([*found.notes, *days[section].notes])
                notes.append(f"Read {found.name}: {extent}, {first} to {last}; {how}.")
        if opened := self._series_table:
            how = "; ".join(opened.remarks.notes)
            notes.insert(1, f"Read {opened.name}: {counted(len(self.entries), 'series')}; {how}.")
        return notes

    def _scan(self, source: DatedSource) -> Scan | None:
        try:
            return self._open(source, self._frames.get(source.section))
        except MissingSourceError as error:
            if self._strict or source.section != "temperature":
                raise
            self._missing_temperature = error
            return None

    def _open(self, source: DatedSource, frame: Frame | None) -> Scan:
        self._sources[source.section] = source

        def whole(settled: DatedSource, stack: ExitStack) -> Scan:
            return Scan(settled, open_source(settled, frame), stack, self._context)

        if frame is not None:
            return whole(source, self._stack)
        memory, firsts = self._memories.get(source.section), [*filter(None, [self._reread_since])]
        if source.section == "temperature" and memory:
            days = self.scans["load"].days_read if "load" in self.scans else None
            memory, firsts = None if days is None else memory, [*firsts, *(first for first, _ in days or ())]
        since = day_number(min(firsts)) if firsts else None
        try:
            return scan_changes(source, self._stack, self._context, memory, since)
        except AmbiguityError as error:
            raise (with_whole_command(error, source, whole) if isinstance(source, LoadSource) else error) from None

    def _match_stations(
        self, names: list[str], stored: Mapping[str, str | None], stored_stations: Collection[str]
    ) -> dict[str, str]:
        found = self.scans.get("temperature")
        if not (found or stored_stations or self._missing_temperature):
            return {}
        kept = {name: station for name, station in stored.items() if station is not None}
        if self._missing_temperature and not kept:
            raise self._missing_temperature
        if not (available := {*stored_stations, *(found.series if found else ())}):
            self._source_warnings.append(
                "The temperature source is empty or absent. The night goes on with the stored temperature."
            )
            return kept
        matched, warnings = match_stations(names, available, self.entries)
        self._source_warnings += warnings
        moved = {name: at for name, at in kept.items() if at in stored_stations and matched.get(name) != at}
        if moved and found and not self._temperature_is_given:  # another station would discard the series' history
            self._source_warnings.append(
                f"The temperature beside the load is not used for {listed(sorted(moved), 4)}, whose temperature was "
                "given separately before. Go on giving it that way."
            )
            return matched | moved
        return {name: station for name, station in kept.items() if station not in available} | matched

    def _daily(self, section: str, names: Collection[str] | None, last: date | None) -> Daily:
        if (found := self.scans.get(section)) is None:
            return _NO_ROWS
        daily = found.daily(names, last)
        problems = [*filter(None, [found.unnamed_rows]), *daily.problems.values()]
        if problems and self._strict and (section != "temperature" or self._temperature_is_given):
            others = f" {len(problems) - 1:,} more series cannot be read." if len(problems) > 1 else ""
            raise InputError(problems[0] + others)
        self._row_warnings += daily.warnings
        return daily


def read_inputs(sources: Sources, frames: Mapping[str, Frame] | None = None) -> Inputs:
    """Read whole sources. `frames` holds pandas objects to read instead of a source's path, by the source's section."""
    with ExitStack() as stack:
        reader = SourceReader(
            stack, sources.load, sources.temperature, sources.series, sources.regressors, frames=frames, strict=True
        )
        stations = reader.assign_stations({})
        days = reader.read()
        intervals = {section: daily.intervals for section, daily in days.items() if daily.intervals}
        for section in intervals:  # their rows stay in the temporary file until nothing can fetch them any more
            reader.scans[section].collected.outlive_stack()
    for section, found in reader.scans.items():
        if getattr(sources, section) and not len(days[section].table):
            raise InputError(f"{found.name} is empty: it has no rows with a date.")
    load, scanned = days["load"], reader.scans["load"]
    if load.table["load"].null_count == len(load.table) and load.warnings and not scanned.findings.has_usable_day:
        how = "; ".join([*scanned.notes, *load.notes])
        raise InputError(f"{load.warnings[-1]} No day is complete. It was read as: {how}.")
    if reader.checks.total_days > MAX_DAYS_AT_ONCE:
        raise InputError(
            f"{scanned.name}: the series span {reader.checks.total_days:,} days in all, and the limit is "
            f"{MAX_DAYS_AT_ONCE:,}. Clean them with `tsclean run`, which takes a shard at a time."
        )
    temperature, regressors = (days[each].table or None for each in ("temperature", "regressors"))
    stations = {name: stations[name] for name in sorted(stations.keys() - reader.checks.without_temperature.keys())}
    notes, warnings, unit = tuple(reader.notes(days)), tuple(reader.warnings), reader.temperature_unit
    form = LoadForm(sources.load, scanned.collected.layouts[0], scanned.timing, scanned.zones, scanned.registers)
    return Inputs(
        load.table, temperature, regressors, stations, reader.entries, notes, warnings, intervals, load.units, unit,
        form,
    )  # fmt: skip


def _renamed(entries: Mapping[str, SeriesEntry], aliases: Mapping[str, str]) -> dict[str, SeriesEntry]:
    """A row under the new name outranks one under the old."""
    ordered = sorted(entries.items(), key=lambda item: item[0] not in aliases)
    return {
        aliases.get(name, name): replace(entry, station=entry.station and aliases.get(entry.station, entry.station))
        for name, entry in ordered
    }


def _station_zones(stations: Mapping[str, str], zones: Mapping[str, str]) -> dict[str, str]:
    """Each station's days are those of most of its series."""
    counts = Counter((station, zones.get(name, "")) for name, station in stations.items())
    commonest = dict(sorted(counts, key=lambda pair: (counts[pair], pair)))
    return {station: zone for station, zone in commonest.items() if zone}
