"""Where the load leaves its profile by an abrupt step, and comes back by another.

Real load also strays far from its profile, in a heat wave or on a day off, but it gets there gradually.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Integers
from tsclean.cleaning.intervals.grid import Grid
from tsclean.cleaning.intervals.residuals import local_scale

MAX_DAYS = 2
"""A longer departure is left to the tests of days."""
NOTICEABLE = 3.0
"""The statistic at which a step confirms an edge that was found by other means."""
MODEL_ERROR = 0.015
"""Added in quadrature to a step's relative uncertainty: load varies this much, however well it is predicted."""
ROUTINE_QUANTILE, ROUTINE_SHARE = 0.99, 0.3
"""A scale is at least this share of that quantile of all steps: a kettle is no fault, even at three in the morning."""
COMMON_QUANTILE, MAX_ROUTINE_RATIO = 0.9, 8
"""The routine step is at most this many times that quantile, so that frequent faults do not pass for routine."""
MAX_STEP_RATIO = 6.0
"""The larger of a departure's two steps is at most this many times the smaller."""
MIN_DEPTH, MIN_INNER_DEPTH = 0.4, 0.2
"""As shares of the smaller step: how far the median reading of a departure is from those of the days around it, and
how far nine in ten are from the line between its two ends."""


class IntervalDeparture(NamedTuple):
    """The intervals from `start` to `stop`. The steps are in the model's scale, and both have the departure's sign."""

    start: int
    stop: int
    step_in: float
    step_out: float
    """NaN at an end of the series, as `step_in` is at its start."""
    statistic: float
    """That of the weaker step."""

    @property
    def size(self) -> float:
        return float(np.fmin(abs(self.step_in), abs(self.step_out)))

    @property
    def step_ratio(self) -> float:
        return float(np.fmax(abs(self.step_in), abs(self.step_out))) / self.size

    @property
    def is_open(self) -> bool:
        return bool(np.isnan(self.step_in + self.step_out))


class NoticeableSteps(NamedTuple):
    rows: Integers
    """The intervals that they lead into."""
    sizes: Floats
    usual_scale: float


class Steps:
    """The change of the residual from each sound reading to the next. `size[i]` is that of the step into `rows[i]`."""

    def __init__(self, residual: Floats, grid: Grid, routine: float = 0) -> None:
        self._per_day, self.rows = grid.per_day, np.flatnonzero(np.isfinite(residual))
        self._residual = known = residual[self.rows]
        self.size = np.diff(known, prepend=known[:1])
        self.scale = local_scale(np.diff(residual, prepend=np.nan), grid)
        """Of a step into each interval from the one before."""
        if len(known):
            common, rare = np.quantile(np.abs(self.size), [COMMON_QUANTILE, ROUTINE_QUANTILE])
            routine = max(routine, min(rare, MAX_ROUTINE_RATIO * common))
        self.scale = np.maximum(self.scale, ROUTINE_SHARE * routine)
        scale, usual = self.scale[self.rows], np.abs(self.size).sum() / max(1, len(known)) or 1.0
        apart = np.minimum(np.diff(self.rows, prepend=self.rows[:1] - 1), min(grid.per_day, len(known)) // 2)
        for lag in np.unique(apart[apart > 1]).tolist():
            scale[apart == lag] *= max(1, np.abs(known[lag:] - known[:-lag]).mean() / usual)
        self.statistic: Floats = self.size / np.hypot(scale, MODEL_ERROR)

    def noticeable(self) -> NoticeableSteps:
        found = self.abrupt(NOTICEABLE)
        return NoticeableSteps(self.rows[found], self.size[found], float(np.hypot(np.median(self.scale), MODEL_ERROR)))

    def abrupt(self, threshold: float) -> Integers:
        """Positions in `rows`."""
        return np.flatnonzero(np.abs(self.statistic) >= threshold)

    def departures(self, threshold: float) -> list[IntervalDeparture]:
        """The strongest that do not overlap, among those whose steps both reach the threshold."""
        taken, found = np.zeros(len(self.rows) and self.rows[-1] + 1, dtype=bool), []
        for each in sorted(self._pairs(threshold), key=lambda each: (each.is_open, -abs(each.statistic))):
            if not taken[max(0, each.start - each.is_open) : each.stop + each.is_open].any():
                taken[each.start : each.stop] = True
                found.append(each)
        return found

    def _pairs(self, threshold: float) -> Iterator[IntervalDeparture]:
        edges, size, rows = self.abrupt(threshold).tolist(), self.size, self.rows
        longest, end = MAX_DAYS * self._per_day, len(rows)
        for rank, first in enumerate(edges):
            for back in edges[rank + 1 : rank + 1 + longest]:
                if rows[back - 1] - rows[first] >= longest:
                    break
                if -MAX_STEP_RATIO <= size[first] / size[back] <= -1 / MAX_STEP_RATIO:
                    weaker = min(self.statistic[first], -self.statistic[back], key=abs)
                    yield from self._if_deep(first, back, size[first], -size[back], weaker)
            if rows[-1] - rows[first] < longest:
                yield from self._if_deep(first, end, size[first], np.nan, self.statistic[first])
            if rows[first - 1] - rows[0] < longest:
                yield from self._if_deep(0, first, np.nan, -size[first], -self.statistic[first])

    def _if_deep(
        self, first: int, back: int, step_in: float, step_out: float, statistic: float
    ) -> Iterator[IntervalDeparture]:
        """The load must come back. Sound readings between two faults do too, but are close to the days around."""
        known, sign = self._residual, np.sign(statistic)
        found = IntervalDeparture(
            int(self.rows[first]), int(self.rows[back - 1]) + 1, step_in, step_out, float(statistic)
        )
        around = np.concatenate([known[max(0, first - self._per_day) : first], known[back : back + self._per_day]])
        before, after = known[first - 1 if first else back], known[back if back < len(known) else first - 1]
        inner = np.sort(sign * (known[first:back] - np.linspace(before, after, back - first + 2)[1:-1]))
        if inner[len(inner) // 10] >= MIN_INNER_DEPTH * found.size and abs(after - before) < found.size:
            depth = sign * (np.median(known[first:back]) - np.median(around))
            if depth >= MIN_DEPTH * found.size:
                yield found
