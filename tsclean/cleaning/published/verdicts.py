"""From a method's outliers to days of load: which to replace, which to doubt, and where the level shifts.

A method types an outlier by the shapes that it knows. A run of bad days comes out as two level shifts or a chain of
innovations, and a method without level shifts calls a step a spike. So each outlier is held against the level before
and after it, and no reading is replaced that lies on the series' level, old or new.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import nan

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Anomaly, Grade
from tsclean.cleaning.auto.events import WILD
from tsclean.cleaning.published.problem import LEVEL_DAYS, LONGEST_RUN, Problem
from tsclean.methods.result import Outlier
from tsclean.vocabulary import Kind

OFF_LEVEL = 2.0
"""In σ: a reading nearer than this to the level is left as it is."""
FADED = 0.6
"""A run has faded if its last day is below this share of its deepest."""
SURE = 1.5
"""An outlier that is not additive is replaced when its statistic is this many times the critical value."""


def verdicts(
    problem: Problem, outliers: Sequence[Outlier], sigma: float, witnesses: Callable[[int], tuple[str, ...]]
) -> tuple[list[Anomaly], Floats]:
    """The anomalies, and what their level shifts add to the values. `witnesses` names who shares a day's move."""
    anomalies: list[Anomaly] = []
    shifts, settled = np.zeros(len(problem.values)), 0
    for outlier in _strongest_each_day(outliers):
        day, remainder = outlier.position, problem.remainder - shifts
        if day < settled or np.isnan(remainder[day]):
            continue
        before, after = _level(remainder[:day][::-1]), _level(remainder[day + 1 :])
        level = before if np.isfinite(before) else after
        if size := _shift(outlier, remainder, before, after, sigma):
            shifts[day:] += size
            anomalies.append(resized(problem, _anomaly(outlier, day + 1, Kind.LEVEL_SHIFT, Grade.REAL), size))
        elif (stop := _end_of_run(outlier, remainder, level, after, sigma)) > day:
            anomaly = _graded(outlier, remainder[day:stop] - level, witnesses(day))
            doubtful = anomaly.grade is Grade.FAULT and _open_ended(remainder - level, day, sigma)
            anomalies.append(replace(anomaly, grade=Grade.DOUBTFUL) if doubtful else anomaly)
            settled = stop
        elif day > settled or not anomalies:  # The day on which a run has ended is often found too, and is sound.
            anomalies.append(_anomaly(outlier, day + 1, Kind.SPIKE, Grade.DOUBTFUL))
    return anomalies, shifts


def _strongest_each_day(outliers: Sequence[Outlier]) -> Iterator[Outlier]:
    ranked = sorted(outliers, key=lambda outlier: (outlier.position, abs(outlier.statistic) / outlier.threshold))
    yield from {outlier.position: outlier for outlier in ranked}.values()


def _level(remainder: Floats) -> float:
    """The median of the first readings, or NaN if there are too few for one."""
    known = remainder[np.isfinite(remainder)][:LEVEL_DAYS]
    return float(np.median(known)) if len(known) >= 3 else nan


def _shift(outlier: Outlier, remainder: Floats, before: float, after: float, sigma: float) -> float:
    """The size of the level shift that starts with this outlier, or 0 if none does."""
    day, step = outlier.position, after - before
    if outlier.type == "LS":
        return outlier.effect if step / outlier.effect > 1 / 2 else 0.0
    following = remainder[day:][np.isfinite(remainder[day:])]
    on_new_level = np.abs(following[:3] - after).max() < abs(step) / 2
    return step if abs(step) > 2 * OFF_LEVEL * sigma and on_new_level and len(following) > LONGEST_RUN else 0.0


def _end_of_run(outlier: Outlier, remainder: Floats, level: float, after: float, sigma: float) -> int:
    """The first day from the outlier on that is back near the level."""
    day = outlier.position
    sign = np.sign(outlier.effect)
    depth = sign * (remainder[day : day + (1 if outlier.type == "AO" else LONGEST_RUN)] - level)
    if not depth[0] > OFF_LEVEL * sigma or sign * (remainder[day] - after) < OFF_LEVEL * sigma:
        return day
    return day + int(np.append(depth > max(OFF_LEVEL * sigma, depth[0] / 3), False).argmin())


def _open_ended(deviations: Floats, day: int, sigma: float) -> bool:
    """Three days or more that reach an end of the series may as well be a level shift, unless they are wildly out."""
    depth = deviations * np.sign(deviations[day])
    on_level = np.flatnonzero(depth <= max(OFF_LEVEL * sigma, depth[day] / 3))
    start, stop = on_level[on_level < day].max(initial=-1) + 1, on_level[on_level > day].min(initial=len(depth))
    reaches_an_end = start == 0 or stop == len(depth)
    return bool(reaches_an_end and np.isfinite(depth[start:stop]).sum() >= 3 and depth[day] < WILD)


def _graded(outlier: Outlier, deviations: Floats, witnesses: tuple[str, ...]) -> Anomaly:
    """A run that ends abruptly is a fault. One that fades is what the type says: something that really happened."""
    stop = outlier.position + len(deviations)
    if witnesses and np.abs(deviations).max() < WILD:
        return _anomaly(outlier, stop, Kind.EVENT, Grade.REAL, witnesses)
    if len(deviations) >= 3 and abs(deviations[-1]) < FADED * np.abs(deviations).max():
        kind = Kind.INNOVATION if outlier.type == "IO" else Kind.TEMPORARY_CHANGE
        return _anomaly(outlier, stop, kind, Grade.DOUBTFUL)
    sure = outlier.type == "AO" or abs(outlier.statistic) > SURE * outlier.threshold
    kind = Kind.SPIKE if len(deviations) == 1 else Kind.OFFSET
    return _anomaly(outlier, stop, kind, Grade.FAULT if sure else Grade.DOUBTFUL)


def _anomaly(outlier: Outlier, stop: int, kind: Kind, grade: Grade, witnesses: tuple[str, ...] = ()) -> Anomaly:
    test = outlier.statistic, outlier.threshold, outlier.p_value
    return Anomaly(outlier.position, stop, kind, grade, *test, witnesses=witnesses)


def resized(problem: Problem, shift: Anomaly, size: float) -> Anomaly:
    """The level shift with a size that is given in the problem's values, as a change in load."""
    after, before = problem.scale.back(problem.values[shift.start] - np.array([0, size]))
    return replace(shift, effect=float(after - before), ratio=float(np.exp(size)) if problem.scale.log else nan)
