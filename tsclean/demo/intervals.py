"""Generated readings shorter than a day, without faults."""

import numpy as np
import pandas as pd

from tsclean.arrays import Floats
from tsclean.demo.demand import DemandCalendar, demand
from tsclean.demo.weather import RegionalWeather, ar1_noise

_DAILY_SWING = 4.0
"""Degrees from the day's mean temperature to that of the afternoon."""


def generate_intervals(series: int, days: int, minutes: int = 60, seed: int = 0) -> pd.DataFrame:
    """`series_id`, `timestamp`, `load` and `temperature` of one region's feeders, from 2023 on."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2023-01-01", periods=days)
    weather, calendar = RegionalWeather.draw(rng, dates), DemandCalendar.of(dates)
    stamps = pd.date_range(dates[0], periods=days * 1440 // minutes, freq=f"{minutes}min")
    time, persistence = (np.arange(len(stamps)) + 0.5) * minutes / 1440, 0.85 ** (minutes / 60)

    def smooth(daily: Floats) -> Floats:
        return np.asarray(np.interp(time, np.arange(days) + 0.5, daily))

    temperature = smooth(weather.temperature) + _DAILY_SWING * np.cos(2 * np.pi * (time - 0.63))
    shared, parts = ar1_noise(rng, len(time), persistence), []
    for number in range(series):
        level = smooth(demand(rng, calendar, weather.temperature, weather.unmeasured)) * minutes / 1440
        swing = rng.uniform(0.15, 0.3) * (1 - 0.3 * smooth(calendar.idleness))
        shape = swing * np.cos(2 * np.pi * (time - rng.uniform(0.55, 0.7))) + 0.07 * np.cos(4 * np.pi * (time - 0.33))
        noise = 0.02 * shared + 0.012 * ar1_noise(rng, len(time), persistence) + rng.normal(0, 0.004, len(time))
        columns = {"timestamp": stamps, "load": level * np.exp(shape + noise), "temperature": temperature}
        parts.append(pd.DataFrame({"series_id": f"feeder-{number:04}"} | columns))
    return pd.concat(parts, ignore_index=True)
