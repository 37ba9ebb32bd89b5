"""Place each reading shorter than a day on the time line and in its local day, through changes of the clocks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsclean.reading.dates import DAY, MINUTE, NO_OFFSET, NO_STAMP, Integers
from tsclean.reading.rows import Floats, Rows, run_starts, sort_key
from tsclean.reading.timing import Timing, to_instants, to_local


class Placed(NamedTuple):
    rows: Rows
    instant: Integers
    """A moment within the reading's interval, or `NO_STAMP` for a time that the clocks skipped."""
    local: Integers
    """The same moment on the local clock."""


def place(rows: Rows, timing: Timing) -> Placed:
    if rows.period is not None:
        rows = _from_periods(rows, timing)
    back = int(timing.side == "end")  # a second before its end, a reading is still in its own day
    written = (rows.stamp + MINUTE // 2) // MINUTE * MINUTE
    offset = np.full(len(rows), NO_OFFSET) if rows.offset is None else rows.offset
    naive = (offset == NO_OFFSET) & (not timing.in_utc)
    instant = written - np.where(offset == NO_OFFSET, 0, offset) - back
    if timing.zone is None:
        return Placed(rows, instant, written - back)
    revision = None if rows.revision is None else rows.revision.copy()
    if naive.any():
        instant[naive], revised = _localised(replace(rows, stamp=written)[naive], timing.zone, back)
        if revision is not None:
            revision[naive] = revised
    skipped = instant == NO_STAMP
    local = np.where(skipped, written - back, to_local(np.where(skipped, 0, instant), timing.zone))
    return Placed(replace(rows, revision=revision), instant, local)


def day_lengths(days: Integers, zone: str) -> Integers:
    """The seconds in each local day."""
    start, end = (to_instants((days + shift) * DAY, zone, skipped_to_next=True) for shift in (0, 1))
    return end - start


def _from_periods(rows: Rows, timing: Timing) -> Rows:
    """Markets count a day's periods from midnight, 46 or 50 of them when the clocks change. Others name them by the
    clock, and skip or repeat one. The highest number of such a day tells which."""
    assert rows.period is not None
    elapsed = np.where(rows.period >= 0, (rows.period - timing.first_period) * timing.step, 0)
    stamp = rows.stamp + elapsed
    if timing.zone is None or timing.in_utc:
        return replace(rows, stamp=stamp)
    reach = pd.Series(np.where(np.isnan(rows.value), 0, elapsed)).groupby([rows.series, rows.stamp]).transform("max")
    length = day_lengths(rows.stamp // DAY, timing.zone)
    counted = np.where(length < DAY, reach < length, reach >= DAY) & (rows.period >= 0) & (length != DAY)
    instant = to_instants(rows.stamp, timing.zone, skipped_to_next=True) + elapsed
    local = to_local(instant, timing.zone)
    offset = np.where(counted, local - instant, NO_OFFSET if rows.offset is None else rows.offset)
    return replace(rows, stamp=np.where(counted, local, stamp), offset=offset)


def _localised(rows: Rows, zone: str, back: int) -> tuple[Integers, Floats]:
    """The hour that ends as the clocks change is stamped by the old time in some files, and by the new in others."""
    views = [
        [to_instants(rows.stamp - before, zone, later=later) - (back - before) for later in (False, True)]
        for before in {back, 0}
    ]

    def misfits(view: list[Integers]) -> Floats:
        skipped = (view[0] <= NO_STAMP) & ~np.isnan(rows.value)
        return np.bincount(rows.series, skipped.astype(float) - (view[0] != view[1]))

    second = (misfits(views[-1]) <= misfits(views[0]))[rows.series]
    earlier, later = (np.maximum(np.where(second, views[-1][n], views[0][n]), NO_STAMP) for n in (0, 1))
    return _unfolded(rows, earlier, later)


def _unfolded(rows: Rows, earlier: Integers, later: Integers) -> tuple[Integers, Floats]:
    """Share the rows of the doubled autumn hour between its two turns. A day's sum does not depend on which is which."""
    instant = earlier.copy()
    revision = np.zeros(len(rows)) if rows.revision is None else rows.revision.copy()
    doubled = np.flatnonzero((earlier != later) & ~np.isnan(rows.value))
    if not len(doubled):
        return instant, revision
    key = sort_key(rows.series, rows.stamp)
    doubled = doubled[np.lexsort((rows.value[doubled], key[doubled]))]
    revision[earlier != later] = -np.inf  # a blank row must not outrank either turn
    copies = _copies_of_the_day(rows, doubled)
    for group in np.split(doubled, run_starts(key[doubled])[1:]):
        values = rows.value[group]
        if len(set(values)) > 2 and rows.revision is not None:  # the two latest rows are the two turns
            group = group[rows.revision[group] >= np.sort(rows.revision[group])[-2]]
            values = rows.value[group]
        revision[group] = np.inf
        if values[0] != values[-1]:
            second = group[values != values[0]]
        else:
            second = (
                group[-1:]
                if len(group) >= 2 * copies[rows.series[group[0]], rows.stamp[group[0]] // DAY]
                else group[:0]
            )
        instant[second] = later[second]
    return instant, revision


def _copies_of_the_day(rows: Rows, chosen: Integers) -> dict[tuple[int, int], int]:
    """How often the chosen rows' days were delivered, so that a repeat is not taken for the second turn of the hour."""
    day = rows.stamp // DAY
    near = np.isin(day, np.unique(day[chosen]))
    counts = pd.DataFrame({"series": rows.series[near], "day": day[near], "stamp": rows.stamp[near]}).value_counts()
    usual = counts.groupby(level=["series", "day"]).median().astype(int)
    return dict(zip(usual.index, usual, strict=True))
