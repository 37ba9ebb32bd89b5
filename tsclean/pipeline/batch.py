"""Clean whole series once, without a store: what `tsclean clean` runs."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from pathlib import PurePath

import pyarrow as pa

from tsclean.arrays import Floats
from tsclean.cleaning import CleanedSeries, Readings, Tables, tabulate
from tsclean.cleaning.series import IntervalReadings
from tsclean.cleaning.tabulate import IntervalTables, tabulate_intervals
from tsclean.pipeline.cohorts import Place, form_cohorts
from tsclean.pipeline.daily import DailyRows, day_of, intervals_by_series, rows_by_series, unless_empty
from tsclean.pipeline.workers import Workers
from tsclean.reading import SHARED, Inputs, SeriesEntry
from tsclean.regions import holidays_label
from tsclean.settings import CleaningSettings
from tsclean.sources import LoadSource

Progress = Callable[[int, int], None]
"""Called with the number of series done, and their total."""

# Far beyond the slowest method on a full cohort, so that only a worker that hangs is stopped.
_TIMEOUT_SECONDS = 3600
_COHORTS_AHEAD = 4
"""For each worker, so that one slow cohort leaves none idle. Cohorts with intervals are too large for that."""


def clean_inputs(
    inputs: Inputs,
    settings: CleaningSettings,
    *,
    run_id: str = "clean",
    workers: int | None = None,
    progress: Progress | None = None,
    take_intervals: Callable[[IntervalTables], None] | None = None,
) -> Tables:
    """Clean every series from its first row to its last. The tables are sorted by series and date.

    By default there is a worker process per core, and none for a single cohort. Intervals are read a cohort at a
    time, and `take_intervals` gets each cohort's cleaned ones, so that they need never be in memory together.
    """
    load = rows_by_series(inputs.load)
    regressors = rows_by_series(inputs.regressors)
    temperature = rows_by_series(inputs.temperature)
    own = {name: settings_of(inputs.entries.get(name), settings) for name in load}
    cohorts = form_cohorts({name: place_of(inputs.entries.get(name), own[name]) for name in load})

    def readings(name: str, intervals: IntervalReadings | None) -> Readings:
        first, last = map(int, load[name].days[[0, -1]])
        span = first, last - first + 1
        station = temperature.get(inputs.stations[name]) if name in inputs.stations else None
        return Readings(
            name,
            day_of(first),
            load[name].on("load", *span),
            unless_empty(station.on("temperature", *span)) if station else None,
            regressors_of(name, regressors, *span),
            own[name],
            unit=inputs.units.get(name),
            temperature_unit=inputs.temperature_unit,
            marks=None if intervals else load[name].marks(*span),
            intervals=intervals,
        )

    def cohort(names: Sequence[str]) -> list[Readings]:
        intervals = _read_intervals(inputs, names)
        return [readings(name, intervals.get(name)) for name in names]

    parts, done = [], 0
    with Workers(0 if workers is None and len(cohorts) < 2 else workers, _TIMEOUT_SECONDS) as pool:
        ahead = pool.count * (1 if "load" in inputs.intervals else _COHORTS_AHEAD)
        for results in _clean_in_order(pool, map(cohort, cohorts.values()), ahead):
            parts.append(tabulate(results, run_id))
            if take_intervals:
                take_intervals(tabulate_intervals(results, run_id, _zones(inputs, results)))
            done += len(results)
            if progress:
                progress(done, len(load))
    tables = [pa.concat_tables(pieces) for pieces in zip(*(parts or [tabulate([], run_id)]), strict=True)]
    order = [name for names in cohorts.values() for name in names]
    return Tables(*(tables if order == sorted(order) else [table.sort_by("series_id") for table in tables]))


def report_page(
    tables: Tables, settings: CleaningSettings, notes: Sequence[str], warnings: Sequence[str], source: LoadSource | None
) -> str:
    """The report of a cleaning, titled with the name of the load's file."""
    from tsclean.review.report.page import render_report

    holidays = holidays_label(settings.holidays) if settings.holidays else "none"
    facts = {"Method": str(settings.method), "Holidays": holidays}
    facts |= {f"Input {number}": note for number, note in enumerate(notes, start=1)}
    title = source and PurePath(source.path.partition("?")[0].rpartition("@")[2]).name
    return render_report(*tables, title=title or "load", facts=facts, warnings=warnings)


def settings_of(entry: SeriesEntry | None, base: CleaningSettings) -> CleaningSettings:
    return entry.settings(base) if entry else base


def place_of(entry: SeriesEntry | None, settings: CleaningSettings) -> Place:
    group, station = (entry.group, entry.station) if entry else (None, None)
    return Place(group or "", settings.holidays or "", station or "")


def regressors_of(name: str, regressors: Mapping[str, DailyRows], first: int, length: int) -> dict[str, Floats]:
    rows = regressors.get(name) or regressors.get(SHARED)
    found = {column: rows.on(column, first, length) for column in rows.columns} if rows else {}
    return {column: values for column, values in found.items() if unless_empty(values) is not None}


def _read_intervals(inputs: Inputs, names: Sequence[str]) -> dict[str, IntervalReadings]:
    if "load" not in inputs.intervals:
        return {}
    stations = {inputs.stations[name] for name in names if name in inputs.stations}
    weather = inputs.intervals["temperature"].read(stations) if "temperature" in inputs.intervals else None
    return intervals_by_series(inputs.intervals["load"].read(names), weather, inputs.stations)


def _zones(inputs: Inputs, results: Sequence[CleanedSeries]) -> set[str | None]:
    """The same for every cohort: where series have zones of their own, the stamps are in UTC."""
    zones = {result.readings.intervals.timezone for result in results if result.readings.intervals}
    return {"UTC"} if any(zones) and any(entry.timezone for entry in inputs.entries.values()) else zones


def _clean_in_order(pool: Workers, cohorts: Iterable[Sequence[Readings]], ahead: int) -> Iterator[list[CleanedSeries]]:
    """Results in order, with up to `ahead` later cohorts under way."""
    waiting: deque[Future[list[CleanedSeries]]] = deque()
    for cohort in cohorts:
        waiting.append(pool.submit(cohort))
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()
