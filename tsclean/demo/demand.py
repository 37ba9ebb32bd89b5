"""The true daily load of one series, before any meter fault."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tsclean.arrays import Floats
from tsclean.demo.weather import ar1_noise
from tsclean.regions import holidays_in

HOLIDAY_REGION = "US"
_MAJOR_HOLIDAYS = ("New Year", "Memorial", "Independence Day", "Labor", "Thanksgiving", "Christmas")
_WEEKDAY_IDLENESS = np.array([0.05, 0.0, 0.0, 0.0, 0.1, 0.75, 1.0])


@dataclass(frozen=True)
class DemandCalendar:
    idleness: Floats
    """How much of business is shut: 0 in midweek, 1 on a Sunday."""
    darkness: Floats
    """1 at midwinter, -1 at midsummer."""
    years: Floats

    @classmethod
    def of(cls, dates: pd.DatetimeIndex) -> Self:
        names = {day: name for year in set(dates.year) for day, name in holidays_in(HOLIDAY_REGION, year).items()}
        holiday = np.array([_holiday_idleness(names.get(day)) for day in dates.date])
        return cls(
            idleness=np.maximum(_WEEKDAY_IDLENESS[dates.day_of_week], holiday),
            darkness=np.cos(2 * np.pi * (dates.day_of_year.to_numpy() + 10) / 365.25),
            years=np.arange(len(dates)) / 365.25,
        )


def _holiday_idleness(name: str | None) -> float:
    if name is None:
        return 0.0
    return 1.1 if name.startswith(_MAJOR_HOLIDAYS) else 0.2


def demand(rng: np.random.Generator, calendar: DemandCalendar, temperature: Floats, unmeasured: Floats) -> Floats:
    """Heating and cooling on top of a base load, times the calendar, growth and autocorrelated noise."""
    effective = _thermal_lag(temperature, inertia=rng.uniform(0.25, 0.5))
    heating = rng.uniform(0.008, 0.026) * _soft_hinge(rng.uniform(12, 15) - effective)
    cooling = rng.uniform(0.025, 0.05) * _soft_hinge(effective - rng.uniform(18, 20))
    business = 1 - rng.uniform(0.04, 0.16) * calendar.idleness
    slow = rng.uniform(0.01, 0.03) * calendar.darkness + rng.uniform(-0.005, 0.025) * calendar.years
    noise = 0.009 * unmeasured + rng.uniform(0.005, 0.011) * ar1_noise(rng, len(effective), 0.6)
    base = np.exp(rng.uniform(np.log(200), np.log(20_000)))
    # Load is harder to predict while it follows the weather.
    return np.asarray(base * (1 + heating + cooling) * business * np.exp(slow + noise * (1 + heating + 2 * cooling)))


def _thermal_lag(temperature: Floats, inertia: float) -> Floats:
    """The effective temperature: today's temperature blended with the days before."""
    return np.asarray(temperature[0] + lfilter([1 - inertia], [1, -inertia], temperature - temperature[0]))


def _soft_hinge(degrees: Floats) -> Floats:
    """Degree days with a rounded corner, since thermostats differ."""
    return 1.5 * np.logaddexp(0, degrees / 1.5)
