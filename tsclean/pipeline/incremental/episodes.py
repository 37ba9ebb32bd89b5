"""Episodes from night to night: which are handed back to cleaning, and which days they keep provisional."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from tsclean.arrays import Mask
from tsclean.cleaning import Readings
from tsclean.episode import Correction, Episode
from tsclean.vocabulary import Kind


def days_of(episode: Episode, start: date) -> slice:
    """The episode's place in arrays whose first day is `start`."""
    stop = None if episode.last is None else max((episode.last - start).days + 1, 0)
    return slice(max((episode.first - start).days, 0), stop)


def is_decided(episode: Episode, start: date, decided: Mask) -> bool:
    """Whether a person has decided each of its days so far. Any later days are then judged afresh."""
    days = decided[days_of(episode, start)]
    return episode.variable == "load" and episode.first >= start and bool(len(days) and days.all())


def is_outdated(episode: Episode, start: date, corrected: Mask, declared_since: date | None) -> bool:
    """Whether the readings that it was found on have changed, or are now declared to be in another unit.

    One that has not ended rests on its first day: if the source corrects its latest days, it simply ends earlier.
    """
    if declared_since and (episode.last or date.max) >= declared_since:
        return True
    days = corrected[days_of(episode, start)]
    return bool(days.any() if episode.last else episode.first >= start and days[:1].any())


def open_days(episodes: Iterable[Episode], readings: Readings) -> Mask:
    """The days of the open episodes, a running outage among them."""
    days, last = np.zeros(len(readings.load), bool), readings.day(len(readings.load) - 1)
    for episode in (*episodes, *_running_outage(readings)):
        if episode.is_open(last):
            days[days_of(episode, readings.start)] = True
    return days


def _running_outage(readings: Readings) -> list[Episode]:
    """The newest days without a reading, while they may yet be few enough to fill."""
    if not np.isnan(readings.load[-1]):
        return []
    first = int(np.flatnonzero(~np.isnan(readings.load)).max(initial=-1)) + 1
    if len(readings.load) - first > readings.settings.max_gap_days:
        return []
    return [Episode(Kind.MISSING, Correction.ESTIMATE, readings.day(first), None, (readings.series_id,))]
