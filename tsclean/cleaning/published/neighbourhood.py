"""The series of a cohort on one calendar: which are correlated, and which moved together on a day."""

from collections.abc import Iterable, Sequence

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.published.problem import Problem
from tsclean.cleaning.spans import runs
from tsclean.methods.extremes import mad_scale

CORRELATED = 0.2
COPY = 0.99
"""A copy repeats its original's faults, so it is no witness."""
ASTRAY = 2.0
WITNESS_DEPARTURE = 3.0
"""Both in robust σ about the running median."""
WITNESS_SHARE = 0.15
"""A witness departs by at least this share of what it vouches for, both in their own σ."""
FEWEST_WITNESSES = 2
"""One is not enough: a fault in a series is also in the total that it is part of."""


class Neighbourhood:
    """Column j of each table is `problems[j]`, and the rows are the days from the earliest start."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems = problems
        starts = np.array([problem.series.readings.start.toordinal() for problem in problems])
        self.days = [slice(row, row + len(p.values)) for row, p in zip(starts - starts.min(), problems, strict=True)]
        self.remainders = self._table(problem.without_gross(problem.remainder) for problem in problems)
        self._departures = self._table(problem.departures for problem in problems)
        sociable = np.array([problem.series.readings.settings.neighbours for problem in problems])
        self.correlation = _robust_correlation(np.diff(self.remainders, axis=0)) * np.outer(sociable, sociable)

    def name(self, column: int) -> str:
        return self.problems[column].series.readings.series_id

    def witnesses(self, column: int, day: int) -> tuple[str, ...]:
        """The correlated series that departed the same way, if there are enough of them.

        The days on which an event builds and fades belong to it, so a day is judged by the deepest of its stretch,
        which a gap does not end.
        """
        own = self.problems[column].departures * np.sign(self.problems[column].departures[day])
        start, stop = next(((a, b) for a, b in runs(~(own <= ASTRAY)) if a <= day < b), (day, day + 1))
        departures = self._departures[self.days[column].start + start + int(np.nanargmax(own[start:stop]))]
        least = max(WITNESS_DEPARTURE, WITNESS_SHARE * abs(departures[column]))
        moved = [column]
        for other in np.flatnonzero(np.sign(departures[column]) * departures > least).tolist():
            if self.correlation[other, column] > CORRELATED and self.correlation[other, moved].max() < COPY:
                moved.append(other)
        return tuple(map(self.name, moved[1:])) if len(moved) > FEWEST_WITNESSES else ()

    def _table(self, columns: Iterable[Floats]) -> Floats:
        table = np.full((max(days.stop for days in self.days), len(self.problems)), np.nan)
        for place, column in enumerate(columns):
            table[self.days[place], place] = column
        return table


def _robust_correlation(changes: Floats) -> Floats:
    """Over the days that each pair shares, with every change clipped at 3σ."""
    known = np.isfinite(changes)
    scales = np.array([mad_scale(column) or np.inf for column in changes.T])
    clipped = np.where(known, np.clip(changes / scales, -3, 3), 0)
    squares = (clipped**2).T @ known
    return np.asarray(clipped.T @ clipped / np.sqrt(np.maximum(squares * squares.T, 1)))
