"""Generated faults, planted in readings whose truth is known."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from tsclean.arrays import Floats

MARGIN = 2
"""Sound days kept on either side of a fault."""


def _size(rng: Generator) -> float:
    """A factor of 1.1 to 2 either way, with small faults the most common."""
    return float(np.exp(rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.1), np.log(0.7)))))


def _late(truth: Floats, rng: Generator) -> Floats:
    return np.append(np.full(len(truth) - 1, rng.choice([0, np.nan])), truth.sum())


FAULTS: dict[str, tuple[float, int, int, Callable[[Floats, float, Generator], Floats]]] = {
    # name: share, shortest, longest, and the readings given the truth and the day before's
    "spike": (0.30, 1, 1, lambda truth, _, rng: truth * _size(rng)),
    "offset": (0.10, 2, 10, lambda truth, _, rng: truth * _size(rng)),
    "part days": (0.08, 2, 4, lambda truth, _, rng: truth * rng.uniform(0.3, 0.85, len(truth))),
    "gap": (0.22, 1, 21, lambda truth, _, rng: truth * np.nan),
    "dead meter": (0.06, 1, 10, lambda truth, _, rng: truth * rng.normal(0, 0.002, len(truth)) * rng.integers(2)),
    "stuck": (0.07, 2, 10, lambda truth, before, _: np.full(len(truth), before)),
    "filler": (0.04, 1, 5, lambda truth, _, rng: np.full(len(truth), rng.choice([-9999.0, -1.0]))),
    "slip": (0.07, 1, 10, lambda truth, _, rng: truth * rng.choice([-1, 1e-3, 1e-2, 10, 1e3])),
    "catch-up": (0.06, 2, 7, lambda truth, _, rng: _late(truth, rng)),
}


def plant(truth: Floats, rng: Generator, per_year: float = 4.0) -> tuple[Floats, NDArray[np.object_]]:
    """Return the faulty readings, and each day's kind of fault or "". Only positive readings are given faults."""
    load, kinds, free = truth.copy(), np.full(len(truth), "", dtype=object), truth > 0
    names, shares = list(FAULTS), [share for share, *_ in FAULTS.values()]
    wanted = max(1, round(per_year * free.sum() / 365))
    for _ in range(20 * wanted):
        name = names[rng.choice(len(names), p=shares)]
        _, shortest, longest, distort = FAULTS[name]
        days = int(np.exp(rng.uniform(np.log(shortest), np.log(longest + 1))))
        start = MARGIN + int(rng.integers(max(1, len(truth) - days - 2 * MARGIN + 1)))
        stop = start + days
        if stop + MARGIN <= len(truth) and free[start - MARGIN : stop + MARGIN].all():
            load[start:stop], kinds[start:stop] = distort(truth[start:stop], truth[start - 1], rng), name
            free[start:stop] = False
            if not (wanted := wanted - 1):
                break
    return load, kinds
