"""The regressors of the load model."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tsclean.arima.quantiles import quantile
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.assessment import Screened
from tsclean.cleaning.auto.regression import LOCAL_GROUPS, Terms
from tsclean.cleaning.calendar import YEAR, Calendar, calendar_for
from tsclean.cleaning.spans import lagged
from tsclean.compiled import kernel

TREND_KNOT_DAYS = 150
MAX_TREND_KNOTS = 20
"""Longer series get wider steps, which keeps the cost linear in their length."""
KNOT_QUANTILES = (0.04, 0.15, 0.3, 0.5, 0.7, 0.85, 0.96)
COARSE_KNOTS, COARSE_TO_HEAT = np.array([1, 3, 5, 3]), np.array([False, False, True, True])
"""The knots of the coarse hinges, and which of them rise towards the heat."""
CORNER_WIDTH = 0.2
"""The width of a hinge's corner, in thirds of the range of temperature."""
MEAN_DAYS, FAST_DECAY, SLOW_DECAY = 28, 0.7, 0.92
"""The two running means of temperature: their window, and the daily decay of their weights."""
TYPICAL_HINGE = 0.2
"""Subtracted before a hinge is crossed with the calendar, so that the product is not collinear with the calendar."""
WEATHER = (
    "temperature",
    "temperature bends",
    "recent temperature",
    "farther temperature",
    "temperature swings",
    "temperature by calendar",
)


@dataclass(frozen=True)
class LoadDesign:
    """What must be remembered to build the same columns for other days."""

    knots: tuple[float, ...]
    """Temperatures at which the response may bend. Empty without temperature."""
    years: tuple[float, float]
    """The first and last day of the fit, in years since 1970."""
    holidays: tuple[date, ...]
    """A date of each holiday that has columns of its own."""
    regressors: Mapping[str, tuple[float, float]]
    """The mean and standard deviation of each extra regressor."""
    recurring: tuple[int, ...] = ()

    @classmethod
    def learn(cls, series: Screened) -> "LoadDesign":
        calendar = calendar_of(series)
        extras = {name: values[np.isfinite(values)] for name, values in sorted(series.readings.regressors.items())}
        return cls(
            knots=()
            if series.temperature is None
            else tuple(quantile(series.temperature, each) for each in KNOT_QUANTILES),
            years=(float(calendar.number[0] / YEAR), float(calendar.number[-1] / YEAR)),
            holidays=calendar.holiday_dates,
            regressors={name: (float(x.mean()), float(x.std())) for name, x in extras.items() if x.size and np.ptp(x)},
        )

    def suits(self, series: Screened) -> bool:
        has_weather = series.temperature is not None or not self.knots
        return has_weather and self.suits_days(calendar_of(series), series.readings.regressors)

    def suits_days(self, calendar: Calendar, regressors: Mapping[str, Floats]) -> bool:
        return _has_holidays(calendar, self.holidays) and self.regressors.keys() <= regressors.keys()

    def terms(self, series: Screened, *, in_levels: bool = False) -> Terms:
        groups, modifiers, volatility = _calendar_terms(calendar_of(series), self.holidays, self.years, self.recurring)
        if self.knots and series.temperature is not None:
            weather = weather_rows(series.temperature[None], np.array([self.knots]), modifiers[None])
            groups = groups | {name: rows[0].T for name, rows in weather.items()}
        if self.regressors:
            groups = groups | {"regressors": self.regressor_columns(series.readings.regressors)}
        return Terms(
            groups, WEATHER if self.knots else (), series.temperature_filled.astype(float), volatility, in_levels
        )

    def calendar_rows(self, calendar: Calendar) -> "CalendarRows":
        return _calendar_rows(calendar, self.holidays, self.years, self.recurring)

    def regressor_columns(self, given: Mapping[str, Floats]) -> Floats:
        return np.array([interpolated((given[name] - mean) / sd) for name, (mean, sd) in self.regressors.items()]).T


class CalendarRows(NamedTuple):
    """The calendar's regressors whose coefficients are saved, in one matrix."""

    groups: tuple[str, ...]
    rows: Floats
    modifiers: Floats
    volatility: Floats


def weather_rows(temperature: Floats, knots: Floats, modifiers: Floats) -> dict[str, Floats]:
    """Smooth hinges of today's temperature, and coarser ones of the days before and after: by series, row and day."""
    middle, unit = knots[:, 3:4], np.maximum(knots[:, -1:] - knots[:, :1], 1.0) / 3
    knots, today = (knots - middle) / unit, (temperature - middle) / unit
    yesterday, tomorrow = lagged(today), lagged(today, -1)
    smoothings = today, yesterday, tomorrow, _running_mean(today, FAST_DECAY), _running_mean(today, SLOW_DECAY)
    coarse = _hinges(np.array(smoothings), knots.take(COARSE_KNOTS, axis=1), COARSE_TO_HEAT[None].repeat(len(knots), 0))
    rise, next_rise = today - yesterday, tomorrow - today
    swings = np.array([abs(rise), abs(next_rise), rise, next_rise])
    rows = (
        np.concatenate([today[None], coarse[0]]),
        _hinges(np.array([today, (today + yesterday) / 2]), knots, knots >= 0),
        coarse[1:],
        np.array([lagged(coarse[0, 1::2], days) for days in (2, 3, -2)]),
        np.concatenate([swings[:2], (rise * next_rise)[None], swings * today]),
        modifiers.swapaxes(0, 1)[:, None] * (coarse[0, ::3] - TYPICAL_HINGE),
    )
    return {name: group.reshape(-1, *today.shape).swapaxes(0, 1) for name, group in zip(WEATHER, rows, strict=True)}


