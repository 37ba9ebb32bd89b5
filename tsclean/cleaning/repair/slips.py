"""Faults that still hold the truth: a slipped unit or sign, and a total read late."""

import numpy as np

from tsclean.arrays import Floats, Mask
from tsclean.cleaning.assessment import LoadEstimates
from tsclean.cleaning.spans import spans_of

POWERS = (-6, -3, -2, -1, 1, 2, 3, 6)
AGREEMENT = 1.75
"""In half-widths of the 95% interval, so about 3.5 standard deviations."""
LEAST_TOLERANCE, MOST_TOLERANCE = 0.04, 0.4


def tolerance(estimates: LoadEstimates) -> Floats:
    """How far a recovered value may lie from the expected one."""
    size = np.abs(estimates.expected)
    return np.clip(AGREEMENT * (estimates.upper - estimates.lower) / 2, LEAST_TOLERANCE * size, MOST_TOLERANCE * size)


def slips(readings: Floats, faulty: Mask, estimates: LoadEstimates) -> Floats:
    """The factor, -1 or a power of ten, that each faulty reading is out by. It is 1 where there is none.

    One factor must explain a whole run, since noise around zero matches some power of ten on the odd day.
    """
    factors = np.ones(len(readings))
    if not faulty.any():
        return factors
    allowed = tolerance(estimates)
    for start, stop in spans_of(faulty & np.isfinite(readings) & (readings != 0) & (np.abs(estimates.expected) > 0)):
        run = slice(start, stop)
        ratio = float(np.median(readings[run] / estimates.expected[run]))
        power = round(np.log10(abs(ratio))) if ratio else 0
        vague = abs(power) == 1 and np.all(allowed[run] >= MOST_TOLERANCE * np.abs(estimates.expected[run]))
        if (
            (power in POWERS if ratio > 0 else power == 0)
            and not vague
            and (stop - start == 1 or np.ptp(readings[run]))
        ):
            factor = 10.0**power if ratio > 0 else -1.0
            agrees = np.abs(readings[run] / factor - estimates.expected[run]) <= allowed[run]
            if agrees.mean() >= 0.66:
                factors[run] = np.where(agrees, factor, 1)
    return factors


def catch_ups(readings: Floats, unsound: Mask, estimates: LoadEstimates) -> list[tuple[int, int]]:
    """Runs of low or missing days that end in a high one, and add up to what the run should."""
    counted, expected, allowed = np.nan_to_num(readings, posinf=0, neginf=0), estimates.expected, tolerance(estimates)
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
