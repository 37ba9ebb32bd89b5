"""A cohort's readings on one axis of days, and the conversion between positions on it and episodes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Mask
from tsclean.cleaning.screens import MAX_READING
from tsclean.cleaning.series import Readings
from tsclean.episode import Correction, Episode
from tsclean.filler_codes import fillers
from tsclean.vocabulary import Kind


class Span(NamedTuple):
    """Days `start` to `stop - 1` of a `LoadTable`."""

    start: int
    stop: int

    @property
    def days(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def length(self) -> int:
        return self.stop - self.start

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.stop and other.start < self.stop


SeriesEpisode = tuple[str, Episode]
"""An episode with the id of the series that it belongs to."""


@dataclass(frozen=True)
class LoadTable:
    start: date
    readings: Mapping[str, Readings]
    load: Mapping[str, Floats]
    """NaN on the days that no episode may use or change."""

    @classmethod
    def of(cls, cohort: Sequence[Readings]) -> "LoadTable":
        start = min(readings.start for readings in cohort)
        days = max((readings.start - start).days + len(readings.load) for readings in cohort)
        by_name = {readings.series_id: readings for readings in sorted(cohort, key=lambda each: each.series_id)}
        empty = cls(start, by_name, {name: np.full(days, np.nan) for name in by_name})
        return replace(empty, load={name: empty.placed(name, _usable(each)) for name, each in by_name.items()})

    def own_days(self, name: str) -> Span:
        """Where the series' own arrays lie on the axis."""
        first = self.position(self.readings[name].start)
        return Span(first, first + len(self.readings[name].load))

    def placed(self, name: str, values: Floats, elsewhere: float = np.nan) -> Floats:
        """One of the series' own arrays, on the axis."""
        result = np.full((len(self.load[name]), *values.shape[1:]), elsewhere)
        result[self.own_days(name).days] = values
        return result

    def position(self, day: date) -> int:
        return (day - self.start).days

    def day(self, position: int) -> date:
        return self.start + timedelta(days=int(position))

    def span(self, name: str, episode: Episode) -> Span:
        """The days of the episode that the series has here. It may have none."""
        own = self.own_days(name)
        start = min(max(self.position(episode.first), own.start), own.stop)
        stop = own.stop if episode.last is None else min(self.position(episode.last) + 1, own.stop)
        return Span(start, max(start, stop))

    def episode(
        self, kind: Kind, correction: Correction, span: Span, series: Iterable[str], **parameters: float
    ) -> Episode:
        """An episode on these days, which is open if no reading of its series follows them."""
        names = tuple(sorted(series))
        ended = any(np.isfinite(self.load[name][span.stop :]).any() for name in names)
        last = self.day(span.stop - 1) if ended else None
        return Episode(
            kind, correction, self.day(span.start), last, names, {k: float(x) for k, x in parameters.items()}
        )


def ruled_on(readings: Readings) -> Mask:
    """The days that a person decided or marked, and those after the series' retirement."""
    ruled = np.zeros(len(readings.load), dtype=bool) if readings.decided is None else np.isfinite(readings.decided)
    for marked in (readings.events, readings.faults):
        if marked is not None:
            ruled |= marked
    if (retired := readings.settings.retired_on) is not None:
        ruled[max(0, (retired - readings.start).days) :] = True
    return ruled


def _usable(readings: Readings) -> Floats:
    load = np.where(np.abs(readings.load) < MAX_READING, readings.load, np.nan)
    return np.where(fillers(load) | ruled_on(readings), np.nan, load)


def outcome(episode: Episode, undone: str) -> str:
    """The last sentence of a reason: what was done, which is `undone` if the episode was."""
    kept = {Correction.SUSPECT: "It may be real, so it is kept.", Correction.KEEP: "It is kept, as the settings ask."}
    return kept.get(episode.correction, undone)


def period(episode: Episode) -> str:
    """The episode's days, to begin a sentence."""
    if episode.last is None:
        return f"Since {episode.first}"
    return f"On {episode.first}" if episode.first == episode.last else f"From {episode.first} to {episode.last}"
