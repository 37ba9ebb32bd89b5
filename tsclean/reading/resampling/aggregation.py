"""One value for a day from its shorter readings, which arrive sorted."""

from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.filler_codes import interval_fillers
from tsclean.reading.parsing.dates import DAY, HOUR
from tsclean.reading.resampling.slots import Slots
from tsclean.reading.resampling.timezones import LocalisedRows, Timing
from tsclean.reading.rows import gap_range, run_ends, run_starts, sort_key

_LONGEST_WEATHER_GAP = 6 * HOUR
_WEATHER_RANGE = (-90, 340)
"""In any unit, a temperature outside it is a code such as -99 or 999.9."""


class DayValues(NamedTuple):
    values: Floats
    """NaN for an incomplete day."""
    partial: Mask
    """The days that have some readings, but too few."""
    covered: Floats
    """The share of each day that its readings cover."""


def sums(slots: Slots, timing: Timing) -> DayValues:
    """Daily totals. A day is complete when its readings, and the totals that lie within it, fill its 23 to 25 hours."""
    days, rows, day, _ = slots
    starts = run_starts(day)
    value = np.where(interval_fillers(rows.value, starts) & (rows.spans == 0), np.nan, rows.value)
    seconds = np.where(np.isnan(value), 0, np.maximum(rows.spans, days.step[day]))
    within = np.minimum(seconds, rows.stamp + days.step[day] - days.start[day])
    covered = np.bincount(day, within, len(days.step)) / days.length
    whole = (covered == 1) & (np.bincount(day, seconds, len(days.step)) == days.length)
    totals = np.zeros(len(whole))
    with np.errstate(over="ignore", invalid="ignore"):
        totals[day[starts]] = np.add.reduceat(np.where(np.isnan(value), 0, value), starts)
        totals *= days.step / HOUR if timing.readings == "power" else 1
    has_readings = np.bincount(day, ~np.isnan(rows.value), len(whole)) > 0
    return DayValues(np.where(whole, totals, np.nan), ~whole & has_readings, covered)


def is_weather(values: Floats) -> Mask:
    return (_WEATHER_RANGE[0] < values) & (values < _WEATHER_RANGE[1])


def means(placed: LocalisedRows, starts: Integers, timing: Timing, *, of_weather: bool) -> DayValues:
    """Daily means of hourly means, because weather is observed at irregular times. A day may lack a few hours."""
    rows, instant, local = placed
    days = DayValues(np.full(len(starts), np.nan), np.zeros(len(starts), dtype=bool), np.zeros(len(starts)))
    known = np.flatnonzero(is_weather(rows.value) if of_weather else np.isfinite(rows.value))
    if not len(known):
        return days
    hours = run_starts(sort_key(rows.series, instant - local % HOUR)[known])
    hourly = _run_means(rows.value[known], hours)
    day, time = np.searchsorted(starts, known[hours], "right") - 1, local[known[hours]] % DAY
    firsts = run_starts(day)
    overnight = DAY + time[firsts] - time[run_ends(firsts, len(day))]
    covered = np.maximum(gap_range(time, firsts)[1], overnight) <= max(_LONGEST_WEATHER_GAP, timing.step + HOUR)
    days.values[day[firsts]] = np.where(covered, _run_means(hourly, firsts), np.nan)
    days.partial[day[firsts]] = ~covered
    days.covered[day[firsts]] = np.diff(firsts, append=len(day)) * HOUR / DAY
    return days


def _run_means(values: Floats, starts: Integers) -> Floats:
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
