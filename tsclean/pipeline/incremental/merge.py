"""Merge the sources' current rows with the published series, and find the days that may get a new verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, lru_cache
from hashlib import blake2b
from typing import Literal

import numpy as np
import pyarrow as pa

from tsclean.arrays import Floats, Mask, same
from tsclean.cleaning import Readings
from tsclean.cleaning.series import IntervalReadings, SourceMarks
from tsclean.episode import Episode
from tsclean.pipeline.batch import regressors_of
from tsclean.pipeline.daily import DailyRows, day_number, day_of, unless_empty
from tsclean.pipeline.incremental.decided import ActiveDecisions, active_decisions, lapsed, mask_of, with_decisions
from tsclean.pipeline.incremental.episodes import is_decided, is_outdated
from tsclean.pipeline.incremental.intervals import IntervalUpdate, merge_intervals
from tsclean.pipeline.incremental.state import ESTIMATED, MISSING, DayColumns, InputDigests, PublishedSeries
from tsclean.settings import CleaningSettings
from tsclean.vocabulary import Kind

Span = tuple[date, date]
"""A first and a last day."""

_MIN_RESCALED_DAYS, _MIN_RESCALING = 30, 1.4


@dataclass(frozen=True)
class SourceRows:
    """Rows of any age, by series and by station, and what people have said about them."""

    load: Mapping[str, DailyRows]
    temperature: Mapping[str, DailyRows]
    regressors: Mapping[str, DailyRows] = field(default_factory=dict)
    decisions: Mapping[str, pa.Table] = field(default_factory=dict)
    """The latest decision of each day and variable."""
    forgotten: Mapping[str, Sequence[Span]] = field(default_factory=dict)
    units: Mapping[str, str | None] = field(default_factory=dict)
    intervals: Mapping[str, IntervalReadings] = field(default_factory=dict)
    temperature_unit: Literal["C", "F", "K"] | None = None


@dataclass(frozen=True)
class SeriesUpdate:
    """One series' merged readings, with its published state. Every array covers the days of `readings`."""

    readings: Readings
    raw_temperature: Floats
    published: PublishedSeries
    before: DayColumns
    decisions: ActiveDecisions
    digests: InputDigests
    forgotten: Mask
    marks_changed: Mask
    intervals: IntervalUpdate | None
    full: bool
    """Whether settled days are judged too."""

    @cached_property
    def first(self) -> int:
        return day_number(self.readings.start)

    @property
    def length(self) -> int:
        return len(self.readings.load)

    @property
    def last(self) -> int:
        return self.first + self.length - 1

    @property
    def origin(self) -> int:
        """The series' first day, which is before `first` if only its latest days were read from the store."""
        return self.first - self.published.unread.days

    @property
    def suits_model(self) -> bool:
        then, now = self.published.digests, self.digests
        return (then.settings, then.station, then.regressors) == (now.settings, now.station, now.regressors)

    @cached_property
    def differs(self) -> bool:
        """Whether anything is new since the series was last published. Otherwise a night leaves it alone."""
        then, now = self.published.digests, self.digests
        return bool(
            self.length > self.published.length
            or not (self.suits_model and then.inputs_digest and then.decisions_digest == now.decisions_digest)
            or (self.corrected | self.temperature_corrected | self.marks_changed).any()
            or (now.regressors and then.inputs_digest != now.inputs_digest)
            or (self.intervals and self.intervals.to_store.any())
        )

    @cached_property
    def known(self) -> Mask:
        """The days that have been published."""
        known, start = np.zeros(self.length, bool), self.published.first - self.first
        known[start : start + self.published.length] = True
        return known

    @property
    def days_read(self) -> Mask:
        """The days that have a reading, of the whole day or of a part."""
        days = np.isfinite(self.readings.load)
        if self.intervals:
            days[self.intervals.columns["day"][np.isfinite(self.intervals.columns["raw_load"])] - self.first] = True
        return days

    @cached_property
    def corrected(self) -> Mask:
        """The published days whose reading has changed."""
        return np.asarray(self.known & ~same(self.readings.load, self.before["raw_load"]))

    @cached_property
    def resent(self) -> Mask:
        """The published days whose reading, intervals or marks have changed."""
        days = self.corrected if self.published.is_format_1 else self.corrected | self.marks_changed
        return np.asarray(days | self.intervals.corrected if self.intervals else days)

    @property
    def rescaled_since(self) -> date | None:
        """The first of many believed readings that the source has sent again at another scale, as in another unit."""
        if np.count_nonzero(self.corrected) < _MIN_RESCALED_DAYS:
            return None
        old, new = self.before["raw_load"], self.readings.load
        days = np.flatnonzero(self.corrected & (self.before["load"] == old) & (old != 0) & np.isfinite(new))
        is_alike = (
            len(days) < _MIN_RESCALED_DAYS or 1 / _MIN_RESCALING < np.median(new[days] / old[days]) < _MIN_RESCALING
        )
        return None if is_alike else self.readings.day(days[0])

    @cached_property
    def temperature_corrected(self) -> Mask:
        return np.asarray(self.known & ~same(self.raw_temperature, self.before["raw_temperature"]))

    @cached_property
    def released(self) -> Mask:
        """The days whose decision was withdrawn, or was about a reading that has since changed."""
        return lapsed(self.published.digests.decided_days, self.digests.decided_days, self.first, self.length)

    @cached_property
    def temperature_released(self) -> Mask:
        then, now = self.published.digests.decided_temperature_days, self.digests.decided_temperature_days
        return lapsed(then, now, self.first, self.length)

    @cached_property
    def declared_since(self) -> date | None:
        """The first day of a declared change that was added, altered or removed since the series was published."""
        if self.published.digests.settings in ("", self.digests.settings):
            return None
        then, now = (
            {each.model_copy(update={"series": ()}) for each in settings.changes if name in (each.series or [name])}
            for name in [self.readings.series_id]
            for settings in (settings_from(self.published.digests.settings), self.readings.settings)
        )
        return min((change.since for change in then ^ now), default=None)

    @cached_property
    def open(self) -> Mask:
        """The days on which the model may publish another load. All others have settled."""
        asked = ~self.known | self.resent | self.released | self.full
        if self.declared_since:
            asked[max(day_number(self.declared_since) - self.first, 0) :] = True
        for index in self.decisions.faults:
            entry = self.published.logged.get((self.first + index, "load"))
            done = entry and entry.kind == Kind.DECISION and self.before["quality"][index] in (ESTIMATED, MISSING)
            asked[index] |= not done
        days = asked | self.before["provisional"]
        for span in self._known_totals():  # the days that share a total move together or not at all
            days[span] = asked[span].any() or days[span].all()
        return np.asarray(days & ~self.forgotten)

    @cached_property
    def temperature_open(self) -> Mask:
        return np.asarray((self.open | self.temperature_corrected | self.temperature_released) & ~self.forgotten)

    @cached_property
    def episodes(self) -> tuple[Episode, ...]:
        """The stored episodes that still hold. Cleaning has to find the others again."""
        if self.full or not self.published.episodes:
            return ()
        start, last = self.readings.start, day_of(self.published.last)
        decided = mask_of(self.decisions.on_load, self.length)[: (last - start).days + 1]
        changed = {"load": self.resent, "temperature": self.temperature_corrected}
        reconfigured = self.published.digests.settings != self.digests.settings
        return tuple(
            episode
            for episode in self.published.episodes
            if not is_decided(episode, start, decided)
            and not is_outdated(episode, start, changed[episode.variable], self.declared_since)
            and not (reconfigured and episode.is_open(last))
        )

    def _known_totals(self) -> list[slice]:
        if self.intervals:
            return [slice(first - self.first, last - self.first + 1) for first, last in self.intervals.known_totals()]
        marks = self.readings.marks
        return [slice(start, stop) for start, stop, _ in marks.known_totals()] if marks else []


