"""Score a cohort's new days against its saved models, as arrays. On most nights that is all that a series needs.

A series whose new days are ordinary keeps its earlier verdicts. The others go through the whole procedure, with the
ordinary series' residuals as their neighbours'. If their trouble may be shared, the whole cohort does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple, Self

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.auto import procedure
from tsclean.cleaning.auto.load_model import MIN_RELATIVE_BASE, exclusion_threshold
from tsclean.cleaning.auto.neighbours import MODEL_ERROR
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.auto.stacked import StackedFit, StackedModels
from tsclean.cleaning.calendar import Calendar, calendar_for
from tsclean.cleaning.episodes.explanations import fills
from tsclean.cleaning.episodes.explanations.delivery import MIN_SERIES
from tsclean.cleaning.episodes.table import LoadTable
from tsclean.cleaning.policy import DAY_SHARE
from tsclean.cleaning.screens import MAX_READING, NEAR_ZERO
from tsclean.cleaning.series import CleanedSeries, FitSummary, Readings, RestOfCohort, SavedModel
from tsclean.cleaning.spans import lagged
from tsclean.cleaning.tail import false_alarm_rate
from tsclean.cleaning.temperature.units import MIN_JUMP
from tsclean.cleaning.temperature.weather import COLDEST, HOTTEST
from tsclean.episode import Episode
from tsclean.filler_codes import is_code
from tsclean.settings import CleaningSettings
from tsclean.vocabulary import Kind, Method

ORDINARY_T = 3.0
"""The largest t statistic of an ordinary day, and of the mean of the days up to it. A light tail can lower it."""
MEAN_DAYS = 14
"""The longest such mean."""
REST_DAYS = 3
"""After a finding, so many days go through the whole procedure, since they may still change its verdict."""
MIN_SOUND_DAYS = 42
MAX_UNUSUAL_SHARE = 1 / 3
"""With more unusual series than this, the cohort may be in an event."""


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
        arrays = {name: values[rows] for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        return replace(self, series=[self.series[row] for row in rows.tolist()], **arrays)


class OrdinaryDays(NamedTuple):
    """The ordinary series of a cohort, in the order of `rest.names`."""

    rest: RestOfCohort
    expected: Floats
    """Of all their new days, one series after the other."""
    expected_margin: Floats
    fits: Sequence[FitSummary]


def score_new_days(cohort: LatestDays) -> OrdinaryDays | None:
    """None if the cohort has to be cleaned as a whole."""
    rows, saved = _with_suitable_models(cohort)
    if not len(rows) or len(rows) < (1 - MAX_UNUSUAL_SHARE) * len(cohort.series):
        return None
    scores = _Scores(cohort.only(rows), saved)
    is_ordinary = scores.are_ordinary() & ~_has_unmeasured_days(cohort)[rows]
    unusual = np.ones(len(cohort.series), bool)
    unusual[rows[is_ordinary]] = False
    if unusual.mean() > MAX_UNUSUAL_SHARE or _in_shared_episode(cohort.only(np.flatnonzero(unusual))):
        return None
    # A live series that could not be scored may have left its model on any day.
    unscored = np.count_nonzero(np.delete(np.abs(cohort.load[:, -1]) > 0, rows))
    if scores.departures()[~is_ordinary].sum(axis=0).max() + unscored >= MIN_SERIES:
        return None
    return scores.result(np.flatnonzero(is_ordinary))


def with_settled_events(result: CleanedSeries, first_open: date) -> CleanedSeries:
    """The result of cleaning a part of a cohort, which cannot find the cohort's earlier events again."""
    kept = [each for each in result.readings.episodes if each.kind is Kind.EVENT]
    kept += [each for each in result.episodes if each.kind is not Kind.EVENT or (each.last or date.max) >= first_open]
    return replace(result, episodes=tuple(sorted(kept, key=lambda each: (each.first, each.id))))


def _with_suitable_models(cohort: LatestDays) -> tuple[Integers, list[AutoModel]]:
    """The rows of the series whose saved model can be applied to these days, and the models."""
    in_range = (cohort.temperature >= COLDEST) & (cohort.temperature <= HOTTEST)
    has_weather, lacks_weather = (in_range | ~cohort.is_own).all(axis=1), np.isnan(cohort.temperature).all(axis=1)
    is_long = np.count_nonzero(cohort.is_sound & (cohort.load > 0), axis=1) >= MIN_SOUND_DAYS
    is_positive = ~(cohort.is_sound & (cohort.load <= 0)).any(axis=1)
    models = {
        row: saved
        for row, each in enumerate(cohort.series)
        if is_long[row] and (saved := AutoModel.read(each.model))
        if (has_weather if saved.design.knots else lacks_weather)[row] and (is_positive[row] or not saved.scale.log)
        if saved.design.suits_days(_calendar(cohort, each), each.regressors)
    }
    return np.array(list(models), int), list(models.values())


