"""Place each reading on the time line and in its local day, through changes of the clocks."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsclean.arrays import Floats, Integers, Mask
from tsclean.reading.parsing.dates import DAY, HOUR, MINUTE, NO_OFFSET, NO_STAMP
from tsclean.reading.resampling.frequency import Timing
from tsclean.reading.resampling.timezones import to_instants, to_local
from tsclean.reading.rows import Rows, run_starts, sort_key

_SUNDAY = 3  # the days are counted from a Thursday


class Placed(NamedTuple):
    rows: Rows
    instant: Integers
    """A moment within the reading's interval, or `NO_STAMP` for a time that its day does not have."""
    local: Integers
    """The same moment on the local clock."""

    def where(self, kept: Mask) -> "Placed":
        return self if kept.all() else Placed(self.rows[kept], self.instant[kept], self.local[kept])


def place(rows: Rows, timing: Timing) -> Placed:
    if timing.step >= DAY:
        return _whole_days(rows, timing)
    return _stamped(rows, timing) if rows.period is None else _numbered(rows, rows.period, timing)


def day_lengths(days: Integers, zone: str) -> Integers:
    """The seconds in each local day."""
    start, end = (to_instants((days + shift) * DAY, zone, skipped_to_next=True) for shift in (0, 1))
    return end - start


def could_be_clock_change(local: Integers, months: Collection[int]) -> Mask:
    """The small hours of a Sunday in these months."""
    day = local // DAY
    found: Mask = (day % 7 == _SUNDAY) & (local % DAY <= 3 * HOUR)
    found[found] = np.isin(
        day[found].astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1, list(months)
    )
    return found


def _whole_days(rows: Rows, timing: Timing) -> Placed:
    local = rows.stamp
    if timing.zone is not None:
        converted = to_local(rows.stamp - np.where(rows.offsets == NO_OFFSET, 0, rows.offsets), timing.zone)
        local = np.where((rows.offsets != NO_OFFSET) | timing.in_utc, converted, rows.stamp)
    midnight = (local - (timing.side == "end")) // DAY * DAY
    return Placed(rows, midnight, midnight)


def _stamped(rows: Rows, timing: Timing) -> Placed:
    back = int(timing.side == "end")  # a second before its end, a reading is still in its own day
    written = (rows.stamp + MINUTE // 2) // MINUTE * MINUTE
    instant = written - np.where(rows.offsets == NO_OFFSET, 0, rows.offsets) - back
    if timing.zone is None:
        return Placed(rows, instant, written - back)
    if (naive := (rows.offsets == NO_OFFSET) & (not timing.in_utc)).any():
        instant[naive], ranks = _localised(replace(rows, stamp=written)[naive], timing.zone, back)
        if rows.revision is not None:
            revision = rows.revision.copy()
            revision[naive] = ranks
            rows = replace(rows, revision=revision)
    skipped = instant == NO_STAMP
    return Placed(rows, instant, np.where(skipped, written - back, to_local(instant * ~skipped, timing.zone)))


def _numbered(rows: Rows, period: Integers, timing: Timing) -> Placed:
    """Markets count a day's periods from midnight, 46 or 50 of them when the clocks change. Others name them by the
    clock, and skip or repeat one. The highest number of such a day tells which."""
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
    return Placed(placed.rows, np.where(beyond, NO_STAMP, placed.instant), np.where(beyond, rows.stamp, placed.local))


def _localised(rows: Rows, zone: str, back: int) -> tuple[Integers, Floats]:
    """The hour that ends as the clocks change is stamped by the old time in some files, and by the new in others."""

    def turns(before: int) -> Integers:
        both = np.array([to_instants(rows.stamp - before, zone, later=later) for later in (False, True)])
        return np.where(both == NO_STAMP, NO_STAMP, both + before - back)

    def misfits(both: Integers) -> Floats:
        skipped = (both[0] == NO_STAMP) & ~np.isnan(rows.value)
        return np.bincount(rows.series, skipped.astype(float) - (both[0] != both[1])).astype(float)

    both = turns(0)
    if back:
        by_old_time = turns(back)
        both = np.where((misfits(by_old_time) <= misfits(both))[rows.series], by_old_time, both)
    return _unfolded(rows, both[0], both[1])


def _unfolded(rows: Rows, earlier: Integers, later: Integers) -> tuple[Integers, Floats]:
    """Share the rows of the doubled autumn hour between its two turns, as a day's sum does not depend on which is
    which. Also returns the revisions, in which the rows of the two turns no longer outrank each other."""
    instant = earlier.copy()
    ranks = np.where(earlier != later, -np.inf, 0 if rows.revision is None else rows.revision)
    doubled = np.flatnonzero((earlier != later) & ~np.isnan(rows.value))
    if not len(doubled):
        return instant, ranks
    key = sort_key(rows.series, rows.stamp)
    doubled = doubled[np.lexsort((rows.value[doubled], key[doubled]))]
    copies = _deliveries(rows, doubled)
    for group in np.split(doubled, run_starts(key[doubled])[1:]):
        if rows.revision is not None and len(set(rows.value[group])) > 2:
            group = group[rows.revision[group] >= np.sort(rows.revision[group])[-2]]
        second = group[rows.value[group] != rows.value[group[0]]]
        if not len(second) and len(group) >= 2 * copies[rows.series[group[0]], rows.stamp[group[0]] // DAY]:
            second = group[-1:]
        instant[second], ranks[group] = later[second], np.inf
    return instant, ranks


def _deliveries(rows: Rows, chosen: Integers) -> dict[tuple[int, int], int]:
    """How often the chosen rows' days were delivered, so that a copy is not taken for the second turn of the hour."""
    day = rows.stamp // DAY
    near = np.isin(day, np.unique(day[chosen]))
    counts = pd.DataFrame({"series": rows.series[near], "day": day[near], "stamp": rows.stamp[near]}).value_counts()
    usual = counts.groupby(level=["series", "day"]).median().astype(int)
    return dict(zip(usual.index, usual, strict=True))
