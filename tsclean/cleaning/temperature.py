"""Temperature readings: refuse the impossible, fill the gaps, and name the days that look odd."""

from functools import cached_property

import numpy as np

from tsclean.arima.banded import Autoregression, innovations
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.auto.noise import MEAN_SIZE
from tsclean.cleaning.auto.search import BLOCK, OutlierSpan, search
from tsclean.cleaning.calendar import Calendar
from tsclean.methods.extremes import mad_scale

COLDEST, HOTTEST = -70.0, 50.0
"""Daily means in °C, beyond any on record where people live."""
FEWEST_DAYS = 14
ODD = 4.0
PERSISTENCE = np.array([0.9, -0.25, 0.1])
"""An autoregression that suits departures from the seasonal normal in any climate."""


class Weather:
    """A temperature series as a seasonal normal plus departures that last some days."""

    def __init__(self, readings: Floats, calendar: Calendar) -> None:
        self.readings, self._calendar = readings, calendar
        self.possible = (readings >= COLDEST) & (readings <= HOTTEST)

    @property
    def usable(self) -> bool:
        """Whether there are enough readings to relate load to them."""
        return bool(self.possible.sum() >= max(FEWEST_DAYS, 0.2 * len(self.readings)))

    def filled(self, wrong: Mask | None = None) -> Floats:
        """The readings, with estimates for the missing, impossible and `wrong` ones."""
        unknown = ~self.possible if wrong is None else ~self.possible | wrong
        if not unknown.any():
            return self.readings
        estimate = self._normal + self._process.given(unknown).interpolate(self.readings - self._normal)
        return np.where(unknown, estimate, self.readings)

    @cached_property
    def odd(self) -> list[OutlierSpan]:
        """Runs that leave and rejoin the days around them abruptly. Real weather does that too, now and then."""
        if self.possible.all() and not np.any(np.abs(self._shocks) > 0.7 * ODD * self._scale):
            return []
        found = search(self._process, np.where(self.possible, self.readings - self._normal, np.nan), ODD)
        return [odd for odd in found.candidates if odd.shape == BLOCK or odd.stop - odd.start <= 2]

    @cached_property
    def _normal(self) -> Floats:
        harmonics = self._calendar.harmonics[:, : 4 if self.possible.sum() > 300 else 2]
        seasons = np.column_stack([np.ones(len(self.readings)), harmonics])
        known = seasons[self.possible]
        ridge = np.diag([0.0, *[0.5] * harmonics.shape[1]])
        normal: Floats = seasons @ np.linalg.solve(known.T @ known + ridge, known.T @ self.readings[self.possible])
        return normal

    @cached_property
    def _shocks(self) -> Floats:
        return innovations(np.where(self.possible, self.readings - self._normal, np.nan), PERSISTENCE)

    @cached_property
    def _scale(self) -> Floats:
        typical = max(mad_scale(self._shocks), 0.5) if np.isfinite(self._shocks).sum() > 5 else 3.0
        size = np.where(np.isnan(self._shocks), typical, np.minimum(np.abs(self._shocks), 4 * typical) / MEAN_SIZE)
        return typical + np.convolve(size - typical, np.ones(41) / 41)[20:-20] / 2

    @cached_property
    def _process(self) -> Autoregression:
        return Autoregression(PERSISTENCE, self._scale)