class _Scores:
    """The models on the sound published days and the new ones. A new outlier keeps all new days out of the fit."""

    def __init__(self, days: LatestDays, saved: Sequence[AutoModel]) -> None:
        self._days, self._saved = days, saved
        self._calendars = [_calendar(days, each) for each in days.series]
        self._unit, self._is_log = (
            np.array([[getattr(each.scale, name)] for each in saved]) for name in ("unit", "log")
        )
        is_live = (days.load > NEAR_ZERO * np.array([[each.habits.usual] for each in saved])) & (
            days.load < MAX_READING
        )
        values = np.where(days.is_sound | (days.is_new & is_live), days.load, np.nan) / self._unit
        np.log(values, out=values, where=self._is_log)
        models = StackedModels([each.series_id for each in days.series], saved, self._calendars)
        self._own = models.on_own_terms(values, _continued(days), [each.regressors for each in days.series])
        self._residuals = values - self._own.mean
        threshold = np.array([[exclusion_threshold(each.settings.sensitivity)] for each in days.series])
        outlying = days.is_new & (np.abs(self._own.standardised_innovations) > threshold)
        self._missing = np.isnan(values) | (days.is_new & outlying.any(axis=1, keepdims=True))
        self._shared = models.on_neighbours(self._own, self._residuals, self._missing, days.is_own)

    def are_ordinary(self) -> Mask:
        """Which series have no new days, or new days that pass the screens and both models."""
        days = self._days
        first = int(days.is_new.any(axis=0).argmax())
        repeated = np.zeros(days.load.shape, bool)
        for day in range(max(first, 1), days.load.shape[1]):
            repeated[:, day] = (days.load[:, max(first - 1, 0) : day] == days.load[:, day, None]).any(axis=1)
        jumps = np.abs(days.temperature - lagged(days.temperature)) >= MIN_JUMP
        unsound = np.logical_or.reduce([lagged(self._missing, lag) for lag in range(REST_DAYS + 1)])
        fails = (days.is_new & (repeated | jumps | unsound)).any(axis=1)
        fails |= (days.is_new[:, first:] & is_code(days.load[:, first:])).any(axis=1)
        allowed = np.array([*map(_settings_allow, days.series, self._calendars)])
        passes = allowed & ~fails & (self._largest_statistics(first) <= self._limits()) & ~self._may_be_stale()
        return np.asarray(passes | ~days.is_new.any(axis=1))

    def departures(self) -> Mask:
        """The first day of each unsettled span of readings that are unsound or far from the series' own model."""
        away = ((np.abs(self._own.standardised_innovations) > ORDINARY_T) | self._missing) & ~np.isnan(self._days.load)
        return np.asarray(away & ~lagged(away) & self._days.is_open)

    def result(self, rows: Integers) -> OrdinaryDays:
        days, own, shared = (
            self._days.only(rows),
            *(StackedFit(*(x[rows] for x in fit)) for fit in (self._own, self._shared)),
        )
        residuals, missing = self._residuals[rows], self._missing[rows]
        expected, variance, precision = (x[days.is_new] for x in shared.leave_one_out(residuals - shared.mean, missing))
        owner, margin = rows[days.is_new.nonzero()[0]], procedure.margin_of(variance, precision)
        values = (own.mean + shared.mean)[days.is_new] + expected + np.array([[0], [-1], [1]]) * margin
        middle, lower, upper = self._unit[owner, 0] * np.exp(values, out=values, where=self._is_log[owner, 0])
        fits = [
            procedure.summary_of(model, len(model.shifts_within(days.start, len(innovations))), innovations)
            for model, innovations in zip(
                (self._saved[row] for row in rows), shared.standardised_innovations, strict=True
            )
        ]
        names, first_open = (
            [each.series_id for each in days.series],
            _first_open_day(days.start, days.is_open.any(axis=0)),
        )
        rest = RestOfCohort(names, days.start, first_open, residuals, missing, days.is_own, own.ar, own.scale)
        return OrdinaryDays(rest, middle, (upper - lower) / 2, fits)

    def _largest_statistics(self, first: int) -> Floats:
        """Of each new day, and of the means of up to `MEAN_DAYS` days that end on it. No new day is before `first`."""
        error = MODEL_ERROR * np.where(self._is_log, 1, np.maximum(np.abs(self._own.mean), MIN_RELATIVE_BASE))
        start, scale = max(first - MEAN_DAYS, 0), self._shared.scale
        statistics = (self._shared.standardised_innovations * scale / np.hypot(scale, error))[:, start:]
        largest = np.zeros(len(statistics))
        for day in range(first - start, statistics.shape[1]):
            sums = statistics[:, day::-1][:, :MEAN_DAYS].cumsum(axis=1)
            means = np.abs(sums / np.sqrt(np.arange(1, sums.shape[1] + 1))).max(axis=1)
            largest = np.maximum(largest, means * self._days.is_new[:, start + day])
        return largest

    def _limits(self) -> Floats:
        return np.array(
            [
                min(
                    ORDINARY_T / max(1, sensitivity),
                    saved.calibration.tail.threshold(false_alarm_rate(sensitivity), DAY_SHARE),
                )
                for saved, sensitivity in zip(
                    self._saved, (each.settings.sensitivity for each in self._days.series), strict=True
                )
            ]
        )

    def _may_be_stale(self) -> Mask:
        """Half of the latest days are as far out as the median of a stale model. The whole procedure then decides."""
        typical = np.array([[each.own.noise.typical] for each in self._saved])
        sizes = np.abs(self._own.standardised_innovations * self._own.scale / typical)
        is_latest = (sizes[:, ::-1] != 0).cumsum(axis=1)[:, ::-1] <= procedure.RECENT_DAYS
        fitted = np.array([[(each.last_day - self._days.start).days] for each in self._saved])
        far = is_latest & (np.arange(sizes.shape[1]) > fitted) & (sizes > procedure.STALE_INNOVATION)
        return np.asarray(2 * far.sum(axis=1) >= procedure.RECENT_DAYS)


