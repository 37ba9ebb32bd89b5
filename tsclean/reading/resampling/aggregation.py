"""One value for a day from its shorter readings, which arrive sorted, with `starts` marking where each day begins."""

from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.filler_codes import interval_fillers
from tsclean.reading.parsing.dates import DAY, HOUR
from tsclean.reading.resampling.timezones import LocalisedRows, Timing, day_lengths
from tsclean.reading.rows import run_ends, run_starts, sort_key

_DAYS_OF_A_NEW_STEP = 7
"""A longer interval that lasts this many days is a reconfigured meter. For fewer days, it is missing readings."""
_LONGEST_WEATHER_GAP = 6 * HOUR
_WEATHER_RANGE = (-90, 340)
"""In any unit, a temperature outside it is a code such as -99 or 999.9."""


class DayValues(NamedTuple):
    values: Floats
    """NaN for an incomplete day."""
    partial: Mask
    """The days that have some readings, but too few."""
    steps: Integers


def sums(placed: LocalisedRows, starts: Integers, timing: Timing) -> DayValues:
    """Daily totals. A day is complete when its readings are evenly spaced and fill its 23, 24 or 25 hours."""
    value = np.where(interval_fillers(placed.rows.value, starts), np.nan, placed.rows.value)
    count = np.add.reduceat(~np.isnan(value), starts, dtype=np.int64)
    shortest, longest = _gaps(placed.instant, starts)
    steps = np.where(longest > 0, shortest, timing.step)
    whole = (count * steps == _lengths(placed, starts, timing)) & (shortest == longest)
    lasting = _run_lengths(sort_key(placed.rows.series[starts], steps)) >= _DAYS_OF_A_NEW_STEP
    whole &= (steps <= timing.step) | (lasting & (not timing.step_is_stated))
    with np.errstate(over="ignore", invalid="ignore"):
        totals = np.where(whole, np.add.reduceat(value, starts), np.nan)
    has_readings = np.logical_or.reduceat(~np.isnan(placed.rows.value), starts)
    return DayValues(totals, np.isnan(totals) & has_readings, steps)


def means(placed: LocalisedRows, starts: Integers, timing: Timing, *, of_weather: bool) -> DayValues:
    """Daily means of hourly means, because weather is observed at irregular times. A day may lack a few hours."""
    rows, instant, local = placed
    days = DayValues(np.full(len(starts), np.nan), np.zeros(len(starts), dtype=bool), np.full(len(starts), timing.step))
    lowest, highest = _WEATHER_RANGE if of_weather else (-np.inf, np.inf)
    known = np.flatnonzero((lowest < rows.value) & (rows.value < highest))
    if not len(known):
        return days
    hours = run_starts(sort_key(rows.series, instant - local % HOUR)[known])
    hourly = _run_means(rows.value[known], hours)
    day, time = np.searchsorted(starts, known[hours], "right") - 1, local[known[hours]] % DAY
    firsts = run_starts(day)
    overnight = DAY + time[firsts] - time[run_ends(firsts, len(day))]
    covered = np.maximum(_gaps(time, firsts)[1], overnight) <= max(_LONGEST_WEATHER_GAP, timing.step + HOUR)
    days.values[day[firsts]] = np.where(covered, _run_means(hourly, firsts), np.nan)
    days.partial[day[firsts]] = ~covered
    return days


def _lengths(placed: LocalisedRows, starts: Integers, timing: Timing) -> Integers:
    """The seconds in each day, from the time zone or else from the stamps' UTC offsets."""
    if timing.zone is not None:
        return day_lengths(placed.local[starts] // DAY, timing.zone)
    offset = placed.local - placed.instant
    return np.asarray(DAY + offset[starts] - offset[run_ends(starts, len(offset))])


def _gaps(times: Integers, starts: Integers) -> tuple[Integers, Integers]:
    """The shortest and the longest gap within each run. The longest is 0 in a run of one."""
    gaps = np.diff(times, prepend=times[:1])
    gaps[starts] = 0
    return np.minimum.reduceat(np.where(gaps > 0, gaps, DAY), starts), np.maximum.reduceat(gaps, starts)


def _run_means(values: Floats, starts: Integers) -> Floats:
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


def _run_lengths(key: Integers) -> Integers:
    sizes = np.diff(run_starts(key), append=len(key))
    return np.repeat(sizes, sizes)
