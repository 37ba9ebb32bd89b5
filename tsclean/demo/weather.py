"""A region's daily weather, and the part of its load that all its series share."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tsclean.arrays import Floats

HEAT_WAVE = np.array([2.0, 5.0, 7.5, 8.5, 8.0, 4.0])
"""Degrees above the season's normal, day by day."""


def ar1_noise(rng: np.random.Generator, days: int, autocorrelation: float) -> Floats:
    """An AR(1) process of unit variance."""
    shocks = rng.standard_normal(days)
    shocks[1:] *= np.sqrt(1 - autocorrelation**2)
    return np.asarray(lfilter([1.0], [1.0, -autocorrelation], shocks))


@dataclass(frozen=True)
class RegionalWeather:
    temperature: Floats
    """Daily mean in °C."""
    unmeasured: Floats
    """Cloud, wind and humidity, of unit variance: they move every load in the region, and no input records them."""
    heat_wave: slice | None

    @classmethod
    def draw(cls, rng: np.random.Generator, dates: pd.DatetimeIndex) -> Self:
        """Seasons, fronts that are stronger in winter, and a heat wave in the last July if the dates hold one."""
        winter = np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 18) / 365.25)
        normal = rng.uniform(10, 17) - rng.uniform(9, 12) * winter
        temperature = normal + (2.9 + 0.9 * winter) * ar1_noise(rng, len(dates), 0.7)
        heat_wave = _last_july(dates, day=int(rng.integers(10, 24)))
        if heat_wave:
            temperature[heat_wave] = normal[heat_wave] + HEAT_WAVE
        return cls(temperature, ar1_noise(rng, len(dates), 0.4), heat_wave)


def _last_july(dates: pd.DatetimeIndex, day: int) -> slice | None:
    starts = np.flatnonzero((dates.month == 7) & (dates.day == day))
    starts = starts[starts + len(HEAT_WAVE) <= len(dates)]
    return slice(int(starts[-1]), int(starts[-1]) + len(HEAT_WAVE)) if len(starts) else None
