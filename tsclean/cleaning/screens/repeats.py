"""Readings that repeat the day before's."""

import numpy as np

from tsclean.arima.quantiles import median
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.screens.levels import MIN_RECURRENCES
from tsclean.cleaning.spans import spans_of

CHANCE_REPEATS_PER_YEAR = 0.05
"""Repeats are a stuck meter if chance would give so many in a row less often than this."""
TIE_LAGS, MAX_REPEAT_CHANCE = (2, 3, 4), 0.5
"""The chance of a repeat is estimated as twice the rate of ties at these lags, and is at most this."""
ROUTINE_REPEAT_SHARE = 0.03
"""With more spans of repeats than this for each day, the series' own rate of repeats is taken as the chance."""
RESOLUTION_DIGITS, MULTIPLE_TOLERANCE, MIN_MULTIPLE_SHARE = 6, 1e-3, 0.9


def stuck(load: Floats) -> Mask:
    """Repeats of a reading, too many to be chance at the series' resolution. The first reading is not marked."""
    change = np.abs(load - np.append(np.nan, load[:-1]))
    repeats, moves = (change == 0) & (load != 0), change[change > 0]
    marked = np.zeros(len(load), dtype=bool)
    if not repeats.any() or not len(moves):
        return marked
    distinct = load[(change > 0) & (load != 0)]
    ties = sum(np.sum(distinct[lag:] == distinct[:-lag]) for lag in TIE_LAGS) / (len(TIE_LAGS) / 2 * len(moves))
    chance = min(MAX_REPEAT_CHANCE, max(_resolution(moves) / (2 * median(moves)), ties))
    repeated = spans_of(repeats)
    if len(repeated) > max(MIN_RECURRENCES, ROUTINE_REPEAT_SHARE * len(load)):
        chance = max(chance, repeats.sum() / (repeats.sum() + len(moves)))
    for start, stop in repeated:
        marked[start:stop] = 365 * chance ** (stop - start) < CHANCE_REPEATS_PER_YEAR
    return marked


def _resolution(moves: Floats) -> float:
    """The largest step that nearly all moves are multiples of: the smallest move, or a power of ten."""
    top = np.floor(np.log10(median(moves)))
    for step in sorted([moves.min(), *10 ** (top - np.arange(RESOLUTION_DIGITS))], reverse=True):
        if np.mean(np.abs(moves / step - np.round(moves / step)) < MULTIPLE_TOLERANCE) > MIN_MULTIPLE_SHARE:
            return float(step)
    return 0.0
