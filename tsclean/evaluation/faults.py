"""The tables of generated faults, and the planters that the demo and `evaluate` share."""

from collections.abc import Callable
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from tsclean.arrays import Floats

MARGIN = 2
"""Sound days kept on either side of a fault."""
ATTEMPTS_PER_FAULT = 20
MIN_DELIVERY_SERIES = 3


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


class LastingFault(NamedTuple):
    series: int
    """How many series it touches. 0 is all."""
    shortest: int
    longest: int
    readings: Callable[[Floats, slice, Generator], Floats]
    """What is read on the fault's days, given those days and the true load, which has a row for each series."""


def _either_way(rng: Generator, least: float, most: float) -> float:
    """A factor, or its inverse."""
    return float(rng.uniform(least, most) ** rng.choice([-1, 1]))


def _multiplier(truth: Floats, days: slice, rng: Generator) -> Floats:
    """A lost phase, or any other ratio."""
    return np.asarray(truth[:, days] * rng.choice([1 / 3, 2 / 3, _either_way(rng, 1.25, 4)]))


def _constant_offset(truth: Floats, days: slice, rng: Generator) -> Floats:
    return np.asarray(truth[:, days] + truth[:, days].min() * rng.choice([-1, 1]) * rng.uniform(0.25, 0.7))


def _drift(truth: Floats, days: slice, rng: Generator) -> Floats:
    return np.asarray(truth[:, days] * np.linspace(1, rng.uniform(0.55, 0.85), days.stop - days.start + 1)[1:])


def _date_shift(truth: Floats, days: slice, rng: Generator) -> Floats:
    return np.roll(truth, rng.choice([-1, 1]), axis=1)[:, days]


def _ceiling(truth: Floats, days: slice, rng: Generator) -> Floats:
    return np.minimum(truth[:, days], np.quantile(truth[:, days], rng.uniform(0.6, 0.85)))


def _linear_fill(truth: Floats, days: slice, rng: Generator) -> Floats:
    return np.linspace(truth[:, days.start - 1], truth[:, days.stop], days.stop - days.start + 2, axis=1)[:, 1:-1]


def _transfer(truth: Floats, days: slice, rng: Generator) -> Floats:
    """From the smaller series to the larger."""
    donor = int(truth[:, days].mean(axis=1).argmin())
    moved = truth[donor, days] * rng.uniform(0.2, 0.6)
    return np.asarray(truth[:, days] + np.outer(np.where(np.arange(len(truth)) == donor, -1, 1), moved))


COPY_LAG = 14
LASTING_FAULTS = {
    "multiplier": LastingFault(1, 15, 120, _multiplier),
    "constant offset": LastingFault(1, 15, 120, _constant_offset),
    "drift": LastingFault(1, 45, 180, _drift),
    "date shift": LastingFault(1, 14, 90, _date_shift),
    "ceiling": LastingFault(1, 30, 90, _ceiling),
    "linear fill": LastingFault(1, 4, 21, _linear_fill),
    "copy": LastingFault(1, 4, COPY_LAG, lambda truth, days, rng: np.roll(truth, COPY_LAG, axis=1)[:, days]),
    "swap": LastingFault(2, 3, 60, lambda truth, days, rng: truth[::-1, days]),
    "transfer": LastingFault(2, 4, 60, _transfer),
    "bad delivery": LastingFault(
        0, 1, 3, lambda truth, days, rng: truth[:, days] * rng.choice([2, rng.uniform(0.4, 0.7)])
    ),
}


def plant_lasting(truth: Floats, rng: Generator, per_year: float = 0.5) -> tuple[Floats, NDArray[np.object_]]:
    """Like `plant`, for faults that last or spread. `truth` has a row for each series of a cohort.

    The kinds take turns. A fault in two series is given to two of about the same size.
    """
    load, kinds, free = truth.copy(), np.full(truth.shape, "", dtype=object), truth > 0
    (count, length), wanted = truth.shape, round(per_year * free.sum() / 365)
    by_size = np.argsort(np.nansum(truth, axis=1) / np.maximum(free.sum(axis=1), 1), kind="stable")
    names = [name for name, kind in LASTING_FAULTS.items() if count >= (kind.series or MIN_DELIVERY_SERIES)]
    for name in islice(cycle(rng.permutation(names).tolist()), wanted):
        kind = LASTING_FAULTS[name]
        for _ in range(ATTEMPTS_PER_FAULT):
            days = int(np.exp(rng.uniform(np.log(kind.shortest), np.log(kind.longest + 1))))
            start = COPY_LAG + int(rng.integers(max(1, length - days - 2 * COPY_LAG)))
            fault, around = slice(start, start + days), slice(start - COPY_LAG, start + days + COPY_LAG)
            rows = by_size[rng.integers(count - kind.series + 1) :][: kind.series] if kind.series else by_size
            if around.stop <= length and free[rows, around if kind.series else fault].all():
                load[rows, fault] = kind.readings(truth[rows], fault, rng)
                kinds[rows, fault] = np.where(load[rows, fault] == truth[rows, fault], "", name)
                free[rows, fault] = False
                break
    return load, kinds


def plant_all(
    truth: Floats, rng: Generator, per_year: float, lasting_per_year: float
) -> tuple[Floats, NDArray[np.object_]]:
    """Plant lasting faults in a cohort, and then short ones on the days that are left."""
    load, kinds = plant_lasting(truth, rng, lasting_per_year)
    for row, sound in enumerate(np.where(kinds == "", truth, np.nan)):
        readings, short = plant(sound, rng, per_year)
        load[row, short != ""], kinds[row, short != ""] = readings[short != ""], short[short != ""]
    return load, kinds
