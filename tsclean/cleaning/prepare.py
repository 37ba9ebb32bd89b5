"""Screen a series and fill its temperature, so that it can be modelled."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from tsclean.arrays import Mask
from tsclean.cleaning.assessment import Screened
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.calendar import calendar_for
from tsclean.cleaning.screens import Screening, screen
from tsclean.cleaning.screens.habits import unread_days
from tsclean.cleaning.series import Readings
from tsclean.cleaning.temperature.units import Converted, to_celsius
from tsclean.cleaning.temperature.weather import Weather
from tsclean.regions import holidays_label
from tsclean.vocabulary import Kind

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
    converted: Converted | None
    """The temperature in °C, if there is one."""
    unread: Mask
    """Blank days that the source never gives. They are no gaps."""

    @property
    def sound(self) -> int:
        return int(np.isfinite(self.series.load).sum())

    @property
    def caveat(self) -> str:
        """A note for the series table on a series that can be cleaned, or an empty string."""
        readings, settings, notes = self.series.readings, self.series.readings.settings, []
        if settings.retired_on:
            notes.append(f"The series was retired on {settings.retired_on}.")
        if readings.temperature is not None and self.weather is None:
            notes.append("Too few days have a temperature, so the model does without.")
        if years := calendar_for(readings.start, len(readings.load), settings.holidays).years_without_holidays:
            listed = ", ".join(map(str, years))
            region = holidays_label(settings.holidays or "")
            notes.append(f"No holidays are known for {region} in {listed}, so one may be taken for a fault.")
        return " ".join(notes)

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

    saved, calendar = _saved_model(readings), calendar_for(readings.start, len(load), settings.holidays)
    screening = screen(
        load,
        max_gap_days=settings.max_gap_days,
        calendar=calendar,
        exports=settings.exports,
        habits=saved.habits if saved else None,
        known_dead=_known_dead(readings),
    )
    screening.kinds[protected & (screening.kinds != Kind.INACTIVE)] = None
    screening.kinds[marked] = Kind.DECISION

    converted = None if readings.temperature is None else to_celsius(readings, calendar, saved.records if saved else ())
    weather = Weather(converted.celsius, calendar, readings.temperature_decided) if converted else None
    weather = weather if weather and weather.usable else None
    temperature, filled = (weather.filled(), ~weather.possible) if weather else (None, np.zeros(len(load), dtype=bool))
    series = Screened(readings, screening.load, temperature, filled, screening.habits)
    return Prepared(series, screening, weather, saved, protected, converted, unread_days(readings.load, calendar))


def _saved_model(readings: Readings) -> AutoModel | None:
    saved = AutoModel.read(readings.model)
    return saved if saved and readings.settings.exports in (None, saved.habits.exports) else None


def _known_dead(readings: Readings) -> Mask:
    """The first `max_gap_days` of each span of zeros that an earlier night estimated."""
    dead = np.zeros(len(readings.load), dtype=bool)
    for episode in readings.episodes:
        if episode.kind is Kind.ZERO_RUN:
            start = (episode.first - readings.start).days
            days = min(readings.settings.max_gap_days, ((episode.last or date.max) - episode.first).days + 1)
            dead[max(0, start) : max(0, start + days)] = True
    return dead
