"""Clean whole series once, without a store: what `tsclean clean` runs."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future

import pyarrow as pa

from tsclean.arrays import Floats
from tsclean.cleaning import CleanedSeries, Readings, Tables, tabulate
from tsclean.pipeline.cohorts import Place, form_cohorts
from tsclean.pipeline.daily import DailyRows, day_of, rows_by_series, unless_empty
from tsclean.pipeline.workers import Workers
from tsclean.reading import SHARED, Inputs, SeriesEntry
from tsclean.settings import CleaningSettings

Progress = Callable[[int, int], None]
"""Called with the number of series done, and their total."""

# Far beyond the slowest method on a full cohort, so that only a worker that hangs is stopped.
_TIMEOUT_SECONDS = 3600


def clean_inputs(
    inputs: Inputs,
    settings: CleaningSettings,
    *,
    run_id: str = "clean",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Tables:
    """Clean every series from its first row to its last. The tables are sorted by series and date.

    By default there is a worker process per core, and none for a single cohort.
    """
    load = rows_by_series(inputs.load)
    regressors = rows_by_series(inputs.regressors)
    temperature = rows_by_series(inputs.temperature)
    own = {name: settings_of(inputs.entries.get(name), settings) for name in load}
    cohorts = form_cohorts({name: place_of(inputs.entries.get(name), own[name]) for name in load})

    def readings(name: str) -> Readings:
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
        )

    parts, done = [], 0
    with Workers(0 if workers is None and len(cohorts) < 2 else workers, _TIMEOUT_SECONDS) as pool:
        for results in _clean_in_order(pool, (list(map(readings, names)) for names in cohorts.values())):
            parts.append(tabulate(results, run_id))
            done += len(results)
            if progress:
                progress(done, len(load))
    tables = [pa.concat_tables(pieces) for pieces in zip(*(parts or [tabulate([], run_id)]), strict=True)]
    order = [name for names in cohorts.values() for name in names]
    return Tables(*(tables if order == sorted(order) else [table.sort_by("series_id") for table in tables]))


def settings_of(entry: SeriesEntry | None, base: CleaningSettings) -> CleaningSettings:
    return entry.settings(base) if entry else base


def place_of(entry: SeriesEntry | None, settings: CleaningSettings) -> Place:
    group, station = (entry.group, entry.station) if entry else (None, None)
    return Place(group or "", settings.holidays or "", station or "")


def regressors_of(name: str, regressors: Mapping[str, DailyRows], first: int, length: int) -> dict[str, Floats]:
    rows = regressors.get(name) or regressors.get(SHARED)
    found = {column: rows.on(column, first, length) for column in rows.columns} if rows else {}
    return {column: values for column, values in found.items() if unless_empty(values) is not None}


def _clean_in_order(pool: Workers, cohorts: Iterable[Sequence[Readings]]) -> Iterator[list[CleanedSeries]]:
    """Results in order, with just enough cohorts under way to keep every worker busy."""
    waiting: deque[Future[list[CleanedSeries]]] = deque()
    for cohort in cohorts:
        waiting.append(pool.submit(cohort))
        if len(waiting) > 4 * pool.count:
            yield waiting.popleft().result()
    for future in waiting:
        yield future.result()
