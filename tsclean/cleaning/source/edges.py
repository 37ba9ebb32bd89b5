"""Check what the cleaning of days found in the totals against the intervals, which show how a change came about."""

from collections.abc import Iterator
from math import log

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.events import MAX_REAL_DEVIATION
from tsclean.cleaning.intervals.faults import MAX_SHAPED_STEP_RATIO, THRESHOLD
from tsclean.cleaning.intervals.grid import Grid
from tsclean.cleaning.intervals.procedure import IntervalResult
from tsclean.cleaning.intervals.steps import MAX_DAYS, NOTICEABLE
from tsclean.cleaning.series import CleanedSeries
from tsclean.cleaning.spans import spans_of
from tsclean.episode import Correction
from tsclean.vocabulary import Action, Kind

BY_STATISTIC = (Kind.SPIKE, Kind.OFFSET, Kind.INNOVATION, Kind.TEMPORARY_CHANGE, Kind.CATCH_UP)
BY_SCREEN = (Kind.STUCK, Kind.FILLER, Kind.IMPOSSIBLE)
WITH_STEPS = (Kind.MULTIPLIER, Kind.CONSTANT_OFFSET, Kind.TRANSFER, Kind.DRIFT)
MIN_UNSEEN_SIZE = log(1.5)
"""Where intervals are too erratic to show a step, the totals alone are believed from this size on."""
MAX_UNEVENNESS = 0.2
"""Under one wrong factor, both steps and each whole day's deviation are within this share of their median."""
DAYS_PER_HABITUAL_STEP, MIN_HABITUAL_STEPS = 30, 3
"""A smaller step confirms nothing in a series that makes one of that size, up or down, this often."""
MAX_SHIFTED_MISFIT = 0.8
"""Readings with wrong dates are at most this share as far from the profile of their true dates."""
EDGE_DAYS = 3
"""The size of an episode's step is the median correction on this many days."""


class Refutation:
    """`result` is that of the days' totals, and `first` the position among them of the first day with intervals."""

    def __init__(self, result: CleanedSeries, found: IntervalResult, grid: Grid, first: int) -> None:
        self._result, self._found, self._grid, self._first = result, found, grid, first
        self._readings, scaled = result.readings, found.model.habits.scaled
        self._correction: Floats = scaled(result.readings.load / grid.per_day) - scaled(result.load / grid.per_day)
        self._judged = np.concatenate([np.zeros(first, dtype=bool), found.judged & (found.steps is not None)])
        if result.readings.faults is not None:
            self._judged &= ~result.readings.faults

    def days(self) -> Iterator[int]:
        """Those that were replaced, outside any episode, though their intervals show no fault."""
        kinds = np.full(len(self._judged), "", dtype=object)
        for each in self._result.findings:
            if each.variable == "load" and each.action is Action.REPLACED and not each.episode:
                kinds[each.index] = each.kind
        for day in np.flatnonzero(np.isin(kinds, BY_SCREEN) & self._judged).tolist():
            if not self._repeats_day_before(day):
                yield day
        for start, stop in spans_of(np.isin(kinds, BY_STATISTIC)):
            if self._judged[start:stop].all() and not self._is_fault(start, stop):
                yield from range(start, stop)

    def episodes(self) -> Iterator[str]:
        """The ids of the new episodes that claim a step, or other dates, which the intervals do not show."""
        earlier, days = {each.id for each in self._readings.episodes}, len(self._judged)
        for each in self._result.episodes:
            if each.variable != "load" or each.correction is not Correction.UNDO or each.id in earlier:
                continue
            start = max(0, (each.first - self._readings.start).days)
            stop = days if each.last is None else (each.last - self._readings.start).days + 1
            if each.kind is Kind.DATE_SHIFT and self._fits_own_dates(start, stop, int(each.parameters["days"])):
                yield each.id
            if each.kind not in WITH_STEPS:
                continue
            inside = self._correction[start:stop]
            edges = [(stop, -np.median(inside[-EDGE_DAYS:])), (start, np.median(inside[:EDGE_DAYS]))]
            for day, size in edges[:1] if each.kind is Kind.DRIFT else edges:
                testable = 0 < day < days and self._judged[day - 1 : day + 1].all() and np.isfinite(size)
                if testable and not self._is_unseen(size) and self._step_near(day, size) is None:
                    yield each.id

    def _is_fault(self, start: int, stop: int) -> bool:
        """The tests of intervals have judged the short spans. A longer one must be one factor between equal steps."""
        inner = self._correction[start + 1 : stop - 1] if stop - start > MAX_DAYS else self._correction[start:stop]
        size = float(np.median(inner))
        if abs(size) > MAX_REAL_DEVIATION:
            return True
        assert self._found.steps
        if stop - start <= MAX_DAYS or not abs(size) >= THRESHOLD * self._found.steps.usual_scale:
            return False
        steps = self._step_near(start, size), self._step_near(stop, -size)
        # The fault may cover only a part of its first and last day, so they may deviate less, but not more.
        deepest = np.max(self._correction[start:stop] / size)
        if steps[0] is None or steps[1] is None or deepest > 1 + MAX_UNEVENNESS:
            return False
        return bool(np.abs(np.r_[steps[0], -steps[1], inner] / size - 1).max() <= MAX_UNEVENNESS)

    def _fits_own_dates(self, start: int, stop: int, shift: int) -> bool:
        """Whether the readings are about as close to the profile of their dates as to that of `shift` days before."""
        cleaned, grid, scaled = self._found.intervals, self._grid, self._found.model.habits.scaled
        if cleaned.profile is None or not self._judged[start:stop].all():
            return False
        rows = np.flatnonzero((start <= self._first + grid.day) & (self._first + grid.day < stop))
        own, shifted = (
            np.nansum(np.abs(scaled(cleaned.load[rows]) - scaled(cleaned.profile.take(at, mode="clip"))))
            for at in (rows, rows - shift * grid.per_day)
        )
        return bool(shifted > MAX_SHIFTED_MISFIT * own)

    def _is_unseen(self, size: float) -> bool:
        assert self._found.steps
        return MIN_UNSEEN_SIZE <= abs(size) < 2 * NOTICEABLE * self._found.steps.usual_scale

    def _step_near(self, day: int, size: float) -> float | None:
        """The step closest to this size on the day or the day before, if there is one of about that size."""
        assert self._found.steps
        rows, sizes, _ = self._found.steps
        alike = np.abs(np.log(np.abs(sizes / (size or np.nan)))) <= log(MAX_SHAPED_STEP_RATIO)
        if abs(size) < MIN_UNSEEN_SIZE and alike.sum() > max(
            MIN_HABITUAL_STEPS, self._grid.days / DAYS_PER_HABITUAL_STEP
        ):
            return None
        near = sizes[alike & (sizes * size > 0) & np.isin(self._first + self._grid.day[rows], [day - 1, day])]
        return float(min(near, key=lambda step: abs(step - size))) if len(near) else None

    def _repeats_day_before(self, day: int) -> bool:
        """Whether the day's readings vary, and yet equal those of the day before."""
        at, load = day - self._first, self._found.intervals.readings.load
        own, before = (load[self._grid.rows(each)] for each in (at, max(0, at - 1)))
        return bool(np.ptp(own) > 0 and np.array_equal(own, before))
