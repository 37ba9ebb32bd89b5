"""The regressors of the load model."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from tsclean.arrays import Floats, Mask, quantile
from tsclean.cleaning.assessment import Screened
from tsclean.cleaning.auto.regression import Terms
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
        has_holidays = all(map(calendar_of(series).holiday_on, self.holidays))
        return has_weather and has_holidays and self.regressors.keys() <= series.readings.regressors.keys()

    def terms(self, series: Screened, *, in_levels: bool = False) -> Terms:
        calendar = calendar_of(series)
        groups, modifiers, volatility = _calendar_terms(calendar, self.holidays, self.years, self.recurring)
        if self.knots and series.temperature is not None:
            groups = groups | self._weather(series.temperature, modifiers)
        if self.regressors:
            extras = [(series.readings.regressors[name] - mean) / sd for name, (mean, sd) in self.regressors.items()]
            groups = groups | {"regressors": np.array([interpolated(column) for column in extras]).T}
        return Terms(
            groups, WEATHER if self.knots else (), series.temperature_filled.astype(float), volatility, in_levels
        )

    def _weather(self, temperature: Floats, modifiers: Floats) -> dict[str, Floats]:
        """Smooth hinges of today's temperature, and coarser ones of the days before and after."""
        unit = max(self.knots[-1] - self.knots[0], 1.0) / 3
        knots = (np.array(self.knots) - self.knots[3]) / unit
        today = (temperature - self.knots[3]) / unit
        yesterday, tomorrow = lagged(today), lagged(today, -1)
        smoothings = today, yesterday, tomorrow, _running_mean(today, FAST_DECAY), _running_mean(today, SLOW_DECAY)
        coarse = _hinges(np.array(smoothings), knots[COARSE_KNOTS], COARSE_TO_HEAT)
        rise, next_rise = today - yesterday, tomorrow - today
        swings = np.array([abs(rise), abs(next_rise), rise, next_rise])
        rows = (
            np.concatenate([today[None], coarse[0]]),
            _hinges(np.array([today, (today + yesterday) / 2]), knots, knots >= 0),
            coarse[1:],
            np.array([lagged(coarse[0, 1::2], days) for days in (2, 3, -2)]),
            np.concatenate([swings[:2], (rise * next_rise)[None], swings * today]),
            modifiers[:, None] * (coarse[0, ::3] - TYPICAL_HINGE),
        )
        return {name: group.reshape(-1, len(today)).T for name, group in zip(WEATHER, rows, strict=True)}


def calendar_of(series: Screened) -> Calendar:
    return calendar_for(series.readings.start, len(series.load), series.readings.settings.holidays)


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
    knots = min(MAX_TREND_KNOTS, max(1, round(calendar.days / TREND_KNOT_DAYS)))
    ramps = np.clip(np.subtract.outer(np.linspace(0, knots, calendar.days), np.arange(knots)), 0, 1)
    weekend = calendar.weekend_parts - 1 / 7
    modifiers = [*calendar.harmonics[:, :2].T, _time_in_fit(calendar, years)]
    harmonics = calendar.harmonics / np.repeat(np.arange(1, calendar.harmonics.shape[1] // 2 + 1), 2)
    groups = {
        "level": np.ones((calendar.days, 1)),
        "trend": ramps * np.sqrt(calendar.days / knots / TREND_KNOT_DAYS),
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
    """Rounded hinges, by row, knot and day. Each rises from its knot towards the heat or the cold."""
    hinges = np.empty((len(rows), len(knots), rows.shape[1]))
    for i in range(len(rows)):
        for j in range(len(knots)):
            knot, sign = knots[j], 1.0 if to_heat[j] else -1.0
            for t in range(rows.shape[1]):
                distance = (rows[i, t] - knot) * sign
                hinges[i, j, t] = (distance + np.sqrt(distance**2 + CORNER_WIDTH**2)) / 2
    return hinges


@kernel
def _running_mean(values: Floats, decay: float) -> Floats:
    """An exponentially weighted mean of the four weeks before each day. The first day stands for those before it."""
    means, oldest = np.empty(len(values)), decay**MEAN_DAYS
    means[0], newest = values[0], (1 - decay) / (1 - oldest)
    for t in range(1, len(values)):
        means[t] = decay * means[t - 1] + newest * (values[t - 1] - oldest * values[max(t - 1 - MEAN_DAYS, 0)])
    return means


def interpolated(values: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))
