"""What goes into the scoring of a cohort's new days, and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple, Self

from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.calendar import Calendar, calendar_for
from tsclean.cleaning.series import FitSummary, RestOfCohort, SavedModel
from tsclean.episode import Episode
from tsclean.settings import CleaningSettings


class ScoredSeries(NamedTuple):
    series_id: str
    settings: CleaningSettings
    model: SavedModel | None
    """None also if more has changed than its new days. Such a series is not ordinary."""
    episodes: tuple[Episode, ...]
    regressors: Mapping[str, Floats]


@dataclass(frozen=True)
class LatestDays:
    """A cohort's days from `start` on. Each array has a row for each of the `series`."""

    start: date
    series: Sequence[ScoredSeries]
    load: Floats
    """As it was read."""
    temperature: Floats
    """As it was published, and on the new days as it was read."""
    is_own: Mask
    """From the series' first day to its last."""
    is_new: Mask
    is_open: Mask
    """New or provisional."""
    is_sound: Mask
    """Published as it was read, without a finding."""

    def only(self, rows: Integers) -> Self:
        masks = self.is_own, self.is_new, self.is_open, self.is_sound
        series = [self.series[row] for row in rows.tolist()]
        return type(self)(self.start, series, self.load[rows], self.temperature[rows], *(each[rows] for each in masks))

    def calendar_of(self, series: ScoredSeries) -> Calendar:
        return calendar_for(self.start, self.load.shape[1], series.settings.holidays)

    def first_of(self, days: Mask) -> date:
        """The first of these days, or the day after all if there is none."""
        return self.start + timedelta(days=int(days.argmax()) if days.any() else len(days))


class NewDayEstimates(NamedTuple):
    """What one series' model expects of its new days."""

    expected: Floats
    expected_margin: Floats
    fit: FitSummary


class OrdinaryDays(NamedTuple):
    """The ordinary series of a cohort, in the order of `rest.names`."""

    rest: RestOfCohort
    expected: Floats
    """Of all their new days, one series after the other."""
    expected_margin: Floats
    fits: Sequence[FitSummary]
