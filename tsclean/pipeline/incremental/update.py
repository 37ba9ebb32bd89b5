"""Update one cohort, for the nightly run and for `Stream`: clean the new days, and refit the models that are due."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from tsclean.cleaning import CONTEXT_DAYS, QUALITIES, CleanedSeries, Readings, SavedModel
from tsclean.cleaning.series import PublishedDays
from tsclean.config import NightSettings
from tsclean.episode import Episode
from tsclean.pipeline.daily import day_number, day_of
from tsclean.pipeline.incremental.merge import SeriesUpdate
from tsclean.pipeline.incremental.revise import Revision, revise
from tsclean.pipeline.workers import Cleaner
from tsclean.vocabulary import Method, Outcome, Quality

FIT_DAYS = 1096
"""A refit learns from the last three years, so that its cost does not grow with the history."""

_MAX_REWRITTEN_DAYS = 30
"""A model is refitted when the source has corrected or prepended more days than this."""
_MAX_LOOKBACK_DAYS = 400
_REFIT_GROWTH = 1.25
"""A young series is refitted whenever it has grown by a quarter, however soon that is."""
_ACTUAL = QUALITIES.index(Quality.ACTUAL)

Updates = Mapping[str, SeriesUpdate]
Models = Mapping[str, SavedModel | None]
Episodes = Mapping[str, tuple[Episode, ...]]


def update_cohort(
    cohort: Updates,
    usable: Collection[str],
    clean: Cleaner,
    night: NightSettings,
    turn: int,
    read_since: Callable[[list[str], date], Updates] = lambda *_: {},
) -> list[Revision]:
    """Revise those of `usable` that have something new. The other series only serve as neighbours.

    A cohort's routine refit comes `turn` days before that of cohort 0, which spreads the refits over the nights.
    `read_since` gives the updates of some series with their history from a date on, if the latest days are not enough.
    """
    updates = dict(cohort)
    if not (due := _due(updates, usable)):
        return []

    def cleaned(models: Models, found: Episodes, *, fitting: bool) -> dict[str, CleanedSeries]:
        starts = _starts(updates, due, models, fitting=fitting)
        if short := [name for name, start in starts.items() if max(start, updates[name].origin) < updates[name].first]:
            earliest = max(min(starts[name] for name in short), min(updates[name].origin for name in short))
            updates.update(read_since(short, day_of(earliest)))
            starts = _starts(updates, due, models, fitting=fitting)
        inputs = [
            _since(updates[name], starts[name], model, found.get(name, updates[name].episodes))
            for name, model in models.items()
        ]
        if not fitting:
            inputs = [_with_published(each, updates[each.series_id], night.settling_days, turn) for each in inputs]
        return dict(zip(models, clean(inputs), strict=True))

    models = {name: update.published.model if update.suits_model else None for name, update in updates.items()}
    to_fit = [name for name in due if _needs_fit(updates[name], night.refit_days, turn)]
    models |= dict.fromkeys(to_fit)
    results = cleaned(models, {}, fitting=bool(to_fit))
    if not to_fit and any(models[name] is None and results[name].model is not None for name in due):
        # A series that had no model, such as a meter that was dead, has got one. It has yet to find its neighbours.
        results = cleaned(models, {}, fitting=True)
    if stale := [name for name in due if _model_is_stale(updates[name], results[name])]:
        # Between routine refits a series keeps its neighbours, so the rest of the cohort is not cleaned again.
        partners = {other for name in stale for each in results[name].episodes for other in each.series}
        involved = {*stale, *partners, *(other for name in stale for other in results[name].fit.neighbours)}
        # An episode that showed in the whole cohort may not show among these few.
        found = {name: result.episodes for name, result in results.items() if result.outcome == Outcome.CLEANED}
        few = {name: None if name in stale else model for name, model in models.items() if name in involved}
        refitted = cleaned(few, found, fitting=True)
        results |= {name: refitted[name] for name in stale}
    return [revise(updates[name], results[name], night.settling_days) for name in due]


def _due(updates: Updates, usable: Collection[str]) -> list[str]:
    """The series that have something new, and their partners in open episodes."""
    due = {name for name, update in updates.items() if name in usable and (update.full or update.differs)}
    partners = {
        other
        for name in due
        for episode in updates[name].published.episodes
        if episode.is_open(day_of(updates[name].last))
        for other in episode.series
    }
    return [name for name in updates if name in due or (name in partners and name in usable)]


def _needs_fit(update: SeriesUpdate, refit_days: int, turn: int) -> bool:
    if update.full or update.published.digests.fitted_through is None or not update.suits_model:
        return True
    if update.published.model is None and update.readings.settings.method is not Method.AUTO:
        return True
    if len(update.episodes) < len(update.published.episodes):
        return True
    fitted = day_number(update.published.digests.fitted_through)
    rewritten = update.resent | update.temperature_corrected
    if update.intervals:
        rewritten = rewritten | (update.intervals.unpublished & update.known)
    return bool(
        _begins_period(fitted, update.last, refit_days, turn)
        or update.last - update.origin >= _REFIT_GROWTH * (fitted - update.origin)
        or np.count_nonzero(rewritten) + update.published.first - update.first > _MAX_REWRITTEN_DAYS
    )


def _model_is_stale(update: SeriesUpdate, result: CleanedSeries) -> bool:
    """Whether a saved model reported a reason to refit, could not clean, or had learnt from an episode that ended."""
    if result.readings.model is None:
        return False
    fitted = update.published.digests.fitted_through or day_of(update.last)
    going_on = {episode.first for episode in result.episodes if episode.last is None}
    ended = any(
        episode.last is None and episode.first <= fitted and episode.first not in going_on
        for episode in update.published.episodes
    )
    return bool(result.refit_reason or result.outcome != Outcome.CLEANED or ended)


def _starts(updates: Updates, due: Collection[str], models: Models, *, fitting: bool) -> dict[str, int]:
    """The first day that cleaning gets of each series. A fit needs a long history of its neighbours too."""
    start = min(_window_start(updates[name]) for name in due if name in models)
    return {
        name: min(start, updates[name].last - (FIT_DAYS if fitting or model is None else CONTEXT_DAYS))
        for name, model in models.items()
    }


def _window_start(update: SeriesUpdate) -> int:
    """The day `CONTEXT_DAYS` actual readings before the first day to judge, but at most `_MAX_LOOKBACK_DAYS` before.

    An episode counts from its first day if it is open, or if it has to be found again.
    """
    wanted = update.temperature_open
    if update.intervals:
        wanted = wanted | update.intervals.unpublished
        for index, decision in update.decisions.values.items():
            wanted[index] |= decision["value"] not in (None, update.before["load"][index])
    firsts = [
        day_number(episode.first) - update.first
        for episode in update.published.episodes
        if episode.is_open(day_of(update.last)) or episode not in update.episodes
    ]
    index = min([int(wanted.argmax()) if wanted.any() else update.length, *firsts])
    sound = np.flatnonzero(update.before["quality"][: max(index, 0)] == _ACTUAL)
    earliest = index - _MAX_LOOKBACK_DAYS
    return update.first + (max(int(sound[-CONTEXT_DAYS]), earliest) if len(sound) >= CONTEXT_DAYS else earliest)


def _since(update: SeriesUpdate, start: int, model: SavedModel | None, episodes: tuple[Episode, ...]) -> Readings:
    readings, index = update.readings, max(start - update.first, 0)
    intervals = readings.intervals and readings.intervals.between(start, update.last + 1)
    intervals = intervals if intervals and len(intervals.day) else None
    return readings.since(index, model=model, episodes=episodes, intervals=intervals)


def _with_published(readings: Readings, update: SeriesUpdate, settling_days: int, turn: int) -> Readings:
    """Add the published days, which let ordinary new days skip the whole procedure.

    Once in `settling_days` they are left out. So each day goes through it before it settles, with later days in view.
    """
    published = update.published
    if not (
        settling_days and update.only_grew and not _begins_period(published.last, update.last, settling_days, turn)
    ):
        return readings
    start = update.length - len(readings.load)
    days = {name: values[start:] for name, values in published.days.items()}
    load = np.where((days["quality"] == _ACTUAL) & ~days["event"], days["load"], np.nan)
    provisional = days["provisional"]
    settled = int(provisional.argmax()) if provisional.any() else len(provisional)
    return replace(readings, published=PublishedDays(load, days["temperature"], settled))


def _begins_period(before: int, now: int, days: int, turn: int) -> bool:
    """Whether one of the cohort's periods of so many days has begun since the day `before`."""
    return (now + turn) // days > (before + turn) // days
