"""Where each interval lies in its day, and the intervals of days that the source never names."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.series import IntervalReadings

EPOCH = date(1970, 1, 1)
HOURS = 24
_CLOCK_CHANGE_HOUR = 2
"""Where clocks change at another hour, the profile is an hour out for an hour or two, twice a year."""


class Grid:
    """The clock times of intervals that cover consecutive days, each of which may have 23, 24 or 25 hours."""

    def __init__(self, readings: IntervalReadings) -> None:
        self.first_day, self.per_hour = int(readings.day[0]), 60 // readings.minutes
        self.per_day = HOURS * self.per_hour
        self.day: Integers = readings.day - self.first_day
        self.days = int(self.day[-1]) + 1
        self.starts: Integers = np.searchsorted(self.day, np.arange(self.days))
        self.sizes = np.diff(self.starts, append=len(self.day))
        position = np.arange(len(self.day)) - self.starts[self.day]
        skipped = (self.per_day - self.sizes)[self.day] * (position >= _CLOCK_CHANGE_HOUR * self.per_hour)
        self.slot: Integers = np.clip(position + skipped, 0, self.per_day - 1)
        """The time of day, in intervals since midnight."""
        self.cell: Integers = HOURS * self.day + self.slot // self.per_hour
        """The position in a table with a row for each day and a column for each hour."""

    @property
    def start(self) -> date:
        return EPOCH + timedelta(days=self.first_day)

    def rows(self, day: int) -> slice:
        return slice(int(self.starts[day]), int(self.starts[day] + self.sizes[day]))

    def daily_sums(self, values: Floats | Mask) -> Floats:
        return np.add.reduceat(values, self.starts, dtype=float)

    def hourly_sums(self, values: Floats) -> tuple[Floats, Floats]:
        """The sum and the count of the values that are not NaN, by day and hour."""
        known, size = ~np.isnan(values), HOURS * self.days
        sums = np.bincount(self.cell, np.where(known, values, 0), size).astype(float, copy=False)
        return sums.reshape(-1, HOURS), np.bincount(self.cell, known, size).reshape(-1, HOURS).astype(float)

    def hourly_means(self, values: Floats) -> Floats:
        sums, counts = self.hourly_sums(values)
        return sums / np.where(counts > 0, counts, np.nan)

    def interpolated(self, hourly: Floats) -> Floats:
        """A table by day and hour, as a value for each interval."""
        if self.per_hour == 1:
            return hourly.ravel()[self.cell]
        hours = HOURS * self.day + (self.slot + 0.5) / self.per_hour
        return np.asarray(np.interp(hours, np.arange(hourly.size) + 0.5, hourly.ravel()))


def bridged(values: Floats) -> Floats:
    """The values with a straight line across each run of NaN, or zeros if all are NaN."""
    known, filled = ~np.isnan(values), values.copy()
    filled[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), values[known]) if known.any() else 0
    return filled


def completed(readings: IntervalReadings, stop_day: int) -> IntervalReadings:
    """With empty intervals for every absent day from the first up to `stop_day`."""
    present, starts = np.unique(readings.day, return_index=True)
    absent = np.setdiff1d(np.arange(present[0], stop_day), present)
    if not len(absent):
        return readings
    step, zone = 60 * readings.minutes, ZoneInfo(readings.timezone or "UTC")
    first_stamps = dict(zip(present.tolist(), readings.stamp[starts].tolist(), strict=True))
    for day in np.setdiff1d(np.arange(present[0], stop_day + 1), present).tolist():
        if day - 1 in present:
            first_stamps[day] = int(readings.stamp[np.searchsorted(readings.day, day) - 1]) + step
        else:
            first_stamps[day] = first_stamps[day - 1] + _midnight(day, zone) - _midnight(day - 1, zone)
    stamps = [np.arange(first_stamps[day], first_stamps[day + 1], step) for day in absent.tolist()]
    days = np.repeat(absent, list(map(len, stamps)))
    at = np.searchsorted(readings.day, days)
    kept = np.arange(len(readings.day)) + np.searchsorted(days, readings.day)
    return replace(
        readings,
        day=np.insert(readings.day, at, days),
        stamp=np.insert(readings.stamp, at, np.concatenate(stamps)),
        load=np.insert(readings.load, at, np.nan),
        temperature=None if readings.temperature is None else np.insert(readings.temperature, at, np.nan),
        marks=readings.marks and readings.marks.placed(kept, len(readings.day) + len(days)),
    )


def _midnight(day: int, zone: ZoneInfo) -> int:
    return int(datetime.combine(EPOCH + timedelta(days=day), time(), zone).timestamp())
