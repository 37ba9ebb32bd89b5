"""The table of generated faults, and the planter that the demo and `evaluate` share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from tsclean.arrays import Floats

MARGIN = 2
"""Sound days kept on either side of a fault."""
ATTEMPTS_PER_FAULT = 20


class FaultKind(NamedTuple):
    weight: float
    """How often it is drawn, relative to the other kinds."""
    shortest: int
    longest: int
    """In days. Lengths are drawn log-uniformly."""
    readings: Callable[[Floats, slice, Generator], Floats | float]
    """What is read on the fault's days, given the whole true series and those days."""


def _scaled(truth: Floats, days: slice, rng: Generator) -> Floats:
    """By a factor of 1.1 to 2 either way, with small faults the most common."""
    return truth[days] * float(np.exp(rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.1), np.log(0.7)))))


def _part_days(truth: Floats, days: slice, rng: Generator) -> Floats:
    return truth[days] * rng.uniform(0.3, 0.85, len(truth[days]))


def _dead_meter(truth: Floats, days: slice, rng: Generator) -> Floats:
    """Zeros, or noise around zero."""
    return truth[days] * rng.normal(0, 0.002, len(truth[days])) * int(rng.integers(2))


def _catch_up(truth: Floats, days: slice, rng: Generator) -> Floats:
    """Zeros or no readings, and then the total of all the days."""
    return np.append(np.full(len(truth[days]) - 1, rng.choice([0, np.nan])), truth[days].sum())


FAULTS = {
    "spike": FaultKind(30, 1, 1, _scaled),
    "offset": FaultKind(10, 2, 10, _scaled),
    "part days": FaultKind(8, 2, 4, _part_days),
    "gap": FaultKind(22, 1, 21, lambda truth, days, rng: np.nan),
    "dead meter": FaultKind(6, 1, 10, _dead_meter),
    "stuck": FaultKind(7, 2, 10, lambda truth, days, rng: truth[days.start - 1]),
    "filler": FaultKind(4, 1, 5, lambda truth, days, rng: rng.choice([-9999.0, -1.0])),
    "slip": FaultKind(7, 1, 10, lambda truth, days, rng: truth[days] * rng.choice([-1, 1e-3, 1e-2, 10, 1e3])),
    "catch-up": FaultKind(6, 2, 7, _catch_up),
}


def plant(truth: Floats, rng: Generator, per_year: float = 4.0) -> tuple[Floats, NDArray[np.object_]]:
    """Return the faulty readings, and each day's kind of fault or "". Only positive readings are given faults."""
    load, kinds, free = truth.copy(), np.full(len(truth), "", dtype=object), truth > 0
    names, weights = list(FAULTS), np.array([kind.weight for kind in FAULTS.values()])
    wanted = max(1, round(per_year * free.sum() / 365))
    for _ in range(ATTEMPTS_PER_FAULT * wanted):
        name = names[rng.choice(len(names), p=weights / weights.sum())]
        kind = FAULTS[name]
        days = int(np.exp(rng.uniform(np.log(kind.shortest), np.log(kind.longest + 1))))
        start = MARGIN + int(rng.integers(max(1, len(truth) - days - 2 * MARGIN + 1)))
        stop = start + days
        if stop + MARGIN <= len(truth) and free[start - MARGIN : stop + MARGIN].all():
            load[start:stop], kinds[start:stop] = kind.readings(truth, slice(start, stop), rng), name
            free[start:stop] = False
            if not (wanted := wanted - 1):
                break
    return load, kinds
