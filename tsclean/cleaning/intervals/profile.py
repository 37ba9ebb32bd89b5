"""The load that is usual at each time: a robust ridge regression for each hour of the day.

Its columns are the weekday, holidays, the season, a trend, and hinges of the temperature now and smoothed over the
hours around. Shorter intervals take the line between two hours, plus a constant for their time of day.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import convolve1d, uniform_filter1d

from tsclean.arrays import Floats, Integers
from tsclean.cleaning.calendar import calendar_for
from tsclean.cleaning.intervals.grid import HOURS, Grid, bridged
from tsclean.cleaning.screens import running_median

RIDGE, RIDGE_DAYS = 1.0, 240
"""The penalty on the squared coefficients. It grows for a series of fewer days, in inverse proportion to them."""
CONSTANT, INTERACTION = 2.0, 0.5
"""The sizes of these columns. A larger column is penalised less."""
HARMONICS, TREND_DAYS = 4, 150
MAX_TREND_PIECES = 8
"""So that the cost is linear in the number of days."""
HUBER = 3.0
"""A residual of more than this many times its hour's median residual has less weight."""
CLIP_QUANTILE = 0.99
RECENT_HOURS, PAST_HOURS = 3, 20
"""The time constants of the smoothed temperatures: buildings warm and cool slowly."""
KNOT_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
MIN_TEMPERATURE_SHARE, MIN_TEMPERATURE_SPREAD = 0.5, 1.0
TEMPERATURE_RANGE = (-90, 60)


class Drivers:
    """The calendar and the weather of a series' days. `temperature` has a value for each hour, or is None."""

    def __init__(self, grid: Grid, region: str | None, temperature: Floats | None) -> None:
        self.grid, self.calendar = grid, calendar_for(grid.start, grid.days, region)
        self.day_off = np.maximum(self.calendar.weekend, self.calendar.holiday)
        self.kind_of_time: Integers = grid.slot + grid.per_day * self.day_off.astype(np.int64)[grid.day]
        """The time of day, counted apart for working days and days off."""
        self.temperature: Floats | None = None
        if temperature is not None:
            lowest, highest = TEMPERATURE_RANGE
            hourly = grid.hourly_means(np.where((lowest < temperature) & (temperature < highest), temperature, np.nan))
            if np.isfinite(hourly).mean() >= MIN_TEMPERATURE_SHARE:
                self.temperature = bridged(np.apply_along_axis(bridged_days, 0, hourly).ravel())


def bridged_days(values: Floats) -> Floats:
    """One hour's temperature with a line across the days that lack it, which keeps the daily cycle."""
    return bridged(values) if np.isfinite(values).any() else values


class Fitted(NamedTuple):
    mean: Floats
    residual: Floats
    """From a fit that leaves the reading's own day out, so that it is as large as the error in a gap."""
    level: Floats
    """The part of the mean that follows the series' own level from day to day."""


