"""Everything that one cleaning reads, at once and strictly: a series that cannot be read is an error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.errors import InputError
from tsclean.reading.files import without_secrets
from tsclean.reading.formats import open_tables
from tsclean.reading.frames import Frame, frame_table
from tsclean.reading.interpret import SHARED
from tsclean.reading.limits import MAX_DAYS_AT_ONCE
from tsclean.reading.raw import RawTable
from tsclean.reading.remarks import Remarks, counted, listed
from tsclean.reading.scanning import Scan
from tsclean.reading.series_table import SeriesEntry, series_entries
from tsclean.reading.temperature import match_stations
from tsclean.sources import DatedSource, Source, Sources, TemperatureSource


@dataclass(frozen=True)
class Inputs:
    load: pa.Table
    """`series_id`, `date`, `load` and a column for each regressor, sorted."""
    temperature: pa.Table | None
    """`series_id` (the station), `date` and `temperature` in °C, sorted."""
    stations: Mapping[str, str]
    entries: Mapping[str, SeriesEntry]
    notes: tuple[str, ...]
    """A line for each source, on how it was read."""
    warnings: tuple[str, ...]


def read_inputs(sources: Sources, frames: Mapping[str, Frame] | None = None) -> Inputs:
    """Read the sources. `frames` holds pandas objects to read instead of a source's path, by the source's section."""
    reader = _Reader(frames or {})
    load, has_temperature = reader.days(sources.load)
    spans = _spans(load, "load")
    _check_size(spans, reader.name(sources.load))
    series = spans["series_id"].to_pylist()
    reader.check_load(spans)
    entries = reader.entries(sources, series)
    temperature, stations = None, dict[str, str]()
    if sources.temperature is not None:
        temperature, _ = reader.days(sources.temperature)
    elif has_temperature:
        temperature = reader.temperature_beside(sources)
    if temperature is not None:
        stations = reader.stations(spans, temperature, entries)
    if sources.regressors is not None:
        load = reader.with_regressors(load, reader.days(sources.regressors)[0])
    return Inputs(load, temperature, stations, entries, tuple(reader.said.notes), tuple(reader.said.warnings))


class _Reader:
    def __init__(self, frames: Mapping[str, Frame]) -> None:
        self.frames = dict(frames)
        self.said = Remarks()

    def name(self, source: Source) -> str:
        return f"the {source.section} table" if source.section in self.frames else without_secrets(source.path)

    def _tables(self, source: Source) -> tuple[list[RawTable], Remarks]:
        if source.section in self.frames:
            return [frame_table(self.frames[source.section], source.section)], Remarks()
        remarks = Remarks()
        return open_tables(source, None, remarks)[0], remarks

    def days(self, source: DatedSource) -> tuple[pa.Table, bool]:
        """The source's days, and whether it has a column of temperature that was not read."""
        tables, remarks = self._tables(source)
        with Scan(source, self.name(source), tables, remarks) as readings:
            daily = readings.daily()
        if problems := [*filter(None, [readings.unnamed_rows]), *daily.problems.values()]:
            others = f" {len(problems) - 1:,} more series cannot be read either." if len(problems) > 1 else ""
            raise InputError(problems[0] + others)
        table = daily.table
        if not len(table):
            raise InputError(f"{self.name(source)} is empty: it has no rows with a date.")
        if source.section == "load" and table["load"].null_count == len(table) and daily.warnings:
            raise InputError(daily.warnings[-1])
        first, last = pc.min_max(table["date"]).as_py().values()
        count = len(readings.series)
        extent = f"{count:,} series" if source.section != "temperature" else counted(count, "station")
        how = "; ".join([*readings.notes, *daily.notes])
        self.said.note(f"Read {self.name(source)}: {extent}, {first} to {last}; {how}.")
        self.said.warnings += [text for text in (*readings.warnings, *daily.warnings) if text not in self.said.warnings]
        return table, readings.has_temperature

    def temperature_beside(self, sources: Sources) -> pa.Table | None:
        """Nobody asked for this column, so it is no error if it cannot be used."""
        source = TemperatureSource(**sources.load.model_dump(include=set(DatedSource.model_fields)))
        if "load" in self.frames:
            self.frames["temperature"] = self.frames["load"]
        try:
            return self.days(source)[0]
        except InputError as error:
            self.said.warn(f"The temperature beside the load is not used. {error}")
            return None

    def entries(self, sources: Sources, series: Sequence[str]) -> dict[str, SeriesEntry]:
        if sources.series is None:
            return {}
        tables, remarks = self._tables(sources.series)
        entries, name = series_entries(tables, sources.series, remarks), self.name(sources.series)
        self.said.note(f"Read {name}: {len(entries):,} series; {'; '.join(remarks.notes)}.")
        self.said.warnings += remarks.warnings
        if unknown := sorted(entries.keys() - set(series)):
            self.said.warn(f"{name} names series that have no load: {listed(unknown)}.")
        return entries

    def check_load(self, spans: pa.Table) -> None:
        if blank := spans.filter(pc.equal(spans["count"], 0))["series_id"].to_pylist():
            self.said.warn(f"There is no reading at all for {listed(blank)}.")
        days = _day_numbers(spans["last"]) - _day_numbers(spans["first"]) + 1
        for row in spans.filter((days > 60) & (spans["count"].to_numpy() < days / 3)).to_pylist()[:3]:
            self.said.warn(
                f"{listed([row['series_id']])} has only {counted(row['count'], 'reading')} from {row['first']} to "
                f"{row['last']}. Is a date mistyped, or is the series not daily?"
            )

    def stations(self, spans: pa.Table, temperature: pa.Table, entries: Mapping[str, SeriesEntry]) -> dict[str, str]:
        stations, warnings = match_stations(
            spans["series_id"].to_pylist(), pc.unique(temperature["series_id"]).to_pylist(), entries
        )
        known = {row["series_id"]: row for row in _spans(temperature, "temperature").to_pylist() if row["count"]}
        apart = [
            row for row in spans.to_pylist()
            if row["count"] and row["series_id"] in stations and not _overlap(row, known.get(stations[row["series_id"]]))
        ]  # fmt: skip
        if apart:
            station = known.get(stations[apart[0]["series_id"]])
            covered = f"runs from {station['first']} to {station['last']}" if station else "is blank"
            warnings.append(
                f"The temperature covers none of the dates of {listed((row['series_id'] for row in apart), 4)}, and is not "
                f"used there: it {covered}, and the load from {apart[0]['first']} to {apart[0]['last']}."
            )
        self.said.warnings += warnings
        return {name: stations[name] for name in stations.keys() - {row["series_id"] for row in apart}}

    def with_regressors(self, load: pa.Table, regressors: pa.Table) -> pa.Table:
        shared = regressors["series_id"][0].as_py() == SHARED
        keys = ["date"] if shared else ["series_id", "date"]
        joined = load.join(regressors.drop_columns("series_id") if shared else regressors, keys)
        if unmatched := [name for name in regressors.column_names[2:] if joined[name].null_count == len(joined)]:
            self.said.warn(
                f"The regressors {listed(unmatched)} match none of the load's series and dates, and are not used."
            )
        return joined.drop_columns(unmatched).sort_by([("series_id", "ascending"), ("date", "ascending")])


