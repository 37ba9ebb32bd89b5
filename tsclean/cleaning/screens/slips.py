"""Long spans that are out by a power of ten."""

import numpy as np

from tsclean.arima.banded import LONGEST_BLOCK
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.screens.levels import MAJORITY

MIN_SLIP_JUMP, SLIP_LEVEL_TOLERANCE, SLIP_DAY_TOLERANCE = 0.7, 0.15, 0.3
"""In powers of ten: the smallest jump tried, and how far the level's and the day's jump may be from a whole power."""
MAX_SHARE_AT_LEVEL = 0.05
"""A level that so many of the other days have too is one of the site's own, such as a boiler's in summer."""
MAX_ROUGHNESS_RATIO = 3.0
"""A change of unit leaves the relative changes from day to day as they were, to within this factor."""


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
            factor[start:stop] = 10.0**power if _only_rescaled(decades, (days >= start) & (days < stop), power) else 1
            edges.pop(0)
    return factor if np.mean(factor != 1) < MAJORITY else np.ones(len(load))


def _only_rescaled(decades: Floats, inside: Mask, power: int) -> bool:
    """Whether the span is like the other days in all but its unit. No site really moves a hundredfold and back."""
    if abs(power) > 1:
        return True
    at_level = np.abs(decades[~inside] - np.median(decades[inside])) < SLIP_DAY_TOLERANCE
    if at_level.mean() > MAX_SHARE_AT_LEVEL or inside.sum() < 2:
        return False
    smoother, rougher = sorted(np.median(np.abs(np.diff(decades[days]))) for days in (inside, ~inside))
    return bool(rougher <= MAX_ROUGHNESS_RATIO * smoother)
