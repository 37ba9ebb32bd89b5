"""Update one cohort, for the nightly run and for `Stream`: clean the new days, and refit the models that are due."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tsclean.cleaning import CONTEXT_DAYS, QUALITIES, CleanedSeries, Readings, SavedModel
from tsclean.config import NightSettings
from tsclean.pipeline.daily import day_number
from tsclean.pipeline.incremental.merge import SeriesUpdate
from tsclean.pipeline.incremental.revise import Revision, revise
from tsclean.pipeline.workers import Cleaner
from tsclean.vocabulary import Kind, Outcome, Quality

_MAX_REWRITTEN_DAYS = 30
"""A model is refitted when the source has corrected or prepended more days than this."""
_MAX_LOOKBACK_DAYS = 400
_REFIT_GROWTH = 1.25
"""A young series is refitted whenever it has grown by a quarter, however soon that is."""


def update_cohort(
    cohort: Sequence[SeriesUpdate],
    due: Collection[str],
    clean: Cleaner,
    night: NightSettings,
    *,
    turn: int = 0,
    full: bool = False,
) -> list[Revision]:
    """Revise the series in `due`. The others only serve as neighbours.

    A cohort's routine refit comes `turn` days before that of cohort 0, which spreads the refits over the nights.
    """
    updates = {update.readings.series_id: update for update in cohort}
    if not (asked := [name for name in updates if name in due]):
        return []
    models = {name: _saved_model(update) for name, update in updates.items()}
    models |= {name: None for name in asked if full or _needs_fit(updates[name], night.refit_days, turn)}
    start = min(_window_start(updates[name]) for name in asked)
    results = dict(zip(updates, clean(_inputs(updates, models, start)), strict=True))
    if stale := [name for name in asked if _model_is_stale(updates[name], results[name])]:
        # Between routine refits a series keeps its neighbours, so the rest of the cohort is not cleaned again.
        involved = {*stale, *(other for name in stale for other in results[name].fit.neighbours)}
        few = {name: None if name in stale else model for name, model in models.items() if name in involved}
        refitted = dict(zip(few, clean(_inputs(updates, few, start)), strict=True))
        results |= {name: refitted[name] for name in stale}
    return [revise(updates[name], results[name], night.settling_days, full=full) for name in asked]


def _saved_model(update: SeriesUpdate) -> SavedModel | None:
    then, now = update.published.digests, update.digests
    suits = (then.settings, then.station, then.regressors) == (now.settings, now.station, now.regressors)
    return update.published.model if suits else None


def _needs_fit(update: SeriesUpdate, refit_days: int, turn: int) -> bool:
    if update.published.digests.fitted_through is None:
        return True
    fitted = day_number(update.published.digests.fitted_through)
    rewritten = np.sum(update.corrected | update.temperature_corrected) + update.published.first - update.first
    return bool(
        (update.last + turn) // refit_days > (fitted + turn) // refit_days
        or update.last - update.first >= _REFIT_GROWTH * (fitted - update.first)
        or rewritten > _MAX_REWRITTEN_DAYS
    )


def _model_is_stale(update: SeriesUpdate, result: CleanedSeries) -> bool:
    """Whether a saved model reported a reason to refit, could not clean, or includes a provisional level shift.

    Such a shift may yet turn out to be a fault that ends, which a model that includes the shift cannot detect.
    """
    if result.readings.model is None or result.outcome == Outcome.FAILED:
        return False
    shifts = [
        day - update.first for (day, _), entry in update.published.logged.items() if entry.kind == Kind.LEVEL_SHIFT
    ]
    provisional = update.before["provisional"][shifts].any() and update.readings.settings.level_shifts == "keep"
    return bool(result.refit_reason or result.outcome != Outcome.CLEANED or provisional)


def _window_start(update: SeriesUpdate) -> int:
    """The day `CONTEXT_DAYS` actual readings before the first open day, but at most `_MAX_LOOKBACK_DAYS` before it."""
    wanted = np.flatnonzero(update.open | update.temperature_corrected)
    index = int(wanted[0]) if len(wanted) else len(update.open)
    sound = np.flatnonzero(update.before["quality"][:index] == QUALITIES.index(Quality.ACTUAL))
    return update.first + max(
        int(sound[-CONTEXT_DAYS]) if len(sound) >= CONTEXT_DAYS else 0, index - _MAX_LOOKBACK_DAYS
    )


def _inputs(updates: Mapping[str, SeriesUpdate], models: Mapping[str, SavedModel | None], start: int) -> list[Readings]:
    """The latest days if every series has a saved model. A fit needs whole histories, its neighbours' too."""
    if None in models.values():
        return [replace(updates[name].readings, model=model) for name, model in models.items()]
    return [
        _tail(updates[name].readings, min(start, updates[name].last - CONTEXT_DAYS) - updates[name].first, model)
        for name, model in models.items()
    ]


def _tail(readings: Readings, index: int, model: SavedModel | None) -> Readings:
    index = max(index, 0)
    arrays = {name: getattr(readings, name) for name in ("load", "temperature", "decided", "events")}
    return replace(
        readings,
        start=readings.day(index),
        regressors={name: values[index:] for name, values in readings.regressors.items()},
        model=model,
        **{name: values[index:] for name, values in arrays.items() if values is not None},
    )
