"""A change of unit or sign. It is plain without a model, and would mislead the screens."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from tsclean.arima.banded import LONGEST_BLOCK
from tsclean.arima.quantiles import median
from tsclean.arrays import Floats
from tsclean.cleaning.episodes.table import LoadTable, SeriesEpisode, Span, period
from tsclean.episode import Correction, Episode
from tsclean.formatting import number
from tsclean.vocabulary import Kind

LEVEL_DAYS = 7
MIN_JUMP, TOLERANCE, DAY_TOLERANCE = 0.7, 0.15, 0.3
"""In powers of ten: the smallest jump tried, and how far that of a week and of fewer days may be from a whole power."""
MAX_ROUGHNESS_RATIO = 3.0
"""A unit leaves the daily changes of log load as they were, to within this ratio. A dead meter's noise does not."""
MIN_DISTANCE, RANGE_QUANTILES = 0.5, (0.05, 0.95)
"""In powers of ten: a span's readings lie this far outside that range of the other days', and corrected, within it."""
MIN_SOUND_DAYS = 14
MIN_FIRST_SHARE = 0.25
"""The unit of a series is that of its first days, unless less than this share of its days are in it."""
MIN_OPEN_SIGN_DAYS = 3


def find(table: LoadTable) -> Iterator[SeriesEpisode]:
    """Spans in another unit than the series' first, unless that one is brief. Short ones are left to `repair.slips`."""
    for name, load in table.load.items():
        days = np.flatnonzero(np.abs(load) > 0)
        if len(days) <= MIN_SOUND_DAYS or np.all((factors := _factors(load[days])) == 1):
            continue
        for start, stop, factor in _slips(load[days], factors):
            span = Span(int(days[start]), int(days[stop - 1]) + 1 if stop < len(days) else len(load))
            kind = Kind.SIGN_SLIP if factor == -1 else Kind.UNIT_SLIP
            yield name, table.episode(kind, Correction.UNDO, span, [name], factor=factor)


def _slips(load: Floats, factors: Floats) -> Iterator[tuple[int, int, float]]:
    """The start, stop and factor of each span."""
    if np.mean(factors == 1) < MIN_FIRST_SHARE:
        values, counts = np.unique(factors, return_counts=True)
        factors /= values[counts.argmax()]
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(factors)) + 1).tolist(), len(load)]):
        factor, length = float(factors[start]), stop - start
        if stop == len(load):
            long_enough = length >= (MIN_OPEN_SIGN_DAYS if factor == -1 else 1)
        else:
            long_enough = length > LONGEST_BLOCK
        # Real load can change tenfold, so that is left to the models, and with one edge even a hundredfold.
        power = abs(round(np.log10(abs(factor))))
        plain = factor == -1 or power >= (2 if start > 0 and stop < len(load) else 3)
        if long_enough and plain and _stands_apart(load[start:stop], load[factors == 1], factor):
            yield start, stop, factor


def _factors(load: Floats) -> Floats:
    """Each reading's factor. At each large jump, the next readings are compared with the corrected ones before."""
    ratios, factors = load[1:] / load[:-1], np.ones(len(load))
    jumps = (ratios > 10**MIN_JUMP) | (ratios < 10**-MIN_JUMP)
    for at, following in pairwise([*(np.flatnonzero(jumps) + 1).tolist(), len(load)]):
        before = slice(max(0, at - 2 * LEVEL_DAYS), at)
        factors[at:] = unit_step(load[before] / factors[before], load[at:following])
    return factors


def unit_step(before: Floats, after: Floats) -> float:
    """The power of ten, or -1, by which the readings step. It is 1 if the step is no such thing."""
    old, new = np.log10(np.abs(before)), np.log10(np.abs(after[: 2 * LEVEL_DAYS]))
    jump = median(new[:LEVEL_DAYS]) - median(old[-LEVEL_DAYS:])
    power, sign = round(jump), float(np.sign(after[0]) * np.sign(median(before)))
    if abs(jump - power) > (TOLERANCE if len(new) >= LEVEL_DAYS else DAY_TOLERANCE):
        return 1.0
    if len(new) >= LEVEL_DAYS and len(old) >= LEVEL_DAYS:
        smoother, rougher = sorted(float(np.mean(np.abs(np.diff(each)).clip(max=DAY_TOLERANCE))) for each in (old, new))
        if rougher > MAX_ROUGHNESS_RATIO * smoother:
            return 1.0
    return 1.0 if sign < 0 and power else sign * 10.0**power


def _stands_apart(inside: Floats, others: Floats, factor: float) -> bool:
    """Whether the series never reads so, as it would with exports or an off season, and does once corrected."""
    low, high = np.quantile(np.log10(np.abs(others)), RANGE_QUANTILES)
    read = np.log10(np.abs(inside))
    least, most = np.quantile(read, RANGE_QUANTILES) - np.log10(abs(factor))
    if factor == -1:
        rare = np.mean(np.sign(others) == np.sign(inside[0])) < RANGE_QUANTILES[0]
        return bool(rare and low - TOLERANCE < least and most < high + TOLERANCE)
    low, high = low - MIN_DISTANCE, high + MIN_DISTANCE
    return bool(not low < np.median(read) < high and low < least and most < high)


def reason(name: str, episode: Episode) -> str:
    factor = episode.parameters["factor"]
    if factor == -1:
        return f"{period(episode)} the readings have their usual size but the wrong sign, which was reversed."
    size = abs(factor)
    times = f"{number(size)} times too large" if size > 1 else f"{number(1 / size)} times too small"
    return f"{period(episode)} the readings are {times}, as after a change of unit, which was undone exactly."
