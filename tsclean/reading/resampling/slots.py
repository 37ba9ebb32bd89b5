"""Readings shorter than a day, placed in the slots of their local day: one reading for each slot."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.reading.parsing.dates import DAY, HOUR, MINUTE
from tsclean.reading.resampling.timezones import LocalisedRows, Timing, to_instants, to_local
from tsclean.reading.rows import Rows, counting, gap_range, run_ends, run_lengths, run_starts, sort_key, split_key

DAYS_OF_A_NEW_STEP = 7
"""A longer interval that lasts this many days is a reconfigured meter. For fewer days, it is missing readings."""
_READINGS_OF_A_SHORTER_STEP = 7
"""Fewer readings close together are stamps off the grid."""


class LocalDays(NamedTuple):
    """Parallel arrays, sorted by series and day. Times are in seconds."""

    series: Integers
    midnight: Integers
    """On the local clock."""
    start: Integers
    """The instant at which the day begins."""
    length: Integers
    step: Integers
    """The length of the day's slots."""


class Slots(NamedTuple):
    days: LocalDays
    rows: Rows
    """Sorted. Each stamp is the instant at which a slot starts, and each offset that of the local clock."""
    day: Integers
    """Each row's position in `days`."""
    has_other_steps: bool
    """Whether some day's readings are evenly spaced at another step than the source's usual one."""


