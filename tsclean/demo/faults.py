"""What meters and billing systems do to true load."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats
from tsclean.vocabulary import Kind

DAYS_PER_FAULT = 120
_MARGIN = 15
"""Sound days on both sides of a fault, so that two never merge."""


class Fault(NamedTuple):
    kind: Kind
    days: slice


class _Recipe(NamedTuple):
    kind: Kind
    share: float
    shortest: int
    longest: int
    readings: Callable[[np.random.Generator, Floats, float], Floats | float]
    """What is read, given the true load of the fault's days and of the day before."""


def _off_by(rng: np.random.Generator, least: float, most: float) -> float:
    return float(rng.uniform(least, most) ** rng.choice([-1, 1]))


_RECIPES = (
    _Recipe(Kind.SPIKE, 0.30, 1, 1, lambda rng, load, before: load * _off_by(rng, 1.3, 2.5)),
    _Recipe(Kind.MISSING, 0.22, 1, 6, lambda rng, load, before: np.nan),
    _Recipe(Kind.ZERO_RUN, 0.10, 1, 8, lambda rng, load, before: 0.0),
    _Recipe(Kind.STUCK, 0.09, 4, 9, lambda rng, load, before: before),
    _Recipe(Kind.OFFSET, 0.09, 3, 7, lambda rng, load, before: load * _off_by(rng, 1.3, 1.7)),
    _Recipe(Kind.CATCH_UP, 0.06, 2, 4, lambda rng, load, before: np.append(np.zeros(len(load) - 1), load.sum())),
    _Recipe(Kind.FILLER, 0.06, 1, 3, lambda rng, load, before: -9999.0),
    _Recipe(Kind.UNIT_SLIP, 0.05, 1, 5, lambda rng, load, before: load * 1000),
    _Recipe(Kind.SIGN_SLIP, 0.03, 1, 2, lambda rng, load, before: -load),
)
_LONGEST = max(recipe.longest for recipe in _RECIPES)


def plant_faults(rng: np.random.Generator, truth: Floats, spared: slice | None) -> tuple[Floats, list[Fault]]:
    """Return the readings, with a fault in every stretch of about `DAYS_PER_FAULT` days but none on `spared` days."""
    readings = truth.copy()
    faults: list[Fault] = []
    if len(truth) <= 2 * _MARGIN + _LONGEST:
        return readings, faults
    edges = np.linspace(0, len(truth), max(1, len(truth) // DAYS_PER_FAULT) + 1).astype(int)
    firsts = rng.integers(edges[:-1] + _MARGIN, edges[1:] - _MARGIN - _LONGEST)
    choices = rng.choice(len(_RECIPES), size=len(firsts), p=[recipe.share for recipe in _RECIPES])
    for first, choice in zip(firsts.tolist(), choices, strict=True):
        recipe = _RECIPES[choice]
        days = slice(first, first + int(rng.integers(recipe.shortest, recipe.longest + 1)))
        if spared is None or days.stop <= spared.start or days.start >= spared.stop:
            readings[days] = np.round(recipe.readings(rng, truth[days], truth[first - 1]), 2)
            faults.append(Fault(recipe.kind, days))
    return readings, faults
