"""Estimate the intervals that lack a sound reading, with 95% intervals for each and for each day's total."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, same
from tsclean.cleaning.intervals import neighbours, reasons
from tsclean.cleaning.intervals.neighbours import IntervalSignal
from tsclean.cleaning.intervals.residuals import Residuals, fit_autoregression
from tsclean.cleaning.intervals.series import IntervalSeries
from tsclean.cleaning.intervals.sharing import shares
from tsclean.cleaning.series import QUALITIES, CleanedIntervals
from tsclean.vocabulary import Quality

COVERING_95 = 2.0
"""Standard errors. The 97.5% point of Student's t with unit variance is about this from 4 degrees of freedom up."""
RANGE_MARGIN = 0.25
"""An estimate may lie beyond the series' sound readings by this share of their range."""
MAX_VARIANCE = 1.0
"""In the correction from the median to the mean of an estimate, which is the same for both of the model's scales."""


class Estimated(NamedTuple):
    intervals: CleanedIntervals
    day_margin: Floats
    """Half the width of the 95% interval of each day's total."""
    neighbours: Mapping[str, Floats]
    shared_ar: Floats


class OwnEstimates:
    """What a series' own readings say about its gaps. Its `signal` is what its neighbours get to see."""

    def __init__(self, series: IntervalSeries) -> None:
        self.series, residual = series, series.residual
        self.ar = series.saved.own_ar if series.saved else fit_autoregression(residual, series.grid)
        self.filled, uncertainty = Residuals(residual, self.ar, series.grid).interpolate()
        self._variance = uncertainty.band[:, 0].copy()
        self._day_variance = uncertainty.of_sums(self._slope(self.filled), series.grid.day, series.grid.days)
        self.signal = IntervalSignal.of(series.readings.stamp, self.filled, np.isfinite(residual))

    def finish(self, others: Mapping[str, IntervalSignal]) -> Estimated:
        """Add what the neighbours say. Where they lack readings too, the uncertainty is the series' own."""
        series, grid, saved = self.series, self.series.grid, self.series.saved
        weights = saved.neighbours if saved else neighbours.fit_weights(self.signal, others, grid.per_day)
        filled, ar, variance, day_variance = self.filled, self.ar, self._variance, self._day_variance
        gaps = ~self.signal.sound
        if weights:
            part, seen = neighbours.explained(series.readings.stamp, weights, others, grid.per_day)
            rest = series.residual - part
            ar = saved.shared_ar if saved else fit_autoregression(rest, grid)
            rest, uncertainty = Residuals(rest, ar, grid).interpolate()
            filled = filled + seen * (part + rest - filled)
            variance = variance + seen[gaps] * (uncertainty.band[:, 0] - variance)
            seen_by_day = grid.daily_sums(seen * gaps) / np.maximum(grid.daily_sums(gaps), 1)
            with_them = uncertainty.of_sums(self._slope(filled), grid.day, grid.days)
            day_variance = day_variance + seen_by_day * (with_them - day_variance)
        error = np.zeros(len(filled))
        error[gaps] = np.sqrt(variance)
        day_error = np.hypot(np.sqrt(day_variance), grid.daily_sums(np.nan_to_num(series.margin)))
        return Estimated(_cleaned(series, series.usual + filled, error), COVERING_95 * day_error, weights, ar)

    def _slope(self, residual: Floats) -> Floats:
        habits = self.series.habits
        return habits.slope(habits.unscaled(_within_range(self.series, self.series.usual + residual)))


def _within_range(series: IntervalSeries, values: Floats) -> Floats:
    sound = series.habits.scaled(series.load)
    if np.isnan(sound).all():
        return values
    low, high = np.nanmin(sound), np.nanmax(sound)
    return np.asarray(np.clip(values, low - RANGE_MARGIN * (high - low), high + RANGE_MARGIN * (high - low)))


def _cleaned(series: IntervalSeries, mean: Floats, error: Floats) -> CleanedIntervals:
    habits, raw, gaps, mean = series.habits, series.raw, np.isnan(series.load), _within_range(series, mean)
    load = np.where(gaps, habits.unscaled(mean) * np.exp(np.minimum(error**2, MAX_VARIANCE) / 2), series.load)
    lower, upper = (
        np.where(gaps, habits.unscaled(mean + side * error), series.load + side * series.margin)
        for side in (-COVERING_95, COVERING_95)
    )
    lower, upper = np.minimum(lower, load), np.maximum(upper, load)
    for start, stop, total in series.totals:
        rows = slice(start, stop)
        shared = shares(total, load[rows])
        for end in (lower, upper):
            end[rows] = shared + (end[rows] - load[rows]) * (stop - start > 1)
        load[rows] = shared
    lower = lower if habits.exports else np.maximum(lower, np.minimum(load, 0))
    load[series.as_read] = np.where(series.invalid, np.nan, raw)[series.as_read]
    changed = ~same(load, raw)
    quality = np.select(
        [np.isnan(load), changed, series.suspect & ~series.as_read],
        [QUALITIES.index(each) for each in (Quality.MISSING, Quality.ESTIMATED, Quality.SUSPECT)],
        QUALITIES.index(Quality.ACTUAL),
    )
    cause = np.where(gaps & ~changed, -1, series.cause).astype(np.int32)
    causes = [*series.causes, *(replace(each, reason=reasons.NO_ESTIMATE) for each in series.causes)]
    cause[changed & series.as_read] += len(series.causes)
    lower, upper = (np.where(changed & ~series.as_read, end, np.nan) for end in (lower, upper))
    profile = habits.unscaled(_within_range(series, series.usual))
    return _with_marks(
        CleanedIntervals(series.readings, load, quality.astype(np.int8), lower, upper, cause, tuple(causes), profile)
    )


def _with_marks(cleaned: CleanedIntervals) -> CleanedIntervals:
    """Each reason ends with the source's own mark of the reading, where that is an estimate or bad."""
    if (marks := cleaned.readings.marks) is None:
        return cleaned
    cause, causes, positions = cleaned.cause.copy(), list(cleaned.causes), dict[tuple[int, object], int]()
    for row in np.flatnonzero((cause >= 0) & marks.marked.astype(bool)).tolist():
        if (key := (int(cause[row]), marks.mark[row])) not in positions:
            positions[key], plain = len(causes), causes[key[0]]
            causes.append(replace(plain, reason=reasons.with_mark(plain.reason, [marks.mark[row]])))
        cause[row] = positions[key]
    return replace(cleaned, cause=cause, causes=tuple(causes))