def _spans(table: pa.Table, quantity: str) -> pa.Table:
    """For each series, the count of its values and the first and last day that has one."""
    dates = pa.table(
        {"series_id": table["series_id"], "date": pc.if_else(table[quantity].is_valid(), table["date"], None)}
    )
    spans = dates.group_by("series_id", use_threads=False).aggregate(
        [("date", "count"), ("date", "min"), ("date", "max")]
    )
    return spans.rename_columns({"date_count": "count", "date_min": "first", "date_max": "last"}).sort_by("series_id")


def _day_numbers(dates: pa.ChunkedArray) -> np.typing.NDArray[np.int64]:
    numbers: np.typing.NDArray[np.int64] = dates.cast(pa.int32()).fill_null(0).to_numpy().astype(np.int64)
    return numbers


def _overlap(ours: Mapping[str, object], theirs: Mapping[str, object] | None) -> bool:
    return (
        theirs is not None and str(ours["first"]) <= str(theirs["last"]) and str(theirs["first"]) <= str(ours["last"])
    )


def _check_size(spans: pa.Table, name: str) -> None:
    days = int(np.sum(_day_numbers(spans["last"]) - _day_numbers(spans["first"]) + 1))
    if days > MAX_DAYS_AT_ONCE:
        raise InputError(
            f"{name}: the series span {days:,} days in all, and the limit is {MAX_DAYS_AT_ONCE:,}. "
            "Clean them with `tsclean run`, which takes a shard at a time."
        )
