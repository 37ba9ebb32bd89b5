"""Turn a cumulative register's readings into the amounts used between them."""

from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.reading.limits import MAX_TOTAL_DAYS
from tsclean.reading.parsing.dates import DAY

_NET_FALLING_SHARE = 0.1
"""A register that falls a little more often than this counts exports down."""
_JUMP_DAYS = 20
"""A rise by more than this many days of high use, from one reading to the next, is a jump."""
_ROLLOVER_MARGIN = 5
"""A fall is a roll-over if the use that it implies is at most this many times a high one."""
_STEPS_BACK_IN_LINE = 4
"""Wrong readings are passing if one of the next few falls or jumps returns to the line of those before."""
_COUNTER_SIZES = np.sort([*(10.0**digits for digits in range(2, 13)), 2.0**16, 2.0**24, 2.0**31, 2.0**32])


class Amounts(NamedTuple):
    """What was used up to each end. `source` is the position of the reading that gave it."""

    end: Integers
    value: Floats
    span: Integers
    """The seconds covered, or 0 for one interval."""
    source: Integers


@np.errstate(over="ignore", invalid="ignore")
def differenced(times: Integers, values: Floats, step: int, phase: int) -> tuple[Amounts, Integers]:
    """The amounts between the points `phase + n * step`, and the readings at which the register started anew.

    A wrong reading is passed over, so that its neighbours give a total. The amount across a reset or an exchange of
    the meter is unknown.
    """
    rate = _high_rate(times, values)
    is_net = _runs_backwards(values)
    kept = np.flatnonzero(_in_line(times, values, rate, is_net=is_net))
    times, used = times[kept], _used(times[kept], values[kept], rate, is_net=is_net)
    restarts = kept[1:][np.isnan(used)]
    ends = times
    if ((times - phase) % step).any():
        ends, used = _on_grid(times, used, step, phase)
    span = np.diff(ends)
    used[span > MAX_TOTAL_DAYS * DAY] = np.nan
    # The difference of two long decimals has an error in its last digits.
    digits = 13 - int(np.log10(max(np.median(np.abs(values)), 1)))
    span = np.where((span > step) & ~np.isnan(used), span, 0)
    return Amounts(ends[1:], used.round(max(digits, 0)), span, kept[np.searchsorted(times, ends[1:])]), restarts


def _high_rate(times: Integers, values: Floats) -> float:
    """A high use per second. The upper quartile, rounded down, is no jump even among few readings."""
    rates = (np.diff(values) / np.diff(times))[(values[:-1] != 0) & (np.diff(values) > 0)]
    return float(np.quantile(rates, 0.75, method="lower")) if len(rates) else np.inf


def _runs_backwards(values: Floats) -> bool:
    """Whether the register counts exports down, as under net metering."""
    change = np.diff(values)
    small_falls = np.count_nonzero((change < 0) & (np.abs(values[1:]) > np.abs(values[:-1]) / 2))
    return bool(small_falls > max(2, _NET_FALLING_SHARE * np.count_nonzero(change)))


def _is_plausible(change: Floats, seconds: Integers, rate: float, *, is_net: bool) -> Mask:
    return (np.abs(change) <= _JUMP_DAYS * rate * np.maximum(seconds, DAY)) & ((change >= 0) | is_net)


def _in_line(times: Integers, values: Floats, rate: float, *, is_net: bool) -> Mask:
    """False for readings that leave the register's line and return to it, such as a passing zero."""
    kept = np.ones(len(values), dtype=bool)
    odd = ~_is_plausible(np.diff(values), np.diff(times), rate, is_net=is_net)
    breaks = np.flatnonzero(odd | ((values[:-1] == 0) & (values[1:] != 0))) + 1
    resumed = 0
    for n, left in enumerate(breaks):
        if left <= resumed or not odd[left - 1]:
            continue
        before, later = values[left - 1], breaks[n + 1 : n + 1 + _STEPS_BACK_IN_LINE]
        returns = _is_plausible(values[later] - before, times[later] - times[left - 1], rate, is_net=is_net)
        # A register that is reset each day passes yesterday's reading too, but not by a step back up.
        returns &= (values[later] - values[later - 1]) * (values[left] - before) < 0
        if returns.any():
            resumed = later[returns.argmax()]
            kept[left:resumed] = False
        elif 0 < before - values[left] < min(before / 2, _JUMP_DAYS * rate * DAY):
            # One side of a small step back is wrong, such as an estimated reading. Neither is used.
            first = left - np.argmax(np.append(values[left - 1 :: -1] <= values[left], True))
            resumed = int(left + np.argmax(np.append(values[left:] >= before, True)))
            kept[first:resumed] = False
    return kept if kept.any() else ~kept


def _used(times: Integers, values: Floats, rate: float, *, is_net: bool) -> Floats:
    """The amount between each two readings, across roll-overs. NaN at any other fall or jump."""
    change, seconds = np.diff(values), np.diff(times)
    size = _COUNTER_SIZES[np.searchsorted(_COUNTER_SIZES[:-1], values[:-1], "right")]
    rolled = (change < -size / 2) & (change + size >= 0) & (change + size <= _ROLLOVER_MARGIN * rate * seconds)
    last_moved = np.maximum.accumulate(np.where(np.diff(values, prepend=np.nan) != 0, times, times[0]))
    plausible = _is_plausible(change, times[1:] - last_moved[:-1], rate, is_net=is_net)
    return np.where(rolled, change + size, np.where(plausible, change, np.nan))


def _on_grid(times: Integers, used: Floats, step: int, phase: int) -> tuple[Integers, Floats]:
    """Interpolate to the points of the grid that have a reading within a step on both sides."""
    below = times - (times - phase) % step
    points = np.union1d(below, below + step)
    points = points[(points >= times[0]) & (points <= times[-1])]
    before, after = np.searchsorted(times, points, "right") - 1, np.searchsorted(times, points)
    restarts = np.append(0, np.isnan(used).cumsum())
    near = (np.maximum(points - times[before], times[after] - points) <= step) & (restarts[before] == restarts[after])
    amounts = np.diff(np.interp(points[near], times, np.append(0, np.nancumsum(used))))
    return points[near], np.where(np.diff(restarts[before[near]]) == 0, amounts, np.nan)
