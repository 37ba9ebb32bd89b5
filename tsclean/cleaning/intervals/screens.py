"""Faults of intervals that need no model to be seen: codes, runs of zeros, and stuck readings."""

from math import ceil, log
from typing import NamedTuple, Self

import numpy as np

from tsclean.arrays import Floats, Mask
from tsclean.cleaning.intervals.grid import Grid
from tsclean.cleaning.screens import MAX_READING, NEAR_ZERO
from tsclean.cleaning.screens.repeats import CHANCE_REPEATS_PER_YEAR, MAX_REPEAT_CHANCE
from tsclean.cleaning.spans import spans_of
from tsclean.filler_codes import fillers
from tsclean.vocabulary import Kind

DAYS_PER_ZERO_RUN, MIN_ZERO_RUNS, MIN_ZERO_SHARE = 12, 3, 0.2
"""Zeros, or exports, are normal with a run of them for each so many days, or if they are this share of the readings."""
MAX_EXPORT_RATIO = 20
"""A negative reading of more than this many times the median load is no evidence that the site exports."""
DAYS_PER_ROUTINE_REPEAT = 30
"""A run of repeats is routine if one as long comes this often. A stuck meter's is over twice as long."""
MIN_REPEATS = 3
COARSE_STEPS, BASE_QUANTILE = 20, 0.25
"""A base load of fewer steps of the meter's resolution can repeat for days, as in an empty house."""


class IntervalHabits(NamedTuple):
    """What is normal for a series, so that the screens leave it alone."""

    size: float
    """The median size of the readings other than zero."""
    has_zeros: bool
    exports: bool
    stuck_from: int
    """The fewest repeats in a row that are a fault."""

    @classmethod
    def of(cls, load: Floats, grid: Grid) -> Self:
        known = load[np.isfinite(load)]
        days, sizes = len(known) / grid.per_day, np.abs(known[known != 0])

        def is_normal(low: Mask) -> bool:
            often = len(spans_of(low)) >= max(MIN_ZERO_RUNS, days / DAYS_PER_ZERO_RUN)
            return bool(often or low.sum() >= MIN_ZERO_SHARE * len(known))

        lengths = sorted((stop - start for start, stop in spans_of(_repeats(load) & (load != 0))), reverse=True)
        rank = max(1, int(days / DAYS_PER_ROUTINE_REPEAT))
        routine = lengths[rank] if rank < len(lengths) else 0
        chance = min(MAX_REPEAT_CHANCE, 2 * max(1, len(lengths)) / max(1, len(known)))
        beyond_chance = ceil(log(CHANCE_REPEATS_PER_YEAR / (365 * grid.per_day)) / log(chance)) if lengths[rank:] else 0
        size = float(np.median(sizes)) if len(sizes) else 1.0
        exports = is_normal((known < 0) & (known > -MAX_EXPORT_RATIO * size))
        return cls(
            size, is_normal(known == 0), exports, max(MIN_REPEATS, grid.per_hour, 2 * routine + 1, beyond_chance)
        )

    @property
    def positive(self) -> bool:
        return not (self.has_zeros or self.exports)

    def scaled(self, load: Floats) -> Floats:
        """The load as the model sees it: its logarithm, or if it may be zero or less, the inverse hyperbolic sine."""
        return np.log(np.where(load > 0, load / self.size, np.nan)) if self.positive else np.arcsinh(load / self.size)

    def unscaled(self, values: Floats) -> Floats:
        if self.positive:
            return np.asarray(self.size * np.exp(values))
        return self.size * np.sinh(values if self.exports else np.maximum(values, 0))

    def slope(self, load: Floats) -> Floats:
        """The change of load for a unit of `scaled`."""
        return load if self.positive else np.hypot(load, self.size)


def codes(load: Floats) -> dict[Kind, Mask]:
    """Readings that are no measurement in any series."""
    impossible = np.abs(load) >= MAX_READING
    return {Kind.IMPOSSIBLE: impossible, Kind.FILLER: fillers(np.where(impossible, np.nan, load))}


def against_habits(load: Floats, habits: IntervalHabits) -> dict[Kind, Mask]:
    """Readings that are no measurement in this series."""
    small = np.abs(load) <= NEAR_ZERO * habits.size
    return {
        Kind.ZERO_RUN: _abrupt_zeros(load, small, habits),
        Kind.IMPOSSIBLE: (load < 0) & ~small & (not habits.exports),
        Kind.STUCK: _stuck(load, habits.stuck_from),
    }


def _repeats(load: Floats) -> Mask:
    return np.append(False, load[1:] == load[:-1])


def _abrupt_zeros(load: Floats, small: Mask, habits: IntervalHabits) -> Mask:
    """Zeros before the meter's first load are none, nor are those that the load comes down to and rises from."""
    marked = np.zeros(len(load), dtype=bool)
    started = np.append(np.abs(load) > 0, True).argmax()
    for start, stop in () if habits.has_zeros else spans_of(load == 0):
        gradual = small[start - 1] and small[min(stop, len(load) - 1)]
        crossing = habits.exports and stop - start == 1
        marked[start:stop] = start > started and not gradual and not crossing
    return marked


def _stuck(load: Floats, fewest: int) -> Mask:
    """The first reading of a run is not marked."""
    marked = np.zeros(len(load), dtype=bool)
    for start, stop in spans_of(_repeats(load) & (load != 0)):
        marked[start:stop] = stop - start >= fewest
    if marked.any() and len(values := np.unique(known := load[np.isfinite(load)])) > 1:
        coarse = np.abs(load) < COARSE_STEPS * np.diff(values).min()
        marked &= ~(coarse & (load <= np.quantile(known, BASE_QUANTILE)))
    return marked
