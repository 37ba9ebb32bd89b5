"""Score a cohort's new days against its saved models, as arrays. On most nights that is all that a series needs.

A series whose new days are ordinary keeps its earlier verdicts. The others go through the whole procedure, with the
ordinary series' residuals as their neighbours'. If their trouble may be shared, the whole cohort does.
"""

from dataclasses import replace
from datetime import date

import numpy as np

from tsclean.arrays import Integers, Mask
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.episodes.explanations import fills
from tsclean.cleaning.episodes.explanations.delivery import MIN_SERIES
from tsclean.cleaning.episodes.table import LoadTable
from tsclean.cleaning.ordinary.days import LatestDays, NewDayEstimates, OrdinaryDays, ScoredSeries
from tsclean.cleaning.ordinary.scores import REST_DAYS, NewDayScores
from tsclean.cleaning.screens import MAX_READING
from tsclean.cleaning.series import CleanedSeries, Readings
from tsclean.cleaning.temperature.weather import COLDEST, HOTTEST
from tsclean.vocabulary import Kind, Method

MIN_SOUND_DAYS = 42
MAX_UNUSUAL_SHARE = 1 / 3
"""With more unusual series than this, the cohort may be in an event."""
_SCORED_METHODS = {Method.AUTO, Method.HYPOTHESIS, Method.CHEN_LIU, Method.BUI_JUN}
"""The others fit their model again on every night."""


def score_new_days(cohort: LatestDays) -> OrdinaryDays | None:
    """None if the cohort has to be cleaned as a whole. A series without new days is ordinary if it can be scored."""
    fewest = (1 - MAX_UNUSUAL_SHARE) * len(cohort.series)
    allowed = np.array([_may_be_ordinary(cohort, each) for each in cohort.series]) | ~cohort.is_new.any(axis=1)
    if allowed.sum() < fewest:
        return None
    rows, saved = _with_suitable_models(cohort)
    if len(rows) < fewest:
        return None
    days = cohort.only(rows)
    scores = NewDayScores(days, saved)
    passed = (scores.are_ordinary() & (allowed & ~_has_unmeasured_days(cohort))[rows]) | ~days.is_new.any(axis=1)
    # A live series that could not be scored may have left its model on any day.
    unscored = np.count_nonzero(np.delete(np.abs(cohort.load[:, -1]) > 0, rows))
    if passed.sum() < fewest or scores.departures()[~passed].sum(axis=0).max() + unscored >= MIN_SERIES:
        return None
    estimates = {
        row: own
        for row, by_auto in enumerate(scores.estimates())
        if passed[row] and (own := _by_own_methods(days, row, saved[row], by_auto))
    }
    ordinary = np.array(list(estimates), int)
    if len(ordinary) < fewest or _in_shared_episode(cohort, np.delete(np.arange(len(allowed)), rows[ordinary])):
        return None
    expected, margins, fits = zip(*estimates.values(), strict=True)
    return OrdinaryDays(scores.as_neighbours(ordinary), np.concatenate(expected), np.concatenate(margins), fits)


def with_settled_events(result: CleanedSeries, first_open: date) -> CleanedSeries:
    """The result of cleaning a part of a cohort, which cannot find the cohort's earlier events again."""
    kept = [each for each in result.readings.episodes if each.kind is Kind.EVENT]
    kept += [each for each in result.episodes if each.kind is not Kind.EVENT or (each.last or date.max) >= first_open]
    return replace(result, episodes=tuple(sorted(kept, key=lambda each: (each.first, each.id))))


def _with_suitable_models(cohort: LatestDays) -> tuple[Integers, list[AutoModel]]:
    """The rows of the series whose saved model can be applied to these days, and the models."""
    in_range = (cohort.temperature >= COLDEST) & (cohort.temperature <= HOTTEST)
    has_weather, lacks_weather = (in_range | ~cohort.is_own).min(axis=1), np.isnan(cohort.temperature).min(axis=1)
    is_long = np.count_nonzero(cohort.is_sound & (cohort.load > 0), axis=1) >= MIN_SOUND_DAYS
    is_positive = ~(cohort.is_sound & (cohort.load <= 0)).max(axis=1)
    models = {
        row: saved
        for row, each in enumerate(cohort.series)
        if is_long[row] and (saved := AutoModel.read(each.model))
        if (has_weather if saved.design.knots else lacks_weather)[row] and (is_positive[row] or not saved.scale.log)
        if saved.design.suits_days(cohort.calendar_of(each), each.regressors)
    }
    return np.array(list(models), int), list(models.values())


def _may_be_ordinary(cohort: LatestDays, series: ScoredSeries) -> bool:
    """Whether nothing that is known of the series asks for the whole procedure every night."""
    name, settings = series.series_id, series.settings
    return bool(
        _SCORED_METHODS.issuperset((settings.method, *settings.second_opinions))
        and not (settings.retired_on or cohort.calendar_of(series).years_without_holidays)
        and not any(name in (each.series or [name]) for each in settings.changes)
        and all(episode.last for episode in series.episodes)
    )


def _by_own_methods(days: LatestDays, row: int, saved: AutoModel, by_auto: NewDayEstimates) -> NewDayEstimates | None:
    settings = days.series[row].settings
    if (settings.method is Method.AUTO and not settings.second_opinions) or not len(by_auto.expected):
        return by_auto
    from tsclean.cleaning.ordinary.published_methods import passed_by_methods  # slow to import, and seldom needed

    return passed_by_methods(days, row, saved, by_auto)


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


def _in_shared_episode(cohort: LatestDays, rows: Integers) -> bool:
    """Whether one of these series has unsettled days in an episode with others."""
    return any(
        (len(episode.series) > 1 or episode.kind is Kind.EVENT)
        and (episode.last or date.max) >= cohort.first_of(cohort.is_open[row])
        for row in rows.tolist()
        for episode in cohort.series[row].episodes
    )
