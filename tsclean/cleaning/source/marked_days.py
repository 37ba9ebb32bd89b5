"""A daily source's marks of estimated and bad readings, and its reads that cover several days."""

from dataclasses import replace
from math import isnan

import numpy as np
from scipy.ndimage import uniform_filter1d

from tsclean.arrays import Floats
from tsclean.cleaning.intervals import reasons
from tsclean.cleaning.intervals.grid import bridged
from tsclean.cleaning.intervals.procedure import kept_days
from tsclean.cleaning.intervals.sharing import shares
from tsclean.cleaning.repair.changes import SCREEN
from tsclean.cleaning.series import Cause, CleanedSeries, Readings, SourceMarks
from tsclean.cleaning.source.days import RestatedDays, decided_days
from tsclean.formatting import number
from tsclean.vocabulary import Kind, Quality

UNKNOWN_MARGIN = 0.5
"""Of a day's share, on either side, where there are too few daily readings to tell how much days differ."""
MIN_PROFILE_DAYS = 21
SMOOTHING_ROUNDS = 3


class MarkedDays:
    def __init__(self, readings: Readings, marks: SourceMarks) -> None:
        self.readings, self.marks, self._decided = readings, marks, decided_days(readings)
        self._open = ~(kept_days(readings) | self._decided)
        read = self._open & ~np.isnan(readings.load)
        self._bad, self._estimated = read & (marks.marked == "bad"), read & (marks.marked == "estimated")
        self.load = np.where(self._bad, np.nan, readings.load)

    def compose(self, result: CleanedSeries) -> CleanedSeries:
        days = RestatedDays(result, self.readings)
        for day in np.flatnonzero(self._bad | self._estimated).tolist():
            value, bounds = days.load[day], (days.lower[day], days.upper[day])
            if self._bad[day]:
                done = "nothing supports an estimate" if isnan(value) else f"it was estimated at {number(value)}"
                reason = f"The reading, {number(self.readings.load[day])}, is not valid, so {done}."
                cause = Cause(Kind.SOURCE_INVALID, SCREEN, reason)
            elif days.was_changed(day):
                cause = days.cause(day)
            else:
                cause = Cause(Kind.SOURCE_ESTIMATE, SCREEN, reasons.SOURCE_ESTIMATE)
            cause = replace(cause, reason=reasons.with_mark(cause.reason, [self.marks.mark[day]]))
            days.record(day, cause, value, bounds, suspect=True)
        if totals := self.marks.known_totals():
            self._share_totals(days, totals, result)
        return days.result()

    def _share_totals(self, days: RestatedDays, totals: list[tuple[int, int, float]], result: CleanedSeries) -> None:
        """By the model's estimates where it has them. What a person settled for a day is taken off the total."""
        plain, spread = self._plain_profile(days, totals)
        for start, stop, total in totals:
            if not len(rows := start + np.flatnonzero(self._open[start:stop])):
                continue
            modelled = np.isfinite(result.expected[rows] + result.expected_margin[rows]).all()
            values = shares(
                total - np.nansum(days.load[start:stop][self._decided[start:stop]]),
                (result.expected if modelled else plain)[rows],
            )
            margin = (result.expected_margin[rows] if modelled else spread * np.abs(values)) * (len(rows) > 1)
            lower = np.maximum(values - margin, 0) if values.min() >= 0 else values - margin
            first, last = self.readings.day(start), self.readings.day(stop - 1)
            reason = f"The source gives only the total from {first} to {last}, {number(total)}, which was shared out."
            cause = Cause(Kind.MULTI_DAY_READ, self.readings.settings.method.value, reason)
            for day, value, low, high in zip(rows.tolist(), values, lower, values + margin, strict=True):
                days.record(day, cause, value, (low, high))

    def _plain_profile(self, days: RestatedDays, totals: list[tuple[int, int, float]]) -> tuple[Floats, float]:
        """Where the model says nothing, as before daily reads begin: a smooth level times the weekday's share.

        Also returns how far 95% of the daily readings are from such a profile, as a share.
        """
        read = np.where([days.quality(day) is Quality.ACTUAL for day in range(len(days.load))], days.load, np.nan)
        level = read.copy()
        for start, stop, total in totals:
            level[start:stop] = total / (stop - start)
        level, window = bridged(level), int(np.median([stop - start for start, stop, _ in totals])) | 1
        for _ in range(SMOOTHING_ROUNDS):
            level = uniform_filter1d(level, window, mode="nearest")
            for start, stop, total in totals:
                level[start:stop] = shares(total, level[start:stop])
        weekday = np.arange(len(read)) % 7
        if np.sum(read > 0) < MIN_PROFILE_DAYS or np.any(read < 0):
            return level, UNKNOWN_MARGIN
        around = uniform_filter1d(bridged(read), MIN_PROFILE_DAYS, mode="nearest")
        known = np.isfinite(read) & (around > 0)
        ratio = read[known] / around[known]
        weekly = (np.bincount(weekday[known], ratio, 7) + 1) / (np.bincount(weekday[known], minlength=7) + 1)
        return level * weekly[weekday], float(np.quantile(np.abs(ratio / weekly[weekday[known]] - 1), 0.95))
