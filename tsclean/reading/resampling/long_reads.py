"""Reads that cover many intervals, such as monthly ones before daily ones begin. Each is a total to share out."""

import numpy as np

from tsclean.arrays import Floats, Integers
from tsclean.reading.limits import MAX_TOTAL_DAYS
from tsclean.reading.parsing.dates import DAY, HOUR
from tsclean.reading.resampling.registers import Amounts

_MIN_SIZE = 2
"""Reads far apart that are less than this many times the series' usual reading are single readings with gaps."""
_MAX_GAP_RATIO = 4
"""Gaps that differ by more belong to different cycles of reading."""
_REGULAR_RATIO = 1.25
"""Months of 28 to 35 days, and weeks of 6 to 8."""


def long_gap(step: int) -> int:
    """The shortest gap between long reads: about a week among daily readings, and a day among shorter ones."""
    return 6 * DAY if step >= DAY else DAY - HOUR


@np.errstate(over="ignore", invalid="ignore")
def as_totals(ends: Integers, values: Floats, step: int, *, dated_by_start: bool) -> Amounts | None:
    """One series' readings with its long reads as totals, or None if it has none. `ends` end their intervals.

    Two or more long gaps in a row make long reads. Their sizes at both ends of the run tell whether each is dated
    by its first or last interval, and `dated_by_start` says so where they cannot. A read at the edge of the series is
    taken to be as long as its neighbour.
    """
    gaps = np.diff(ends)
    long = (gaps >= long_gap(step)) & (gaps <= MAX_TOTAL_DAYS * DAY)
    ordinary = values[~np.append(long, False) & ~np.append(False, long)]
    usual = float(np.abs(ordinary).mean()) if len(ordinary) else None
    found = Amounts(ends.copy(), values, np.zeros(len(ends), np.int64), np.arange(len(ends)))
    for first, last in _runs(gaps, np.flatnonzero(long)):
        own, sizes = gaps[first:last], np.abs(values[first : last + 1])
        if usual is None:
            if len(own) < 3 or own.max() > _REGULAR_RATIO * own.min():
                continue
            forward, first_is_long, last_is_long = dated_by_start, True, True
        else:
            if np.median(sizes[1:-1]) <= _MIN_SIZE * usual:
                continue
            middle = np.sqrt(np.median(sizes[1:-1]) * usual)
            first_is_long, last_is_long = bool(sizes[0] > middle), bool(sizes[-1] > middle)
            forward = first_is_long and (first > 0 or not last_is_long) and not found.span[first]
        if forward:
            found.span[first:last], found.end[first:last] = own, ends[first + 1 : last + 1] - step
            if last_is_long and last == len(gaps):
                found.span[last], found.end[last] = own[-1], ends[last] - step + own[-1]
        else:
            found.span[first + 1 : last + 1] = own
            if first_is_long and first == 0:
                found.span[0] = own[0]
    return found if found.span.any() and (np.diff(found.end) > 0).all() else None


def _runs(gaps: Integers, long: Integers) -> list[tuple[int, int]]:
    """The first and last reading of each run of two or more long gaps of like length."""
    unlike = np.abs(np.diff(np.log(gaps[long]))) > np.log(_MAX_GAP_RATIO)
    runs = np.split(long, np.flatnonzero((np.diff(long) > 1) | unlike) + 1)
    return [(int(run[0]), int(run[-1]) + 1) for run in runs if len(run) > 1]