def trend_columns(days: int) -> Floats:
    """Ramps from 0 to 1, one after the other."""
    knots = min(MAX_TREND_KNOTS, max(1, round(days / TREND_KNOT_DAYS)))
    ramps = np.clip(np.subtract.outer(np.linspace(0, knots, days), np.arange(knots)), 0, 1)
    return np.asarray(ramps * np.sqrt(days / knots / TREND_KNOT_DAYS))


def calendar_of(series: Screened) -> Calendar:
    return calendar_for(series.readings.start, len(series.load), series.readings.settings.holidays)


@lru_cache(maxsize=256)
def _has_holidays(calendar: Calendar, holidays: tuple[date, ...]) -> bool:
    return all(map(calendar.holiday_on, holidays))


@lru_cache(maxsize=256)
def _calendar_rows(
    calendar: Calendar, holidays: tuple[date, ...], years: tuple[float, float], codes: tuple[int, ...]
) -> CalendarRows:
    groups, modifiers, volatility = _calendar_terms(calendar, holidays, years, codes)
    saved = {name: columns.T for name, columns in groups.items() if name not in LOCAL_GROUPS}
    return CalendarRows(tuple(saved), np.concatenate(list(saved.values())), modifiers, volatility)


@lru_cache(maxsize=16)
def _calendar_terms(
    calendar: Calendar, holidays: tuple[date, ...], years: tuple[float, float], codes: tuple[int, ...]
) -> tuple[dict[str, Floats], Floats, Floats]:
    """The calendar's regressors, the rows that modify the weather's effect, and those of the errors' scale."""
    recurring = calendar.recurring(codes)
    modifiers = np.array([calendar.weekend - 2 / 7, *calendar.harmonics[:, :2].T, _time_in_fit(calendar, years)])
    special = np.minimum(1, calendar.holiday + calendar.year_end.sum(axis=1) + recurring.sum(axis=1))
    seasons = calendar.harmonics[:, : 4 if years[1] - years[0] >= 1 else 0]
    volatility = np.vstack([special, lagged(special), calendar.first_workday, calendar.weekend, seasons.T])
    return _calendar_groups(calendar, holidays, years) | {"recurring days": recurring}, modifiers, volatility


@lru_cache(maxsize=8)
def _calendar_groups(calendar: Calendar, holidays: tuple[date, ...], years: tuple[float, float]) -> dict[str, Floats]:
    weekend = calendar.weekend_parts - 1 / 7
    modifiers = [*calendar.harmonics[:, :2].T, _time_in_fit(calendar, years)]
    harmonics = calendar.harmonics / np.repeat(np.arange(1, calendar.harmonics.shape[1] // 2 + 1), 2)
    groups = {
        "level": np.ones((calendar.days, 1)),
        "trend": trend_columns(calendar.days),
        "weekday": calendar.weekdays,
        "weekend by season": np.hstack([weekend * modifier[:, None] for modifier in modifiers]),
        "annual": harmonics,
        "days off": calendar.days_off,
        "holidays": calendar.named_holidays(holidays),
        "year end": calendar.year_end,
    }
    return {name: np.asfortranarray(columns) for name, columns in groups.items()}


def _time_in_fit(calendar: Calendar, years: tuple[float, float]) -> Floats:
    """Time from the middle of the fit, in units of two years or more, and constant outside the fit's days."""
    within: Floats = np.clip(calendar.number / YEAR, *years)
    return (within - sum(years) / 2) / max(2, (years[1] - years[0]) / 2)


@kernel
def _hinges(rows: Floats, knots: Floats, to_heat: Mask) -> Floats:
    """Rounded hinges, by row, knot, series and day. Each rises from its series' knot towards the heat or the cold."""
    count, series, days = rows.shape
    hinges = np.empty((count, knots.shape[1], series, days))
    for i in range(count):
        for j in range(knots.shape[1]):
            for s in range(series):
                knot, sign, row, hinge = knots[s, j], 1.0 if to_heat[s, j] else -1.0, rows[i, s], hinges[i, j, s]
                for t in range(days):
                    distance = (row[t] - knot) * sign
                    hinge[t] = (distance + np.sqrt(distance**2 + CORNER_WIDTH**2)) / 2
    return hinges


@kernel
def _running_mean(rows: Floats, decay: float) -> Floats:
    """An exponentially weighted mean of the four weeks before each day. The first day stands for those before it."""
    result, oldest = np.empty(rows.shape), decay**MEAN_DAYS
    for i in range(len(rows)):
        values, means = rows[i], result[i]
        means[0], newest = values[0], (1 - decay) / (1 - oldest)
        for t in range(1, len(values)):
            means[t] = decay * means[t - 1] + newest * (values[t - 1] - oldest * values[max(t - 1 - MEAN_DAYS, 0)])
    return result


def interpolated(values: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))
