"""Carry the episodes of earlier nights forward, so that a verdict does not change from night to night."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from tsclean.cleaning.episodes.corrections import EXPLANATIONS, undone
from tsclean.cleaning.episodes.table import LoadTable, SeriesEpisode
from tsclean.cleaning.episodes.watching import WATCHED
from tsclean.episode import Episode
from tsclean.vocabulary import Kind

FOLLOWED = (Kind.UNIT_SLIP, Kind.SIGN_SLIP, Kind.BAD_DELIVERY, Kind.SWAP)
"""While open, these are undone until the readings are back. Other open episodes are sought afresh each night."""
SAME_READING = 0.02
"""A reading that the source has changed by more than this share was corrected."""
REFERENCE_DAYS = 7
ALIKE_DAYS, ALIKE_SHARE = 3, 0.25
"""A swap has ended if its series differ, for so many days, by less than this share of what they first did."""


def is_ours(episode: Episode) -> bool:
    """Events and episodes of temperature are found by other steps."""
    return episode.variable == "load" and (episode.kind in EXPLANATIONS or episode.kind in WATCHED)


def with_readings(table: LoadTable, name: str, episode: Episode) -> Episode:
    """The episode with its first and last reading, by which a later night sees that the source has corrected it."""
    return replace(episode, parameters=_end_readings(table, name, episode) | episode.parameters)


def _end_readings(table: LoadTable, name: str, episode: Episode) -> dict[str, float]:
    readings, ends = table.readings[name], {"first_reading": episode.first, "last_reading": episode.last}
    positions = {key: (day - readings.start).days for key, day in ends.items() if day}
    found = {key: float(readings.load[at]) for key, at in positions.items() if 0 <= at < len(readings.load)}
    return {key: value for key, value in found.items() if np.isfinite(value)}


def still_valid(table: LoadTable, declared: Sequence[SeriesEpisode]) -> list[SeriesEpisode]:
    """The earlier episodes, less those that the source has corrected or that a declared change has replaced."""
    earlier = [
        (name, episode)
        for name, readings in table.readings.items()
        for episode in readings.episodes
        if is_ours(episode) and episode.kind is not Kind.DECLARED_CHANGE
    ]
    corrected = {
        episode.id
        for name, episode in earlier
        if episode.kind is not Kind.BAD_DELIVERY and _was_corrected(table, name, episode)
    }
    valid = []
    for name, episode in earlier:
        since = [
            change.first
            for other, change in declared
            if other == name and change.first >= episode.first - timedelta(days=REFERENCE_DAYS)
        ]
        if episode.id in corrected or _was_corrected(table, name, episode):
            continue
        if episode.last is not None or not since:
            valid.append((name, episode))
        elif min(since) > episode.first:
            valid.append((name, replace(episode, last=min(since) - timedelta(days=1))))
    return valid


def _was_corrected(table: LoadTable, name: str, episode: Episode) -> bool:
    now = _end_readings(table, name, episode)
    return any(not np.isclose(value, episode.parameters.get(key, value), SAME_READING, 0) for key, value in now.items())


def carried(table: LoadTable, earlier: Sequence[SeriesEpisode]) -> list[SeriesEpisode]:
    """The episodes to undo before anything is sought: the closed ones, and the followed ones up to their end."""
    found = [(name, episode) for name, episode in earlier if episode.last is not None]
    followed = [(name, episode) for name, episode in earlier if episode.last is None and episode.kind in FOLLOWED]
    for key in sorted({episode.id for _, episode in followed}):
        members = [(name, episode) for name, episode in followed if episode.id == key]
        stop = _end(undone(table, found), members) or _end_of_difference(table, members)
        found += [(name, replace(each, last=None if stop is None else table.day(stop - 1))) for name, each in members]
    return found


def _end(table: LoadTable, members: Sequence[SeriesEpisode]) -> int | None:
    """The first day from which most members' readings continue their corrected series better uncorrected."""
    corrected, votes = undone(table, members), np.zeros(len(table.load[members[0][0]]))
    for name, episode in members:
        read, fixed, recent = table.load[name], corrected.load[name], list[float]()
        start = max(table.position(episode.first) + 1, table.own_days(name).start + REFERENCE_DAYS)
        for day in np.flatnonzero(np.isfinite(read + fixed) & (read * fixed != 0)).tolist():
            back = day >= start and bool(recent) and _distance(read[day], recent) < _distance(fixed[day], recent) / 2
            votes[day] += (1 if back else -1) * (day >= start)
            recent = [*recent[1 - REFERENCE_DAYS :], read[day] if back else fixed[day]]
    from_each_day = np.cumsum(np.sign(votes)[::-1])[::-1]
    ends = np.flatnonzero((votes > 0) & (from_each_day > 0))
    return int(ends[from_each_day[ends].argmax()]) if len(ends) else None


def _end_of_difference(table: LoadTable, members: Sequence[SeriesEpisode]) -> int | None:
    """The day since which two swapped series have read alike, as they do if only one of them had really stepped."""
    name, episode = members[0]
    if episode.kind is not Kind.SWAP or len(members) < 2:
        return None
    first, second = (table.load[other] for other, _ in members)
    days = np.flatnonzero((first > 0) & (second > 0))
    days = days[days >= table.span(name, episode).start]
    if len(days) <= ALIKE_DAYS:
        return None
    ratios = np.abs(np.log(first[days] / second[days]))
    last_apart = np.flatnonzero(ratios >= ALIKE_SHARE * ratios[0])[-1]
    return int(days[last_apart + 1]) if last_apart < len(days) - ALIKE_DAYS else None


def _distance(value: float, recent: Sequence[float]) -> float:
    """From the median of the recent days, as the logarithm of a ratio."""
    ratio = value / (np.median(recent) or value)
    return float(abs(np.log(ratio))) if ratio > 0 else np.inf


def continued(
    table: LoadTable, found: Sequence[SeriesEpisode], earlier: Sequence[SeriesEpisode]
) -> Iterator[SeriesEpisode]:
    """Tonight's episodes. One that continues an open one keeps its first day, and so its id."""
    for name, episode in found:
        span = table.span(name, episode)
        unended = [old for other, old in earlier if other == name and old.last is None and old.kind is episode.kind]
        firsts = [old.first for old in unended if abs(table.span(name, old).start - span.start) <= REFERENCE_DAYS]
        yield name, replace(episode, first=firsts[0]) if firsts else episode
