"""Update one cohort, for the nightly run and for `Stream`: clean the new days, and refit the models that are due."""

from collections.abc import Callable, Collection, Mapping
from datetime import date

import numpy as np

from tsclean.cleaning import CONTEXT_DAYS, CleanedSeries, Readings, SavedModel
from tsclean.cleaning.series import RestOfCohort
from tsclean.config import NightSettings
from tsclean.episode import Episode
from tsclean.pipeline.daily import day_number, day_of
from tsclean.pipeline.incremental.merge import SeriesUpdate
from tsclean.pipeline.incremental.revise import Revision, revise
from tsclean.pipeline.incremental.schedule import is_refit_due
from tsclean.pipeline.incremental.state import ACTUAL
from tsclean.pipeline.workers import Cleaner
from tsclean.vocabulary import Method, Outcome

FIT_DAYS = 1096
"""A refit learns from the last three years, so that its cost does not grow with the history."""

_MAX_REWRITTEN_DAYS = 30
"""A model is refitted when the source has corrected or prepended more days than this."""
_MAX_LOOKBACK_DAYS = 400

Updates = Mapping[str, SeriesUpdate]
Models = Mapping[str, SavedModel | None]
Episodes = Mapping[str, tuple[Episode, ...]]


def update_cohort(
    cohort: Updates,
    usable: Collection[str],
    clean: Cleaner,
    night: NightSettings,
    turn: int,
    read_since: Callable[[list[str], date], Updates],
    rest: RestOfCohort | None,
) -> list[Revision]:
    """Revise those of `usable` that have something new. The other series only serve as neighbours.

    `rest` are the series that were found ordinary, and `cohort` need not have those. `read_since` gives the updates of
    some series with their history from a date on, for those that a fit needs or whose latest days are not enough.
    """
    updates, ordinary = dict(cohort), set(rest.names if rest else ())
    if not (due := _due(updates, usable)):
        return []
    everyone = sorted({*updates, *ordinary})

    def cleaned(
        names: list[str], to_fit: Collection[str], found: Episodes, *, fitting: bool
    ) -> dict[str, CleanedSeries]:
        def models() -> Models:
            known = [name for name in names if name in updates]
            return {name: None if name in to_fit else _saved_model(updates[name]) for name in known}

        starts = _starts(updates, due, models(), fitting=fitting)
        firsts = {name: max(start, updates[name].origin) for name, start in starts.items()}
        if short := [name for name in names if name not in updates or firsts[name] < updates[name].first]:
            updates.update(read_since(short, day_of(min(firsts.get(name, min(starts.values())) for name in short))))
            starts = _starts(updates, due, models(), fitting=fitting)
        neighbours = None if fitting else rest
        inputs = [
            _since(updates[name], starts[name], model, found.get(name, updates[name].episodes), neighbours)
            for name, model in models().items()
        ]
        return {readings.series_id: result for readings, result in zip(inputs, clean(inputs), strict=True)}

    to_fit = [name for name in due if _needs_fit(updates[name], night.refit_days, turn)]
    unusual = [name for name in updates if name in due or name not in ordinary]
    results = cleaned(everyone if to_fit else unusual, to_fit, {}, fitting=bool(to_fit))
    if not to_fit and any(_saved_model(updates[name]) is None and results[name].model is not None for name in due):
        # A series that had no model, such as a meter that was dead, has got one. It has yet to find its neighbours.
        results = cleaned(everyone, (), {}, fitting=True)
    if stale := [name for name in due if _model_is_stale(updates[name], results[name])]:
        # Between routine refits a series keeps its neighbours, so the rest of the cohort is not cleaned again.
        partners = {other for name in stale for each in results[name].episodes for other in each.series}
        involved = {*stale, *partners, *(other for name in stale for other in results[name].fit.neighbours)}
        # An episode that showed in the whole cohort may not show among these few.
        found = {name: result.episodes for name, result in results.items() if result.outcome == Outcome.CLEANED}
        refitted = cleaned([name for name in everyone if name in involved], [*stale, *to_fit], found, fitting=True)
        results |= {name: refitted[name] for name in stale}
    return [revise(updates[name], results[name], night.settling_days) for name in due]


def _saved_model(update: SeriesUpdate) -> SavedModel | None:
    return update.published.model if update.suits_model else None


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
    if update.full or not update.suits_model or is_refit_due(update.published, update.last, refit_days, turn):
        return True
    if update.published.model is None and update.readings.settings.method is not Method.AUTO:
        return True
    if len(update.episodes) < len(update.published.episodes):
        return True
    rewritten = update.resent | update.temperature_corrected
    if update.intervals:
        rewritten = rewritten | (update.intervals.unpublished & update.known)
    return bool(np.count_nonzero(rewritten) + update.published.first - update.first > _MAX_REWRITTEN_DAYS)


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
    sound = np.flatnonzero(update.before["quality"][: max(index, 0)] == ACTUAL)
    earliest = index - _MAX_LOOKBACK_DAYS
    return update.first + (max(int(sound[-CONTEXT_DAYS]), earliest) if len(sound) >= CONTEXT_DAYS else earliest)


def _since(
    update: SeriesUpdate, start: int, model: SavedModel | None, episodes: tuple[Episode, ...], rest: RestOfCohort | None
) -> Readings:
    readings, index = update.readings, max(start - update.first, 0)
    intervals = readings.intervals and readings.intervals.between(start, update.last + 1)
    intervals = intervals if intervals and len(intervals.day) else None
    return readings.since(index, model=model, episodes=episodes, intervals=intervals, rest=rest)
