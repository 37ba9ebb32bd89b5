"""Screen a series and fill its temperature, so that it can be modelled."""

from dataclasses import dataclass

import numpy as np

from tsclean.arrays import Mask
from tsclean.cleaning.assessment import Screened
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.calendar import calendar_for
from tsclean.cleaning.screens import Screening, screen
from tsclean.cleaning.series import Readings
from tsclean.cleaning.temperature import Weather
from tsclean.vocabulary import Kind, Method

MIN_DAYS = 21
"""Three of each weekday."""


@dataclass(frozen=True)
class Prepared:
    series: Screened
    screening: Screening
    weather: Weather | None
    saved: AutoModel | None
    protected: Mask
    """Days that cleaning must not change: decided, in a declared event, or after the series' retirement."""

    @property
    def sound(self) -> int:
        return int(np.isfinite(self.series.load).sum())

    @property
    def caveat(self) -> str:
        """A note for the series table on a series that can be cleaned, or an empty string."""
        readings = self.series.readings
        if readings.temperature is not None and self.weather is None:
            return "Too few days have a temperature, so the model does without."
        return f"The series was retired on {readings.settings.retired_on}." if readings.settings.retired_on else ""

    @property
    def obstacle(self) -> str:
        """Why no model can be fitted, if so."""
        if not self.sound:
            return self.caveat if self.series.readings.settings.retired_on else "No reading comes from a live meter."
        if self.screening.obstacle:
            return self.screening.obstacle
        if self.sound < MIN_DAYS:
            return f"A model needs {MIN_DAYS} sound readings, and the series has {self.sound}."
        return ""


def prepare(readings: Readings) -> Prepared:
    settings, load = readings.settings, readings.load.astype(np.float64)
    unjudged = np.zeros(len(load), dtype=bool) if readings.events is None else readings.events.copy()
    if settings.retired_on is not None:
        unjudged[max(0, (settings.retired_on - readings.start).days) :] = True
    decided = np.zeros(len(load), dtype=bool) if readings.decided is None else np.isfinite(readings.decided)
    if readings.decided is not None:
        load[decided] = readings.decided[decided]
    protected = (unjudged & ~np.isinf(load)) | decided
    marked = np.zeros(len(load), dtype=bool) if readings.faults is None else readings.faults & ~protected
    load[marked | (protected & unjudged)] = np.nan

    saved = AutoModel.read(readings.model) if settings.method is Method.AUTO else None
    usual, positive = (saved.scale.unit, saved.positive) if saved else (None, None)
    calendar = calendar_for(readings.start, len(load), settings.holidays)
    holidays = calendar.holiday > 0
    screening = screen(load, max_gap_days=settings.max_gap_days, holidays=holidays, usual=usual, positive=positive)
    screening.kinds[protected & (screening.kinds != Kind.INACTIVE)] = None
    screening.kinds[marked] = Kind.DECISION

    weather = (
        None if readings.temperature is None else Weather(readings.temperature, calendar, readings.temperature_decided)
    )
    weather = weather if weather and weather.usable else None
    temperature, filled = (weather.filled(), ~weather.possible) if weather else (None, np.zeros(len(load), dtype=bool))
    series = Screened(readings, screening.load, temperature, filled, screening.positive)
    return Prepared(series, screening, weather, saved, protected)