def merge_readings(
    name: str,
    source: SourceRows,
    published: PublishedSeries,
    settings: CleaningSettings,
    station: str | None,
    *,
    full: bool = False,
) -> SeriesUpdate | None:
    """A day for which the source has no row keeps its stored reading. A series without any day gives None."""
    rows = source.load.get(name)
    ends = rows.days[:1].tolist() + rows.days[-1:].tolist() if rows else []
    ends += [published.first, published.last] if published.length else []
    if not ends:
        return None
    span = first, length = min(ends), max(ends) - min(ends) + 1
    before, forgotten = published.over(*span), days_within(source.forgotten.get(name, ()), *span)
    load = rows.on("load", *span, under=before["raw_load"]) if rows else before["raw_load"]
    if intervals := merge_intervals(source.intervals.get(name), published.intervals, *span):
        load = intervals.daily_load(load, before["raw_load"])
    temperature = before["raw_temperature"] if station == published.digests.station else np.full(length, np.nan)
    if station is not None and station in source.temperature:
        temperature = source.temperature[station].on("temperature", *span, under=temperature)
        temperature[forgotten] = np.nan
    marks, marks_changed = _merge_marks(None if intervals else rows, published, *span)
    unread, then = published.unread.days, published.digests
    regressors = regressors_of(name, source.regressors, first - unread, unread + length)
    decisions = active_decisions(source.decisions.get(name), first, load, temperature, forgotten)
    readings = Readings(
        name,
        day_of(first),
        load,
        unless_empty(temperature),
        {column: values[unread:] for column, values in regressors.items()},
        settings,
        unit=source.units.get(name) or published.unit,
        temperature_unit=source.temperature_unit or then.temperature_unit or "C",
        marks=marks,
        intervals=intervals.readings(load) if intervals else None,
    )
    digests = replace(
        then,
        settings=settings_text(settings),
        station=station,
        regressors=tuple(regressors),
        decided_days=_decided_days(then.decided_days, readings, sorted(decisions.on_load)),
        decided_temperature_days=_decided_days(then.decided_temperature_days, readings, sorted(decisions.temperature)),
        decisions_digest=decisions_digest(source.decisions.get(name)),
        inputs_digest=inputs_digest(regressors),
        temperature_unit=readings.temperature_unit,
    )
    return SeriesUpdate(
        with_decisions(readings, decisions), temperature, published, before, decisions, digests, forgotten,
        marks_changed, intervals, full,
    )  # fmt: skip


