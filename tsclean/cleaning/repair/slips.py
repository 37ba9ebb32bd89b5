"""Faults whose true values can be recovered from the readings: a wrong unit or sign, and a total read late."""

import numpy as np

from tsclean.arima.quantiles import median
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.assessment import LoadEstimates
from tsclean.cleaning.spans import spans_of

POWERS = (-6, -3, -2, -1, 1, 2, 3, 6)
AGREEMENT = 1.75
"""In half-widths of the 95% interval, so about 3.5 standard deviations."""
MIN_TOLERANCE, MAX_TOLERANCE = 0.04, 0.4
"""Shares of the expected load."""
MIN_AGREEING_SHARE = 0.66
"""A factor must explain this share of a span's days."""


def tolerance(estimates: LoadEstimates) -> Floats:
    """How far a recovered value may lie from the expected one."""
    size = np.abs(estimates.expected)
    return np.clip(AGREEMENT * (estimates.upper - estimates.lower) / 2, MIN_TOLERANCE * size, MAX_TOLERANCE * size)


def slips(readings: Floats, faulty: Mask, estimates: LoadEstimates) -> Floats:
    """The factor, -1 or a power of ten, that each faulty reading is out by. It is 1 where there is none.

    One factor must explain a whole span, since noise around zero matches some power of ten on the odd day.
    """
    factors = np.ones(len(readings))
    if not faulty.any():
        return factors
    allowed = tolerance(estimates)
    for start, stop in spans_of(faulty & np.isfinite(readings) & (readings != 0) & (np.abs(estimates.expected) > 0)):
        span = slice(start, stop)
        ratio = median(readings[span] / estimates.expected[span])
        power = round(np.log10(abs(ratio))) if ratio else 0
        too_uncertain = abs(power) == 1 and np.all(allowed[span] >= MAX_TOLERANCE * np.abs(estimates.expected[span]))
        if (
            (power in POWERS if ratio > 0 else power == 0)
            and not too_uncertain
            and (stop - start == 1 or np.ptp(readings[span]))
        ):
            factor = 10.0**power if ratio > 0 else -1.0
            agrees = np.abs(readings[span] / factor - estimates.expected[span]) <= allowed[span]
            if agrees.mean() >= MIN_AGREEING_SHARE:
                factors[span] = np.where(agrees, factor, 1)
    return factors


def catch_ups(readings: Floats, unsound: Mask, estimates: LoadEstimates) -> list[tuple[int, int]]:
    """Spans of low or missing days that end in a high one, and add up to the expected total."""
    counted, expected, allowed = np.where(np.isfinite(readings), readings, 0), estimates.expected, tolerance(estimates)
    short = unsound & (expected > 0) & (counted >= -allowed) & (counted < expected - allowed)
    found = []
    for first, last in spans_of(short):
        if last < len(readings) and unsound[last] and counted[last] - allowed[last] > expected[last] > 0:
            starts = range(first, last)
            error = [
                abs((counted - expected)[start : last + 1].sum()) / allowed[start : last + 1].sum() for start in starts
            ]
            if min(error) <= 1:
                found.append((starts[int(np.argmin(error))], last + 1))
    return found
