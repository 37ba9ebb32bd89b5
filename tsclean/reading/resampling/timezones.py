"""Convert between UTC and local time, as seconds since 1970, and find each reading's day across clock changes."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from tsclean.arrays import Floats, Integers, Mask
from tsclean.reading.parsing.dates import DAY, HOUR, MINUTE, NO_OFFSET, NO_STAMP
from tsclean.reading.rows import Rows, run_starts, sort_key

_SUNDAY = 3  # the days are counted from a Thursday

Side = Literal["start", "end"]


@dataclass(frozen=True)
class Timing:
    step: int
    """The usual length of a reading, in seconds."""
    zone: str | None = None
    side: Side = "start"
    first_period: int = 1
    in_utc: bool = False
    """Stamps without an offset are in UTC, not in `zone`."""
    step_is_stated: bool = False
    side_is_stated: bool = False
    readings: Literal["power", "energy"] | None = None


def to_local(instants: Integers, zone: str) -> Integers:
    """The local times of these instants."""
    index = pd.DatetimeIndex(instants.astype("datetime64[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
    return index.to_numpy("datetime64[s]").astype(np.int64)


def to_instants(local: Integers, zone: str, *, later: bool = False, skipped_to_next: bool = False) -> Integers:
    """The instants of these local times. A time that is skipped in spring gives `NO_STAMP`."""
    codes, unique = pd.factorize(local)
    index = pd.DatetimeIndex(unique.astype("datetime64[s]"))
    both = [
        index.tz_localize(zone, np.full(len(index), summer), "shift_forward" if skipped_to_next else "NaT")
        for summer in (True, False)
    ]
    seconds = [each.tz_convert(None).to_numpy("datetime64[s]").astype(np.int64) for each in both]
    chosen: Integers = np.where(both[0].isna(), NO_STAMP, (np.maximum if later else np.minimum)(*seconds))
    return chosen[codes]


class LocalisedRows(NamedTuple):
    rows: Rows
    instant: Integers
    """A moment within the reading's interval, or `NO_STAMP` for a time that its day does not have."""
    local: Integers
    """The same moment on the local clock."""

    def where(self, kept: Mask) -> "LocalisedRows":
        return self if kept.all() else self.take(kept)

    def take(self, chosen: Mask | Integers | slice) -> "LocalisedRows":
        return LocalisedRows(self.rows[chosen], self.instant[chosen], self.local[chosen])


def place(rows: Rows, timing: Timing) -> LocalisedRows:
    if timing.step >= DAY:
        return _whole_days(rows, timing)
    return _stamped(rows, timing) if rows.period is None else _numbered(rows, rows.period, timing)


def day_lengths(days: Integers, zone: str) -> Integers:
    """The seconds in each local day."""
    start, end = (to_instants((days + shift) * DAY, zone, skipped_to_next=True) for shift in (0, 1))
    return end - start


def could_be_clock_change(local: Integers, months: Collection[int]) -> Mask:
    """Which times are on a Sunday up to 03:00 in these months."""
    day = local // DAY
    found: Mask = (day % 7 == _SUNDAY) & (local % DAY <= 3 * HOUR)
    found[found] = np.isin(
        day[found].astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1, list(months)
    )
    return found


def _whole_days(rows: Rows, timing: Timing) -> LocalisedRows:
    local = rows.stamp
    if timing.zone is not None:
        converted = to_local(rows.stamp - np.where(rows.offsets == NO_OFFSET, 0, rows.offsets), timing.zone)
        local = np.where((rows.offsets != NO_OFFSET) | timing.in_utc, converted, rows.stamp)
    midnight = (local - (timing.side == "end")) // DAY * DAY
    return LocalisedRows(rows, midnight, midnight)