def days_within(spans: Sequence[Span], first: int, length: int) -> Mask:
    """Which of `length` days from `first` lie in one of the spans."""
    days = np.zeros(length, bool)
    for start, last in spans:
        days[max(day_number(start) - first, 0) : max(day_number(last) - first + 1, 0)] = True
    return days


@lru_cache(1024)
def settings_text(settings: CleaningSettings) -> str:
    """Without the defaults, so that a setting added by a later version is no change."""
    return settings.model_dump_json(exclude_defaults=True)


@lru_cache(1024)
def settings_from(text: str) -> CleaningSettings:
    return CleaningSettings.model_validate_json(text)


def decisions_digest(decisions: pa.Table | None) -> str:
    return "" if decisions is None else _digest(" ".join(decisions["decision_id"].to_pylist()).encode())


def inputs_digest(regressors: Mapping[str, Floats]) -> str:
    return _digest(b"", *regressors.values())


def _digest(text: bytes, *arrays: Floats) -> str:
    digest = blake2b(text, digest_size=16)
    for values in arrays:
        digest.update(np.where(np.isnan(values), np.nan, values).data)  # NaN has many bit patterns
    return digest.hexdigest()


def _decided_days(stored: tuple[date, ...], readings: Readings, indexes: list[int]) -> tuple[date, ...]:
    return (*(day for day in stored if day < readings.start), *map(readings.day, indexes))


def _merge_marks(
    rows: DailyRows | None, published: PublishedSeries, first: int, length: int
) -> tuple[SourceMarks | None, Mask]:
    """The marks of each day, and the days on which they differ from the stored ones."""
    given, changed = rows.marks(first, length) if rows else None, np.zeros(length, bool)
    if not (either := given or published.marks):
        return None, changed
    blank = either[:0].placed(np.zeros(0, np.int64), length)
    places = np.arange(published.length) + published.first - first
    stored = published.marks.placed(places, length) if published.marks else blank
    has_row = np.zeros(length, bool)
    has_row[rows.days - first if rows else []] = True
    columns = []
    for new, old in zip(vars(given or blank).values(), vars(stored).values(), strict=True):
        columns.append(np.where(has_row, new, old))
        changed |= ~same(columns[-1], old)
    return SourceMarks(*columns), changed
