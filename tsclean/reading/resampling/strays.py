"""Dates far outside their series, such as the 1970-01-01 that a reset clock writes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from tsclean.arrays import Integers, Mask
from tsclean.reading.parsing.dates import DAY
from tsclean.reading.rows import run_ends, run_starts, sort_key, split_key

FAR_DAYS = 366
"""A gap of more than a year sets dates apart from their series."""
_MOST_STRAY_DAYS = 3
"""More days together are a part of the series' history."""
_RECENT_DAYS = 31
"""A reading this close to the night is that of a meter which has come back, however long it was silent."""
_LONGEST_SILENCE_DAYS = 5 * 366


@dataclass(frozen=True)
class DateRange:
    """Which days are wanted, and what strays are judged against. Days are counted from 1970."""

    last: int | None
    stored: Mapping[str, tuple[int, int]]
    """The first and last day of each series that has a history."""
    usual: int | None
    """The middle day of the whole source."""
    only: Sequence[tuple[int, int]] | None = None
    """The sorted ranges of days that were read in full, if only some of the source's files were read."""

    def holds(self, days: Integers) -> Mask:
        wanted = np.full(len(days), True) if self.last is None else days <= self.last
        if self.only is None:
            return wanted
        edges = [edge for first, last in self.only for edge in (first, last + 1)]
        return np.asarray(wanted & (np.searchsorted(edges, days, "right") % 2 == 1))

    def strays(self, names: Sequence[str], series: Integers, days: Integers) -> Mask:
        """Which rows are strays."""
        key = sort_key(series, days * DAY)
        keys = np.sort(key[run_starts(key)], kind="stable")
        own, midnight = split_key(keys := keys[run_starts(keys)])
        day, starts = midnight // DAY, run_starts(own)
        ends = run_ends(starts, len(keys))
        # Nearly all series lie in one piece, beside their history if they have one.
        doubtful = np.isin(own[starts], own[1:][(np.diff(day) > FAR_DAYS) & (np.diff(own) == 0)])
        doubtful |= ends - starts < _MOST_STRAY_DAYS
        stray = np.zeros(len(keys), dtype=bool)
        for start, end in zip(starts[doubtful].tolist(), ends[doubtful].tolist(), strict=True):
            stored = self.stored.get(names[own[start]])
            if not stored or day[start] < stored[0] - FAR_DAYS or day[end] > stored[1] + FAR_DAYS:
                stray[start : end + 1] = stray_days(day[start : end + 1], stored, self.last, self.usual)
        return np.isin(key, keys[stray]) if stray.any() else np.zeros(len(key), dtype=bool)


def latest_day() -> int:
    """The number of the latest date that has begun anywhere on earth."""
    return int(datetime.now(UTC).timestamp() + 14 * 3600) // DAY


def stray_days(
    days: Integers, stored: tuple[int, int] | None = None, night: int | None = None, usual: int | None = None
) -> Mask:
    """Which of a series' distinct, sorted days are strays: a few days, over a year before or after all its others.

    `stored` is the first and last day of the series' history. `usual` is the middle day of the whole source, against
    which a series of only a few days is judged.
    """
    group = np.append(0, (np.diff(days) > FAR_DAYS).cumsum())
    sizes = np.bincount(group)[group]
    body = days[sizes > _MOST_STRAY_DAYS].tolist() + list(stored or ())
    reach = FAR_DAYS
    if not body:
        body = days[sizes == sizes.max()].tolist()
        if usual is not None and (sizes == sizes.max()).all():
            body, reach = [usual], _LONGEST_SILENCE_DAYS
    early, late = days < min(body) - reach, days > max(body) + reach
    if night is not None:
        late &= np.abs(days - night) > _RECENT_DAYS
    elif stored and late.all():  # without a night to go by, a stream's next reading may follow a long silence
        late &= (days > max(body) + _LONGEST_SILENCE_DAYS) | (days > latest_day())
    return np.asarray(early | late)