@dataclass(frozen=True)
class HourlyProfile:
    days: tuple[int, int]
    """The first and last day of the fit, counted from 1970. The trend is flat beyond them."""
    knots: tuple[float, ...]
    """Of the temperature. There are none without one."""
    coefficients: Floats
    """A row for each hour."""
    within_hour: Floats
    """For each of `Drivers.kind_of_time`."""

    @classmethod
    def fit(cls, values: Floats, drivers: Drivers) -> tuple[Self, Fitted]:
        grid, temperature = drivers.grid, drivers.temperature
        knots = () if temperature is None else tuple(np.quantile(temperature, KNOT_QUANTILES).tolist())
        shape = _means_by(drivers.kind_of_time, values - grid.hourly_means(values).ravel()[grid.cell], 2 * grid.per_day)
        blank = cls((grid.first_day, grid.first_day + grid.days - 1), knots, np.zeros(0), shape)
        design, hourly = blank._design(drivers), grid.hourly_means(values - shape[drivers.kind_of_time])
        coefficients, mean, left_out, level = _regress(design, hourly)
        smooth = grid.interpolated(mean)
        within_hour = _means_by(drivers.kind_of_time, values - smooth, 2 * grid.per_day) * (grid.per_hour > 1)
        usual = smooth + within_hour[drivers.kind_of_time]
        residual = values - usual + grid.interpolated(mean - left_out)
        return replace(blank, coefficients=coefficients, within_hour=within_hour), Fitted(
            usual, residual, grid.interpolated(level)
        )

    def apply(self, values: Floats, drivers: Drivers) -> Fitted:
        mean = (self._design(drivers) @ self.coefficients[:, :, None])[:, :, 0].T
        level = np.broadcast_to(_level(drivers.grid.hourly_means(values) - mean), mean.shape)
        mean += level
        usual = drivers.grid.interpolated(mean) + self.within_hour[drivers.kind_of_time]
        return Fitted(usual, values - usual, drivers.grid.interpolated(level))

    def _design(self, drivers: Drivers) -> Floats:
        """By hour, day and column."""
        calendar, (first, last) = drivers.calendar, self.days
        pieces = min(MAX_TREND_PIECES, max(1, round((last - first) / TREND_DAYS)))
        place = pieces * np.clip((calendar.number - first) / max(1, last - first), 0, 1)
        season = INTERACTION * calendar.harmonics[:, :2]
        daily = np.column_stack(
            [
                np.full(calendar.days, CONSTANT),
                calendar.weekdays,
                calendar.weekend,
                calendar.days_off,
                calendar.harmonics[:, : 2 * HARMONICS],
                season * drivers.day_off[:, None],
                np.maximum(0, 1 - np.abs(place[:, None] - np.arange(pieces + 1))),
            ]
        )
        columns = [
            np.broadcast_to(daily.T, (HOURS, *daily.T.shape)),
            *(self._weather(drivers, season) if self.knots else ()),
        ]
        return np.concatenate(columns, axis=1).transpose(0, 2, 1)

    def _weather(self, drivers: Drivers, season: Floats) -> list[Floats]:
        """Blocks by hour, column and day."""
        middle, spread = self.knots[len(self.knots) // 2], max(self.knots[-2] - self.knots[1], MIN_TEMPERATURE_SPREAD)
        now = np.zeros(HOURS * len(season)) if drivers.temperature is None else (drivers.temperature - middle) / spread
        knots = (np.array(self.knots) - middle) / spread
        between = (knots[1:] + knots[:-1]) / 2

        def by_hour(values: Floats) -> Floats:
            return np.ascontiguousarray(values.reshape(-1, HOURS).T)[:, None, :]

        def hinges(values: Floats, at: Floats) -> list[Floats]:
            table, side = by_hour(values), np.where(at >= 0, 1, -1)[:, None]
            return [table, np.maximum(0, side * (table - at[:, None]))]

        return [
            *hinges(now, knots),
            *hinges(_smoothed(now, RECENT_HOURS), between),
            *hinges(_smoothed(now, PAST_HOURS), knots[1:-1]),
            *hinges(_smoothed(now[::-1], RECENT_HOURS)[::-1], knots[1:-1]),
            by_hour(now) * np.vstack([season.T, INTERACTION * drivers.day_off]),
            by_hour(now - uniform_filter1d(now, HOURS)) * season.T,
        ]


def _regress(design: Floats, hourly: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The coefficients, and by day and hour the fit, the fit without that day, and the running median within both."""
    known = np.isfinite(hourly)
    penalty = RIDGE * max(1, RIDGE_DAYS * HOURS / max(1, known.sum())) * np.eye(design.shape[2])
    level = _level(hourly)
    fit = np.broadcast_to(_medians(hourly - level), hourly.shape)
    for _ in range(2):
        size = np.abs(hourly - fit - level)
        limit = HUBER * _medians(size)
        weight = np.divide(limit, size, out=known * 1.0, where=(size > limit) & (limit > 0))
        weighted = design.transpose(0, 2, 1) * weight.T[:, None, :]
        inverse = np.linalg.inv(weighted @ design + penalty)
        coefficients = inverse @ (weighted @ np.where(known, hourly - level, 0).T[:, :, None])
        fit = (design @ coefficients)[:, :, 0].T
        level = _level(hourly - fit)
    leverage = np.einsum("hdc,hcd->dh", design, inverse @ weighted)
    mean = fit + level
    left_out = mean - np.where(known, hourly - mean, 0) * leverage / (1 - leverage)
    return coefficients[:, :, 0], mean, left_out, np.broadcast_to(level, mean.shape)


def _medians(hourly: Floats) -> Floats:
    """Of each hour, or 0 for one without a reading."""
    return np.asarray(np.nan_to_num(np.sort(hourly, axis=0)[np.isfinite(hourly).sum(axis=0) // 2, np.arange(HOURS)]))


def _level(hourly: Floats) -> Floats:
    """A column with the running median of the daily means, which follows a step."""
    count = np.isfinite(hourly).sum(axis=1)
    daily = np.nansum(hourly, axis=1) / np.where(2 * count >= max(1, count.max()), count, np.nan)
    return bridged(running_median(daily))[:, None]


def _smoothed(values: Floats, hours: float) -> Floats:
    weights = np.exp(-np.arange(5 * int(hours) + 1) / hours)
    return np.asarray(convolve1d(values, weights / weights.sum(), mode="nearest", origin=-(len(weights) // 2)))


def _means_by(group: Integers, values: Floats, groups: int) -> Floats:
    """Shrunk a little, and with the largest values clipped."""
    known = np.isfinite(values)
    limit = np.quantile(np.abs(values[known]), CLIP_QUANTILE) if known.any() else 0
    return np.bincount(group[known], np.clip(values[known], -limit, limit), groups) / (
        np.bincount(group[known], minlength=groups) + 1
    )