def clock_tolerance(step: int) -> int:
    """How far a meter's clock may be off, in seconds."""
    return min(step // 5, 5 * MINUTE)


def snapped(placed: LocalisedRows, timing: Timing) -> LocalisedRows:
    """Move each stamp that is a little off the grid onto it, unless another is near the same point."""
    step, back = timing.step, int(timing.side == "end")
    error = (placed.local + back + step // 2) % step - step // 2
    if not error.any():
        return placed
    alone = run_lengths(sort_key(placed.rows.series, placed.instant - error)) == 1
    shift = np.where(alone & (np.abs(error) <= clock_tolerance(step)), error, 0)
    return LocalisedRows(placed.rows, placed.instant - shift, placed.local - shift)


def slotted(placed: LocalisedRows, timing: Timing) -> Slots:
    """Take rows that are sorted by series and instant. The days include those that a total covers."""
    key = sort_key(placed.rows.series, placed.local // DAY * DAY)
    if (np.diff(key) < 0).any():  # stamps with the offsets of several zones
        order = np.argsort(key, kind="stable")
        placed, key = placed.take(order), key[order]
    keys = np.union1d(key[run_starts(key)], _covered_days(placed, timing))
    day = np.searchsorted(keys, key)
    series, midnight = split_key(keys)
    start, length = _extents(placed, key, keys, midnight, timing)
    step, has_other_steps = _steps(placed, day, series, length, timing)
    elapsed = placed.instant - start[day]
    if not (inside := (elapsed >= 0) & (elapsed < length[day])).all():
        placed, day, elapsed = placed.where(inside), day[inside], elapsed[inside]
    into_slot = elapsed % step[day]
    rows = replace(placed.rows, stamp=placed.instant - into_slot, offset=placed.local - placed.instant)
    firsts = run_starts(day * 2 * DAY + elapsed - into_slot)
    if len(firsts) < len(rows):
        rows, day = _merged(rows, firsts, into_slot, step[day], timing), day[firsts]
    return Slots(LocalDays(series, midnight, start, length, step), rows, day, has_other_steps)


def _covered_days(placed: LocalisedRows, timing: Timing) -> Integers:
    if placed.rows.span is None:
        return np.empty(0, np.int64)
    rows, instant, local = placed.where(placed.rows.span > 0)
    earlier = rows.spans - timing.step
    first = (to_local(instant - earlier, timing.zone) if timing.zone else local - earlier) // DAY
    counts = np.maximum(local // DAY - first, 0)
    return sort_key(rows.series.repeat(counts), (first.repeat(counts) + counting(counts)) * DAY)


def _extents(
    placed: LocalisedRows, key: Integers, keys: Integers, midnight: Integers, timing: Timing
) -> tuple[Integers, Integers]:
    """When each day begins and how long it is, from the time zone or else from the stamps' UTC offsets."""
    if timing.zone is not None:
        start, end = (to_instants(midnight + shift, timing.zone, skipped_to_next=True) for shift in (0, DAY))
        return start, end - start
    offset, first = placed.local - placed.instant, np.searchsorted(key, keys)
    last = np.maximum(np.searchsorted(key, keys, "right") - 1, first)
    return midnight - offset[first], np.clip(DAY + offset[first] - offset[last], DAY - 2 * HOUR, DAY + 2 * HOUR)


def _steps(
    placed: LocalisedRows, day: Integers, series: Integers, length: Integers, timing: Timing
) -> tuple[Integers, bool]:
    """The length of each day's readings: as stated, or as they are spaced, or else the source's usual one."""
    steps, rows = np.full(len(series), timing.step), placed.rows
    read = np.flatnonzero(~np.isnan(rows.value) & (rows.spans == 0))
    if not len(read):
        return steps, False
    starts, times = run_starts(day[read]), placed.instant[read]
    days, counts = day[read[starts]], np.diff(starts, append=len(read))
    shortest, longest = gap_range(times, starts)
    found = np.where(longest > 0, shortest, timing.step)
    fills = (counts * found == length[days]) & (shortest == longest)
    for n in np.flatnonzero((found < timing.step) & ~fills):
        gaps = np.diff(times[starts[n] : starts[n] + counts[n]])
        is_step = counts[n] >= _READINGS_OF_A_SHORTER_STEP and HOUR % (usual := int(np.median(gaps))) == 0
        found[n] = min(usual, timing.step) if is_step and usual % MINUTE == 0 else timing.step
    run = run_lengths(sort_key(series[days], found))
    lasting = (run >= DAYS_OF_A_NEW_STEP) | (fills & (run == run_lengths(series[days])))
    steps[days] = np.where((found <= timing.step) | (lasting & (not timing.step_is_stated)), found, timing.step)
    if rows.length is not None:
        stated = np.maximum.reduceat(rows.length[read], starts)
        steps[days] = np.where(stated > 0, stated, steps[days])
    steps[day[rows.spans > 0]] = timing.step
    return steps, bool((steps != timing.step).any() or (fills & (found != timing.step)).any())


def _merged(rows: Rows, firsts: Integers, into_slot: Integers, step: Integers, timing: Timing) -> Rows:
    """Several readings in one slot: amounts are summed, and rates are weighted by the time for which each holds."""
    read = ~np.isnan(rows.value)
    count = np.add.reduceat(read, firsts, dtype=np.int64)
    value = np.fmax.reduceat(rows.value, firsts)
    with np.errstate(over="ignore", invalid="ignore"):
        if timing.readings == "power":
            weights = _durations(into_slot, step, firsts, timing) * read
            several = _sums(rows.value * weights, read, firsts) / np.add.reduceat(weights, firsts)
        else:
            several = _sums(rows.value, read, firsts) if timing.readings else np.full(len(firsts), np.nan)
    mark, span = (None if each is None else np.maximum.reduceat(each, firsts) for each in (rows.mark, rows.span))
    return replace(rows[firsts], value=np.where(count > 1, several, value), mark=mark, span=span)


def _durations(into_slot: Integers, step: Integers, firsts: Integers, timing: Timing) -> Integers:
    if timing.side == "end":
        since = np.roll(into_slot, 1)
        since[firsts] = -1
        return into_slot - since
    until, lasts = np.roll(into_slot, -1), run_ends(firsts, len(step))
    until[lasts] = step[lasts]
    return until - into_slot


def _sums(values: Floats, read: Mask, firsts: Integers) -> Floats:
    return np.add.reduceat(np.where(read, values, 0), firsts)
