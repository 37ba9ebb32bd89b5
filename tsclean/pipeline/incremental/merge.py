"""Merge the sources' current rows with the published series, and find the days that may get a new verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tsclean.arrays import Floats, Mask, same
from tsclean.cleaning import Readings
from tsclean.pipeline.batch import regressors_of
from tsclean.pipeline.daily import DailyRows, day_number, day_of, unless_empty
from tsclean.pipeline.incremental.state import DayColumns, InputDigests, PublishedSeries
from tsclean.settings import CleaningSettings
from tsclean.store.decisions import Choice, holds

Decision = Mapping[str, Any]


@dataclass(frozen=True)
class SourceRows:
    """Rows of any age, by series and by station, and the latest decision of each day."""

    load: Mapping[str, DailyRows]
    temperature: Mapping[str, DailyRows]
    regressors: Mapping[str, DailyRows]
    decisions: Mapping[str, pa.Table]


@dataclass(frozen=True)
class SeriesUpdate:
    """One series' merged readings, with its published state. Every array covers its whole history."""

    readings: Readings
    published: PublishedSeries
    before: DayColumns
    decisions: Mapping[int, Decision]
    """The active decisions, by the day's index."""
    digests: InputDigests

    @cached_property
    def first(self) -> int:
        return day_number(self.readings.start)

    @property
    def last(self) -> int:
        return self.first + len(self.readings.load) - 1

    @property
    def differs(self) -> bool:
        """Whether anything is new since the series was last published. Otherwise a night leaves it alone."""
        return self.digests.inputs_digest != self.published.digests.inputs_digest

    @cached_property
    def known(self) -> Mask:
        """The days that have been published."""
        offset = np.arange(self.first, self.last + 1) - self.published.first
        return (offset >= 0) & (offset < self.published.length)

    @cached_property
    def corrected(self) -> Mask:
        return np.asarray(self.known & ~same(self.readings.load, self.before["raw_load"]))

    @cached_property
    def raw_temperature(self) -> Floats:
        given = self.readings.temperature
        return np.full(len(self.readings.load), np.nan) if given is None else given

    @cached_property
    def temperature_corrected(self) -> Mask:
        return np.asarray(self.known & ~same(self.raw_temperature, self.before["raw_temperature"]))

    @cached_property
    def released(self) -> Mask:
        """The days whose decision was withdrawn, or was about a reading that has since changed."""
        released = np.zeros(len(self.readings.load), bool)
        lapsed = set(self.published.digests.decided_days) - set(self.digests.decided_days)
        released[[day_number(day) - self.first for day in lapsed]] = True
        return released

    @cached_property
    def open(self) -> Mask:
        """The days on which the model may publish another load. All others have settled."""
        return np.asarray(~self.known | self.before["provisional"] | self.corrected | self.released)


def merge_readings(
    name: str, source_rows: SourceRows, published: PublishedSeries, settings: CleaningSettings, station: str | None
) -> SeriesUpdate | None:
    """A day for which the source has no row keeps its stored reading. A series without any day gives None."""
    rows = source_rows.load.get(name)
    ends = rows.days[:1].tolist() + rows.days[-1:].tolist() if rows else []
    ends += [published.first, published.first + published.length - 1] if published.length else []
    if not ends:
        return None
    span = first, length = min(ends), max(ends) - min(ends) + 1
    before = published.over(*span)
    load = rows.on("load", *span, under=before["raw_load"]) if rows else before["raw_load"]
    temperature = before["raw_temperature"] if station == published.digests.station else np.full(length, np.nan)
    if station is not None and station in source_rows.temperature:
        temperature = source_rows.temperature[station].on("temperature", *span, under=temperature)
    regressors = regressors_of(name, source_rows.regressors, *span)
    readings = Readings(name, day_of(first), load, unless_empty(temperature), regressors, settings)
    decisions = _active_decisions(source_rows.decisions.get(name), readings)
    digests = InputDigests(
        settings_text(settings),
        station,
        tuple(regressors),
        published.digests.fitted_through,
        tuple(readings.day(index) for index in decisions),
        decisions_digest(source_rows.decisions.get(name)),
    )
    metadata = [first, digests.settings, station, digests.decisions_digest, *regressors]
    digest = _digest(repr(metadata).encode(), load, temperature, *regressors.values())
    return SeriesUpdate(
        _with_decisions(readings, decisions), published, before, decisions, replace(digests, inputs_digest=digest)
    )


def without_broken_days(rows: DailyRows, published: PublishedSeries) -> DailyRows:
    """Leave out each null on a day that has a stored reading.

    Where days are sums of shorter readings, such a day has lost some of its rows, as when a partition vanishes.
    """
    read = published.first + np.flatnonzero(~np.isnan(published.days["raw_load"]))
    keep = ~(np.isnan(rows.columns["load"]) & np.isin(rows.days, read))
    return DailyRows(rows.days[keep], {"load": rows.columns["load"][keep]})


def vanished_days(rows: DailyRows | None, published: PublishedSeries, night: date) -> NDArray[np.intp]:
    """The days up to `night` whose published reading no longer has a row in the source."""
    gone = ~np.isnan(published.days["raw_load"][: max(day_number(night) - published.first + 1, 0)])
    if rows:
        offset = rows.days - published.first
        gone[offset[(offset >= 0) & (offset < len(gone))]] = False
    return np.flatnonzero(gone) + published.first


def settings_text(settings: CleaningSettings) -> str:
    """Without the defaults, so that a setting added by a later version is no change."""
    return settings.model_dump_json(exclude_defaults=True)


def decisions_digest(decisions: pa.Table | None) -> str:
    return "" if decisions is None else _digest(" ".join(decisions["decision_id"].to_pylist()).encode())


def _digest(text: bytes, *arrays: Floats) -> str:
    digest = blake2b(text, digest_size=16)
    for values in arrays:
        # NaN has many bit patterns, of which the store returns one.
        digest.update(np.where(np.isnan(values), np.nan, values).data)
    return digest.hexdigest()


def _active_decisions(decisions: pa.Table | None, readings: Readings) -> dict[int, Decision]:
    if decisions is None:
        return {}
    index = decisions["date"].cast(pa.int32()).to_numpy() - day_number(readings.start)
    inside = (index >= 0) & (index < len(readings.load))
    keep = (
        inside & holds(decisions, readings.load[np.where(inside, index, 0)]) & ~np.isinf(decisions["value"].to_numpy())
    )
    return dict(zip(index[keep].tolist(), decisions.filter(keep).to_pylist(), strict=True))


def _with_decisions(readings: Readings, decisions: Mapping[int, Decision]) -> Readings:
    """Add the decisions to the model's input. A reading accepted unchanged was unusual, so it is not fitted."""
    if not decisions:
        return readings
    decided, events = np.full(len(readings.load), np.nan), np.zeros(len(readings.load), bool)
    for index, decision in decisions.items():
        if decision["value"] == readings.load[index] and decision["choice"] in (Choice.EVENT, Choice.ACCEPT):
            events[index] = True
        elif decision["value"] is not None:
            decided[index] = decision["value"]
    return replace(readings, decided=decided, events=events)
