"""Faults that need no model to be seen. Each screen takes the readings, with NaN for none, and marks days."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from tsclean.arima.banded import LONGEST_BLOCK
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.spans import spans_of
from tsclean.filler_codes import fillers
from tsclean.vocabulary import Kind

MEDIAN_DAYS = 2 * LONGEST_BLOCK + 1
NEAR_ZERO = 0.03
"""Of the usual load."""
LATE_DAYS = 10
"""Up to this many blank or dead days at the end are late readings. After more, the meter is taken to have stopped."""
MAX_READING = 1e30
MAJORITY = 0.5

MIN_POSITIVE_SHARE, MAX_DAILY_LOG_CHANGE = 0.8, 0.2
"""A live meter that reads low is above zero on over this share of days, and typically changes by less than this."""
EDGE_DAYS, ABRUPT_RATIO, INSIDE_QUANTILE = 3, 5, 0.9
"""A dead span is abrupt if, within these days on each side, a reading is this many times that quantile of its own."""
MIN_LOW_SHARE, DAYS_PER_LOW_SPAN = 0.08, 90
"""Low days are normal for a series if they are this share of its days, with a span of them for each so many days."""
MIN_RECURRENCES = 3

CHANCE_REPEATS_PER_YEAR = 0.05
"""Repeats are a stuck meter if chance would give so many in a row less often than this."""
TIE_LAGS, MAX_REPEAT_CHANCE = (2, 3, 4), 0.5
"""The chance of a repeat is estimated as twice the rate of ties at these lags, and is at most this."""
ROUTINE_REPEAT_SHARE = 0.03
"""With more spans of repeats than this for each day, the series' own rate of repeats is taken as the chance."""
RESOLUTION_DIGITS, MULTIPLE_TOLERANCE, MIN_MULTIPLE_SHARE = 6, 1e-3, 0.9

MIN_SLIP_JUMP, SLIP_LEVEL_TOLERANCE, SLIP_DAY_TOLERANCE = 0.7, 0.15, 0.3
"""In powers of ten: the smallest jump tried, and how far the level's and the day's jump may be from a whole power."""


@dataclass(frozen=True)
class Screening:
    load: Floats
    """The readings that passed, and those of a long unit slip put right."""
    kinds: NDArray[np.object_]
    """Why a day did not pass, or None."""
    positive: bool
    obstacle: str
    """Why no model should be fitted to this series, if so."""


def screen(
    readings: Floats,
    *,
    max_gap_days: int,
    holidays: Mask | None = None,
    usual: float | None = None,
    positive: bool | None = None,
) -> Screening:
    """Run each screen on what the last one left. A saved model knows the `usual` size, and if it is `positive`."""
    load, kinds = readings.copy(), np.full(len(readings), None, dtype=object)

    def refuse(days: Mask, kind: Kind) -> None:
        load[days], kinds[days] = np.nan, kind

    refuse(np.abs(load) >= MAX_READING, Kind.IMPOSSIBLE)
    refuse(fillers(load), Kind.FILLER)
    tiny = np.abs(load) <= NEAR_ZERO * (usual or busiest_month_load(load))
    dead = dead_days(load, tiny)
    refuse(inactive(load, dead, max_gap_days), Kind.INACTIVE)
    known = load[np.isfinite(load)]
    if len(known) and np.mean(known == 0) > MAJORITY:
        return Screening(load, kinds, False, "Most readings are zero, so a zero is no fault and the rest fit no model.")
    low = (dead | near_zero(load)) & np.isfinite(load)
    if positive is None:
        positive = not low_days_are_normal(load, tiny) and (holidays is None or not shuts_on_holidays(load, holidays))
    if positive:
        refuse(low, Kind.ZERO_RUN)
        refuse(load < 0, Kind.IMPOSSIBLE)
    known = load[np.isfinite(load) & (load != 0)]
    if len(known) > 1 and np.mean(np.diff(known) == 0) > MAJORITY:
        return Screening(load, kinds, positive, "Most readings repeat the day before, so the series is not read daily.")
    refuse(stuck(load), Kind.STUCK)
    if positive:
        factor = long_unit_slips(load)
        kinds[(factor != 1) & np.isfinite(load)] = Kind.UNIT_SLIP
        load = load / factor
    return Screening(load, kinds, positive, "")


def running_median(values: Floats) -> Floats:
    """Of the nearest known values, and NaN where there is none. It ignores a block of faults, yet follows a step."""
    known, median = np.isfinite(values), np.full(len(values), np.nan)
    if known.sum() > MEDIAN_DAYS:
        median[known] = median_filter(values[known], MEDIAN_DAYS, mode="mirror")
    elif known.any():
        median[known] = np.median(values[known])
    return median


def busiest_month_load(load: Floats) -> float:
    """The size of the load in its busiest month."""
    size = np.abs(load)
    return float(np.nanmax(running_median(np.where(size > 0, size, np.nan)))) if np.any(size > 0) else 0.0


def dead_days(load: Floats, tiny: Mask) -> Mask:
    """Long spans of zeros, or of noise around zero."""
    dead = np.zeros(len(load), dtype=bool)
    for start, stop in spans_of(tiny | np.isnan(load)):
        known = load[start:stop][np.isfinite(load[start:stop])]
        if len(known) > LATE_DAYS and not _is_low_but_live(known):
            dead[start:stop] = np.isfinite(load[start:stop])
    return dead