def _calendar(days: LatestDays, series: ScoredSeries) -> Calendar:
    return calendar_for(days.start, days.load.shape[1], series.settings.holidays)


def _continued(days: LatestDays) -> Floats:
    """The temperature, with that of each series' first and last day on the days before and after them."""
    if days.is_own.all():
        return days.temperature
    first = days.is_own.argmax(axis=1)[:, None]
    places = np.arange(days.is_own.shape[1]).clip(first, first + days.is_own.sum(axis=1, keepdims=True) - 1)
    return np.take_along_axis(days.temperature, places, axis=1)


def _settings_allow(series: ScoredSeries, calendar: Calendar) -> bool:
    """Whether nothing that is known of the series asks for the whole procedure every night."""
    name, settings = series.series_id, series.settings
    return bool(
        settings.method is Method.AUTO
        and not (settings.second_opinions or settings.retired_on or calendar.years_without_holidays)
        and not any(name in (each.series or [name]) for each in settings.changes)
        and all(episode.last for episode in series.episodes)
    )


def _has_unmeasured_days(cohort: LatestDays) -> Mask:
    """The series whose new or latest days are a line, a copy or a ceiling. No statistic shows those."""
    loads = np.where(np.abs(cohort.load) < MAX_READING, cohort.load, np.nan)
    readings = {
        each.series_id: Readings(each.series_id, cohort.start, load, settings=each.settings)
        for each, load in zip(cohort.series, loads, strict=True)
    }
    table = LoadTable(cohort.start, readings, {name: each.load for name, each in readings.items()})
    rows, found = {name: row for row, name in enumerate(readings)}, np.zeros(len(loads), bool)
    for name, episode in fills.find(table):
        span = table.span(name, episode)
        found[rows[name]] |= cohort.is_new[rows[name], span.start : span.stop + REST_DAYS].any()
    return found


def _in_shared_episode(unusual: LatestDays) -> bool:
    """Whether one of the series has unsettled days in an episode with others."""
    return any(
        (len(episode.series) > 1 or episode.kind is Kind.EVENT)
        and (episode.last or date.max) >= _first_open_day(unusual.start, is_open)
        for each, is_open in zip(unusual.series, unusual.is_open, strict=True)
        for episode in each.episodes
    )


def _first_open_day(start: date, is_open: Mask) -> date:
    return start + timedelta(days=int(is_open.argmax()) if is_open.any() else len(is_open))
