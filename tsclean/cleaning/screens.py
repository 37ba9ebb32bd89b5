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
CHANCE_REPEATS_PER_YEAR = 0.05
ASTRONOMICAL = 1e30


@dataclass(frozen=True)
class Screening:
    load: Floats
    """The readings that passed, and those of a long unit slip put right."""
    kinds: NDArray[np.object_]
    """Why a day did not pass, or None."""
    positive: bool
    habit: str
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

    refuse(np.abs(load) >= ASTRONOMICAL, Kind.IMPOSSIBLE)
    refuse(fillers(load), Kind.FILLER)
    faint = np.abs(load) <= NEAR_ZERO * (usual or busiest(load))
    silent = silences(load, faint)
    refuse(inactive(load, silent, max_gap_days), Kind.INACTIVE)
    known = load[np.isfinite(load)]
    if len(known) and np.mean(known == 0) > 0.5:
        return Screening(load, kinds, False, "Most readings are zero, so a zero is no fault and the rest fit no model.")
    low = (silent | near_zero(load)) & np.isfinite(load)
    if positive is None:
        positive = not habitual(load, faint) and (holidays is None or not shut(load, holidays))
    if positive:
        refuse(low, Kind.ZERO_RUN)
        refuse(load < 0, Kind.IMPOSSIBLE)
    known = load[np.isfinite(load) & (load != 0)]
    if len(known) > 1 and np.mean(np.diff(known) == 0) > 0.5:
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


def busiest(load: Floats) -> float:
    """The size of the load in its busiest month."""
    size = np.abs(load)
    return float(np.nanmax(running_median(np.where(size > 0, size, np.nan)))) if np.any(size > 0) else 0.0


def silences(load: Floats, faint: Mask) -> Mask:
    """Long runs of zeros, or of noise around zero. A meter that merely runs low moves smoothly, and is not silent."""
    silent = np.zeros(len(load), dtype=bool)
    for start, stop in spans_of(faint | np.isnan(load)):
        known = load[start:stop][np.isfinite(load[start:stop])]
        if len(known) > LATE_DAYS and not _alive(known):
            silent[start:stop] = np.isfinite(load[start:stop])
    return silent


def _alive(readings: Floats) -> bool:
    positive = readings[readings > 0]
    return len(positive) > 0.8 * len(readings) and 0 < np.median(np.abs(np.diff(np.log(positive)))) < 0.2


def inactive(load: Floats, silent: Mask, max_gap_days: int) -> Mask:
    """Zeros before a meter starts, and silences after it ends, too long for a fault, or eased into like a season."""
    marked = np.zeros(len(load), dtype=bool)
    marked[: np.append(np.abs(load) > 0, True).argmax()] = True
    for start, stop in spans_of(silent | np.isnan(load)) if silent.any() else ():
        if silent[start:stop].any():
            flanks = [np.abs(load[max(0, start - 3) : start]), np.abs(load[stop : stop + 3])]
            inside = np.nanquantile(np.abs(load[start:stop]), 0.9)
            abrupt = all(len(flank) and np.nanmax(flank) > 5 * inside for flank in flanks)
            marked[start:stop] |= stop - start > max_gap_days or not abrupt
    return marked & np.isfinite(load)


def near_zero(load: Floats) -> Mask:
    """Zeros, and readings that are next to nothing beside those around them."""
    size = np.abs(load)
    return np.less_equal(size, NEAR_ZERO * np.fmax(running_median(np.where(size > 0, size, np.nan)), 0))


def habitual(load: Floats, faint: Mask) -> bool:
    """Whether days at or below zero are this series' way, as for a shop shut on Sundays or a site that exports."""
    known = np.isfinite(load)
    low, days = (faint | (load < 0))[known], int(known.sum())
    return bool(np.sum(load < 0) > days / 2 or (low.sum() >= 0.08 * days and len(spans_of(low)) >= max(3, days / 90)))


def shut(load: Floats, holidays: Mask) -> bool:
    """Whether the site reads next to nothing on most holidays."""
    closed = near_zero(load)[holidays & np.isfinite(load)]
    return bool(closed.sum() >= max(3, len(closed) / 2))


def stuck(load: Floats) -> Mask:
    """Repeats of a reading, too many to be chance at the series' resolution. The first of the run is not marked."""
    change = np.abs(load - np.append(np.nan, load[:-1]))
    repeats, moves = (change == 0) & (load != 0), change[change > 0]
    marked = np.zeros(len(load), dtype=bool)
    if not repeats.any() or not len(moves):
        return marked
    distinct = load[(change > 0) & (load != 0)]
    ties = sum(np.sum(distinct[lag:] == distinct[:-lag]) for lag in (2, 3, 4)) / (1.5 * len(moves))
    chance = min(0.5, max(_resolution(moves) / (2 * np.median(moves)), ties))
    repeated = spans_of(repeats)
    if len(repeated) > max(3, 0.03 * len(load)):
        chance = max(chance, repeats.sum() / (repeats.sum() + len(moves)))
    for start, stop in repeated:
        marked[start:stop] = 365 * chance ** (stop - start) < CHANCE_REPEATS_PER_YEAR
    return marked


def _resolution(moves: Floats) -> float:
    """The largest step that nearly all moves are multiples of: the smallest move, or a power of ten."""
    top = np.floor(np.log10(np.median(moves)))
    for step in sorted([moves.min(), *10 ** (top - np.arange(6))], reverse=True):
        if np.mean(np.abs(moves / step - np.round(moves / step)) < 1e-3) > 0.9:
            return float(step)
    return 0.0


def long_unit_slips(load: Floats) -> Floats:
    """The power of ten on each day of a long run that leaves the series' level by that factor and returns by it.

    Most of a series is never a slip: it is the level.
    """
    factor, days = np.ones(len(load)), np.flatnonzero(np.isfinite(load))
    decades, edges = np.log10(load[days]), []
    for at in np.flatnonzero(np.abs(np.diff(decades)) > 0.7) + 1:
        jump = np.median(decades[at : at + LONGEST_BLOCK]) - np.median(decades[max(0, at - LONGEST_BLOCK) : at])
        power = round(jump)
        inside = LONGEST_BLOCK <= at <= len(days) - LONGEST_BLOCK // 2
        if power and inside and abs(jump - power) < 0.15 and abs(decades[at] - decades[at - 1] - power) < 0.3:
            edges.append((days[at], power))
    while len(edges) > 1:
        (start, power), (stop, back) = edges.pop(0), edges[0]
        if back == -power:
            factor[start:stop] = 10.0**power
            edges.pop(0)
    return factor if np.mean(factor != 1) < 0.5 else np.ones(len(load))