def _is_low_but_live(readings: Floats) -> bool:
    """A live meter reads above zero and changes smoothly. A dead one gives zeros or noise."""
    positive = readings[readings > 0]
    if len(positive) <= MIN_POSITIVE_SHARE * len(readings):
        return False
    return bool(0 < np.median(np.abs(np.diff(np.log(positive)))) < MAX_DAILY_LOG_CHANGE)


def inactive(load: Floats, dead: Mask, max_gap_days: int) -> Mask:
    """Zeros before a meter starts, and dead spans at an end, over `max_gap_days` long, or with gradual edges."""
    marked = np.zeros(len(load), dtype=bool)
    marked[: np.append(np.abs(load) > 0, True).argmax()] = True
    for start, stop in spans_of(dead | np.isnan(load)) if dead.any() else ():
        if dead[start:stop].any():
            flanks = [np.abs(load[max(0, start - EDGE_DAYS) : start]), np.abs(load[stop : stop + EDGE_DAYS])]
            inside = np.nanquantile(np.abs(load[start:stop]), INSIDE_QUANTILE)
            abrupt = all(len(flank) and np.nanmax(flank) > ABRUPT_RATIO * inside for flank in flanks)
            marked[start:stop] |= stop - start > max_gap_days or not abrupt
    return marked & np.isfinite(load)


def near_zero(load: Floats) -> Mask:
    """Zeros, and readings that are next to nothing beside those around them."""
    size = np.abs(load)
    return np.less_equal(size, NEAR_ZERO * np.fmax(running_median(np.where(size > 0, size, np.nan)), 0))


def low_days_are_normal(load: Floats, tiny: Mask) -> bool:
    """Whether days at or below zero are normal here, as for a shop shut on Sundays or a site that exports."""
    known = np.isfinite(load)
    low, days = (tiny | (load < 0))[known], int(known.sum())
    recurring = len(spans_of(low)) >= max(MIN_RECURRENCES, days / DAYS_PER_LOW_SPAN)
    return bool(np.sum(load < 0) > MAJORITY * days or (low.sum() >= MIN_LOW_SHARE * days and recurring))


def shuts_on_holidays(load: Floats, holidays: Mask) -> bool:
    """Whether the site reads next to nothing on most holidays."""
    closed = near_zero(load)[holidays & np.isfinite(load)]
    return bool(closed.sum() >= max(MIN_RECURRENCES, MAJORITY * len(closed)))


def stuck(load: Floats) -> Mask:
    """Repeats of a reading, too many to be chance at the series' resolution. The first reading is not marked."""
    change = np.abs(load - np.append(np.nan, load[:-1]))
    repeats, moves = (change == 0) & (load != 0), change[change > 0]
    marked = np.zeros(len(load), dtype=bool)
    if not repeats.any() or not len(moves):
        return marked
    distinct = load[(change > 0) & (load != 0)]
    ties = sum(np.sum(distinct[lag:] == distinct[:-lag]) for lag in TIE_LAGS) / (len(TIE_LAGS) / 2 * len(moves))
    chance = min(MAX_REPEAT_CHANCE, max(_resolution(moves) / (2 * np.median(moves)), ties))
    repeated = spans_of(repeats)
    if len(repeated) > max(MIN_RECURRENCES, ROUTINE_REPEAT_SHARE * len(load)):
        chance = max(chance, repeats.sum() / (repeats.sum() + len(moves)))
    for start, stop in repeated:
        marked[start:stop] = 365 * chance ** (stop - start) < CHANCE_REPEATS_PER_YEAR
    return marked


def _resolution(moves: Floats) -> float:
    """The largest step that nearly all moves are multiples of: the smallest move, or a power of ten."""
    top = np.floor(np.log10(np.median(moves)))
    for step in sorted([moves.min(), *10 ** (top - np.arange(RESOLUTION_DIGITS))], reverse=True):
        if np.mean(np.abs(moves / step - np.round(moves / step)) < MULTIPLE_TOLERANCE) > MIN_MULTIPLE_SHARE:
            return float(step)
    return 0.0


def long_unit_slips(load: Floats) -> Floats:
    """The power of ten on each day of a long span that leaves the series' level by that factor and returns by it.

    Spans that make up most of the series are taken as its true level.
    """
    factor, days = np.ones(len(load)), np.flatnonzero(np.isfinite(load))
    decades, edges = np.log10(load[days]), []
    for at in np.flatnonzero(np.abs(np.diff(decades)) > MIN_SLIP_JUMP) + 1:
        jump = np.median(decades[at : at + LONGEST_BLOCK]) - np.median(decades[max(0, at - LONGEST_BLOCK) : at])
        power = round(jump)
        inside = LONGEST_BLOCK <= at <= len(days) - LONGEST_BLOCK // 2
        abrupt = abs(decades[at] - decades[at - 1] - power) < SLIP_DAY_TOLERANCE
        if power and inside and abrupt and abs(jump - power) < SLIP_LEVEL_TOLERANCE:
            edges.append((days[at], power))
    while len(edges) > 1:
        (start, power), (stop, back) = edges.pop(0), edges[0]
        if back == -power:
            factor[start:stop] = 10.0**power
            edges.pop(0)
    return factor if np.mean(factor != 1) < MAJORITY else np.ones(len(load))
