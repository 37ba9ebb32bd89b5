"""Temperature readings: refuse the impossible, fill the gaps, and find the unusual days."""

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
MIN_DAYS, MIN_SHARE = 14, 0.2
"""Load is related to temperature if it is known on this many days, and on this share of them."""
UNUSUAL_T = 4.0
SEARCH_T = 0.7 * UNUSUAL_T
"""The search is skipped, for speed, if no innovation is this large."""
SECOND_HARMONIC_DAYS = 300
SEASON_RIDGE = 0.5
MIN_SCALE, DEFAULT_SCALE, MIN_SCALE_DAYS = 0.5, 3.0, 5
"""Of the innovations, in °C. The default serves a series with no more than that many of them."""
SCALE_CLIP, SCALE_WINDOW = 4, 41
PERSISTENCE = np.array([0.9, -0.25, 0.1])
"""An autoregression that suits departures from the seasonal normal in any climate."""


class Weather:
    """A temperature series as a seasonal normal plus departures that last some days. `decided` days stay as given."""

    def __init__(self, readings: Floats, calendar: Calendar, decided: Mask | None = None) -> None:
        self.readings, self._calendar = readings, calendar
        self.decided = np.isfinite(readings) & (False if decided is None else decided)
        self.possible = ((readings >= COLDEST) & (readings <= HOTTEST)) | self.decided

    @property
    def usable(self) -> bool:
        """Whether there are enough readings to relate load to them."""
        return bool(self.possible.sum() >= max(MIN_DAYS, MIN_SHARE * len(self.readings)))

    def filled(self, wrong: Mask | None = None) -> Floats:
        """The readings, with estimates for the missing, impossible and `wrong` ones."""
        unknown = ~self.possible if wrong is None else ~self.possible | (wrong & ~self.decided)
        if not unknown.any():
            return self.readings
        estimate = self._normal + self._process.given(unknown).interpolate(self.readings - self._normal)
        return np.where(unknown, estimate, self.readings)

    @cached_property
    def unusual(self) -> list[OutlierSpan]:
        """Spans that leave and rejoin the days around them abruptly. Real weather does that too, now and then."""
        if self.possible.all() and not np.any(np.abs(self._shocks) > SEARCH_T * self._scale):
            return []
        found = search(self._process, np.where(self.possible, self.readings - self._normal, np.nan), UNUSUAL_T)
        return [span for span in found.candidates if span.shape == BLOCK or span.stop - span.start <= 2]

    @cached_property
    def _normal(self) -> Floats:
        harmonics = self._calendar.harmonics[:, : 4 if self.possible.sum() > SECOND_HARMONIC_DAYS else 2]
        seasons = np.column_stack([np.ones(len(self.readings)), harmonics])
        known = seasons[self.possible]
        ridge = np.diag([0.0, *[SEASON_RIDGE] * harmonics.shape[1]])
        normal: Floats = seasons @ np.linalg.solve(known.T @ known + ridge, known.T @ self.readings[self.possible])
        return normal

    @cached_property
    def _shocks(self) -> Floats:
        return innovations(np.where(self.possible, self.readings - self._normal, np.nan), PERSISTENCE)

    @cached_property
    def _scale(self) -> Floats:
        enough = np.isfinite(self._shocks).sum() > MIN_SCALE_DAYS
        typical = max(mad_scale(self._shocks), MIN_SCALE) if enough else DEFAULT_SCALE
        size = np.where(
            np.isnan(self._shocks), typical, np.minimum(np.abs(self._shocks), SCALE_CLIP * typical) / MEAN_SIZE
        )
        half = SCALE_WINDOW // 2
        return typical + np.convolve(size - typical, np.ones(SCALE_WINDOW) / SCALE_WINDOW)[half:-half] / 2

    @cached_property
    def _process(self) -> Autoregression:
        return Autoregression(PERSISTENCE, self._scale)
