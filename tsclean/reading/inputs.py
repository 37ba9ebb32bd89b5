"""Everything that one cleaning reads, at once and strictly: a series that cannot be read is an error."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Floats
from tsclean.errors import InputError
from tsclean.formatting import counted, listed, quoted
from tsclean.reading.formats.dataframe import Frame
from tsclean.reading.formats.detection import open_source
from tsclean.reading.limits import MAX_DAYS_AT_ONCE
from tsclean.reading.parsing.readings import SHARED
from tsclean.reading.remarks import Remarks
from tsclean.reading.scanning import Scan, scan
from tsclean.reading.series_table import SeriesEntry, series_entries
from tsclean.reading.stations import match_stations
from tsclean.sources import DatedSource, SeriesSource, Sources

_DAYS_TO_JUDGE = 60
"""A shorter series may be sparse, or only rise, by chance."""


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


class _Span(NamedTuple):
    """A series' values."""

    values: Floats
    first: date
    last: date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1


def read_inputs(sources: Sources, frames: Mapping[str, Frame] | None = None) -> Inputs:
    """Read the sources. `frames` holds pandas objects to read instead of a source's path, by the source's section."""
    frames, said = frames or {}, Remarks()
    load, readings = _days(sources.load, frames.get("load"), said)
    spans = _spans(load, "load")
    _check_load(readings, spans, said)
    entries = _entries(sources.series, frames.get("series"), readings.series, said) if sources.series else {}

    temperature = regressors = None
    if sources.temperature is not None:
        temperature, _ = _days(sources.temperature, frames.get("temperature"), said)
    elif readings.temperature_source is not None:
        try:
            temperature, _ = _days(readings.temperature_source, frames.get("load"), said)
        except InputError as error:  # nobody asked for this column
            said.warn(f"The temperature beside the load is not used. {error}")
    stations = {} if temperature is None else _stations(readings.series, spans, temperature, entries, said)

    if sources.regressors is not None:
        regressors, _ = _days(sources.regressors, frames.get("regressors"), said)
        _check_regressors(regressors, spans, said)
    return Inputs(load, temperature, regressors, stations, entries, tuple(said.notes), tuple(said.warnings))


def _days(source: DatedSource, frame: Frame | None, said: Remarks) -> tuple[pa.Table, Scan]:
    with scan(source, frame) as readings:
        daily = readings.daily()
    if problems := [*filter(None, [readings.unnamed_rows]), *daily.problems.values()]:
        raise InputError(problems[0] + f" {len(problems) - 1:,} more series cannot be read." * (len(problems) > 1))
    table, how = daily.table, "; ".join([*readings.notes, *daily.notes])
    if not len(table):
        raise InputError(f"{readings.name} is empty: it has no rows with a date.")
    if source.section == "load" and table["load"].null_count == len(table) and daily.warnings:
        raise InputError(f"{daily.warnings[-1]} No day is complete. It was read as: {how}.")
    first, last = pc.min_max(table["date"]).as_py().values()
    count = len(readings.series)
    extent = counted(count, "station") if source.section == "temperature" else f"{count:,} series"
    said.note(f"Read {readings.name}: {extent}, {first} to {last}; {how}.")
    for warning in (*readings.warnings, *daily.warnings):
        said.warn(warning)
    return table, readings


def _entries(source: SeriesSource, frame: Frame | None, series: list[str], said: Remarks) -> dict[str, SeriesEntry]:
    opened = open_source(source, frame)
    entries = series_entries(opened, source)
    said.note(f"Read {opened.name}: {len(entries):,} series; {'; '.join(opened.remarks.notes)}.")
    said.warnings += opened.remarks.warnings
    if unknown := sorted(entries.keys() - set(series)):
        said.warn(f"{opened.name} names series that have no load: {listed(unknown)}.")
    return entries


def _spans(table: pa.Table, quantity: str) -> dict[str, _Span]:
    """The series that have any value."""
    known = table.filter(table[quantity].is_valid())
    runs = pc.run_end_encode(known["series_id"].combine_chunks())
    ends, values, dates = runs.run_ends.to_pylist(), known[quantity].to_numpy(), known["date"].to_numpy()
    return {
        name: _Span(values[start:end], dates[start].item(), dates[end - 1].item())
        for name, start, end in zip(runs.values.to_pylist(), [0, *ends], ends, strict=False)
    }


def _check_load(readings: Scan, spans: Mapping[str, _Span], said: Remarks) -> None:
    if (days := sum(span.days for span in spans.values())) > MAX_DAYS_AT_ONCE:
        raise InputError(
            f"{readings.name}: the series span {days:,} days in all, and the limit is {MAX_DAYS_AT_ONCE:,}. "
            "Clean them with `tsclean run`, which takes a shard at a time."
        )
    if blank := [name for name in readings.series if name not in spans]:
        said.warn(f"There is no reading at all for {listed(blank)}.")
    long = {name: span for name, span in spans.items() if span.days > _DAYS_TO_JUDGE}
    for name, span in [(name, span) for name, span in long.items() if 3 * len(span.values) < span.days][:3]:
        said.warn(
            f"{quoted(name)} has only {counted(len(span.values), 'reading')} from {span.first} to {span.last}. "
            "Is a date mistyped, or is the series not daily?"
        )
    if rising := [name for name, span in long.items() if _only_rises(span.values)]:
        said.warn(f"{listed(rising, 4)} only ever rises, like a meter's register. If it is one, take its differences.")


def _only_rises(values: Floats) -> bool:
    return len(values) > _DAYS_TO_JUDGE and float(np.mean(values[1:] > values[:-1])) > 0.95


def _stations(
    series: list[str],
    load: Mapping[str, _Span],
    temperature: pa.Table,
    entries: Mapping[str, SeriesEntry],
    said: Remarks,
) -> dict[str, str]:
    stations, warnings = match_stations(series, temperature["series_id"].unique().to_pylist(), entries)
    said.warnings += warnings
    weather = _spans(temperature, "temperature")
    if apart := [name for name in load if name in stations and not _overlap(load[name], weather.get(stations[name]))]:
        ours, theirs = load[apart[0]], weather.get(stations[apart[0]])
        said.warn(
            f"The temperature covers none of the dates of {listed(apart, 4)}, and is not used. The load runs from "
            f"{ours.first} to {ours.last}, and the temperature "
            + (f"from {theirs.first} to {theirs.last}." if theirs else "is blank.")
        )
    return {name: stations[name] for name in sorted(stations.keys() - set(apart))}


def _check_regressors(regressors: pa.Table, load: Mapping[str, _Span], said: Remarks) -> None:
    for regressor in regressors.column_names[2:]:
        spans = _spans(regressors, regressor)
        if not any(_overlap(span, spans.get(name, spans.get(SHARED))) for name, span in load.items()):
            said.warn(f"The regressor {quoted(regressor)} matches none of the load's series and dates.")


def _overlap(ours: _Span, theirs: _Span | None) -> bool:
    return theirs is not None and ours.first <= theirs.last and theirs.first <= ours.last