def _stamped(rows: Rows, timing: Timing) -> LocalisedRows:
    back = int(timing.side == "end")  # a second before its end, a reading is still in its own day
    # Rates that are seconds apart are weighted by time. Amounts that close are copies of one reading.
    exact = timing.readings == "power" and timing.step >= 5 * MINUTE
    written = rows.stamp if exact else (rows.stamp + MINUTE // 2) // MINUTE * MINUTE
    instant = written - np.where(rows.offsets == NO_OFFSET, 0, rows.offsets) - back
    if timing.zone is None:
        return LocalisedRows(rows, instant, written - back)
    if (naive := (rows.offsets == NO_OFFSET) & (not timing.in_utc)).any():
        instant[naive], ranks = _localised(replace(rows, stamp=written)[naive], timing.zone, back)
        if rows.revision is not None:
            revision = rows.revision.copy()
            revision[naive] = ranks
            rows = replace(rows, revision=revision)
    skipped = instant == NO_STAMP
    return LocalisedRows(rows, instant, np.where(skipped, written - back, to_local(instant * ~skipped, timing.zone)))


def _numbered(rows: Rows, period: Integers, timing: Timing) -> LocalisedRows:
    """Place numbered periods. On the day of a clock change, some files count them from midnight (46 or 50 half hours)
    and others by the clock, skipping or repeating an hour. The day's highest number tells which."""
    elapsed = np.where(period >= 0, (period - timing.first_period) * timing.step, 0)
    timed, length = replace(rows, stamp=rows.stamp + elapsed), np.full(len(rows), DAY)
    if timing.zone is not None and not timing.in_utc:
        length = day_lengths(rows.stamp // DAY, timing.zone)
        used = pd.Series(np.where(np.nan_to_num(rows.value) == 0, 0, elapsed))
        reach = used.groupby([rows.series, rows.stamp]).transform("max").to_numpy()
        counted = np.where(length < DAY, reach < length, reach >= DAY) & (period >= 0) & (length != DAY)
        instant = to_instants(rows.stamp, timing.zone, skipped_to_next=True) + elapsed
        local = to_local(instant, timing.zone)
        offset = np.where(counted, local - instant, rows.offsets)
        timed = replace(rows, stamp=np.where(counted, local, timed.stamp), offset=offset)
        length = np.where(counted, length, DAY)
    placed, beyond = _stamped(timed, timing), elapsed >= length
    return LocalisedRows(
        placed.rows, np.where(beyond, NO_STAMP, placed.instant), np.where(beyond, rows.stamp, placed.local)
    )


def _localised(rows: Rows, zone: str, back: int) -> tuple[Integers, Floats]:
    """The instants and revision ranks of local stamps. An interval that ends at a clock change may be stamped in the
    old or the new time, so each series takes the convention that fits it better."""

    def occurrences(before: int) -> Integers:
        both = np.array([to_instants(rows.stamp - before, zone, later=later) for later in (False, True)])
        return np.where(both == NO_STAMP, NO_STAMP, both + before - back)

    def misfits(both: Integers) -> Floats:
        skipped = (both[0] == NO_STAMP) & ~np.isnan(rows.value)
        return np.bincount(rows.series, skipped.astype(float) - (both[0] != both[1])).astype(float)

    both = occurrences(0)
    if back:
        by_old_time = occurrences(back)
        both = np.where((misfits(by_old_time) <= misfits(both))[rows.series], by_old_time, both)
    rows, both = _relabelled(rows, both, zone, back)
    return _assign_repeated_hour(rows, both[0], both[1])


def _relabelled(rows: Rows, both: Integers, zone: str, back: int) -> tuple[Rows, Integers]:
    """Correct the stamps that name a time just after a clock change by the old clock, as many US utilities do.

    In spring, such a stamp is a skipped time, and the time an hour later has no reading. In autumn, a time that occurs
    twice has one reading, and the time an hour later has two. `both` holds the earlier and later instant of each row.
    """
    read = ~np.isnan(rows.value)
    skipped, doubled = np.flatnonzero((both[0] == NO_STAMP) & read), np.flatnonzero((both[0] != both[1]) & read)
    if not len(skipped) and not len(doubled):
        return rows, both
    key, stamp, both = sort_key(rows.series, rows.stamp), rows.stamp.copy(), both.copy()
    later = np.flatnonzero(read & np.isin(key, key[np.append(skipped, doubled)] + HOUR))
    moved = skipped[~np.isin(key[skipped] + HOUR, key[later]) & (rows.value[skipped] != 0)]
    instants = to_instants(stamp[moved] + HOUR - back, zone)
    both[:, moved] = instants
    counts, later = Counter(key[doubled].tolist()), later[np.lexsort((rows.value[later], key[later]))]
    origins = dict(zip(key[doubled].tolist(), doubled, strict=True))
    for group in np.split(later, run_starts(key[later])[1:]) if len(later) else ():
        if len(group) == 2 * counts[earlier := int(key[group[0]]) - HOUR]:
            half = group[len(group) // 2 :]
            if rows.revision is None or len(set(rows.revision[group])) == 1:
                stamp[half], both[:, half] = stamp[half] - HOUR, both[:, [origins[earlier]]]
    return replace(rows, stamp=stamp), both


def _assign_repeated_hour(rows: Rows, earlier: Integers, later: Integers) -> tuple[Integers, Floats]:
    """Assign the rows of the repeated autumn hour to its two occurrences, in either order, as the day's sum is the
    same. Also returns revision ranks under which neither occurrence supersedes the other."""
    instant = earlier.copy()
    ranks = np.where(earlier != later, -np.inf, 0 if rows.revision is None else rows.revision)
    doubled = np.flatnonzero((earlier != later) & ~np.isnan(rows.value))
    if not len(doubled):
        return instant, ranks
    key = sort_key(rows.series, rows.stamp)
    doubled = doubled[np.lexsort((rows.value[doubled], key[doubled]))]
    copies = _copies_per_day(rows, doubled)
    for group in np.split(doubled, run_starts(key[doubled])[1:]):
        if rows.revision is not None and len(set(rows.value[group])) > 2:
            group = group[rows.revision[group] >= np.sort(rows.revision[group])[-2]]
        second = group[rows.value[group] != rows.value[group[0]]]
        if not len(second) and len(group) >= 2 * copies[rows.series[group[0]], rows.stamp[group[0]] // DAY]:
            second = group[-1:]
        instant[second], ranks[group] = later[second], np.inf
    return instant, ranks


def _copies_per_day(rows: Rows, chosen: Integers) -> dict[tuple[int, int], int]:
    """The usual number of rows per stamp on the chosen rows' days, to tell a duplicate from the repeated hour."""
    day = rows.stamp // DAY
    near = np.isin(day, np.unique(day[chosen]))
    counts = pd.DataFrame({"series": rows.series[near], "day": day[near], "stamp": rows.stamp[near]}).value_counts()
    usual = counts.groupby(level=["series", "day"]).median().astype(int)
    return dict(zip(usual.index, usual, strict=True))
