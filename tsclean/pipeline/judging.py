"""One step of one cohort, shared by the night and by `Stream`: judge what is new, and refit what is due."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from tsclean.cleaning import CONTEXT_DAYS, QUALITIES, CleanedSeries, Readings, SavedModel
from tsclean.config import NightSettings
from tsclean.pipeline.arrival import Arrival
from tsclean.pipeline.daily import day_number
from tsclean.pipeline.revision import Revision, revise
from tsclean.vocabulary import Outcome, Quality

_MANY_DAYS = 30
"""With more days rewritten than this, the history that a model was fitted on is no longer the series' history."""
_GROWTH = 1.25
"""A young series is refitted whenever it has grown by a quarter, however soon that is."""


def advance(
    cohort: Sequence[Arrival],
    due: Collection[str],
    clean: Callable[[Sequence[Readings]], list[CleanedSeries]],
    night: NightSettings,
    *,
    turn: int = 0,
    full: bool = False,
) -> list[Revision]:
    """Revise the series in `due`. The others only serve as neighbours.

    A cohort's routine refit comes `turn` days before that of cohort 0, which spreads the refits over the nights.
    """
    asked = [arrival.readings.series_id in due for arrival in cohort]
    if not any(asked):
        return []
    models = [
        None if is_due and (full or _needs_fit(arrival, night.refit_days, turn)) else _saved_model(arrival)
        for arrival, is_due in zip(cohort, asked, strict=True)
    ]
    start = min(_window_start(arrival) for arrival, is_due in zip(cohort, asked, strict=True) if is_due)
    results = clean(_given(cohort, models, start))
    outgrown = [is_due and _outgrown(result) for result, is_due in zip(results, asked, strict=True)]
    if any(outgrown):
        models = [None if refit else model for model, refit in zip(models, outgrown, strict=True)]
        results = clean(_given(cohort, models, start))
    return [
        revise(arrival, result, night.settling_days, full=full)
        for arrival, result, is_due in zip(cohort, results, asked, strict=True)
        if is_due
    ]


def _saved_model(arrival: Arrival) -> SavedModel | None:
    then, now = arrival.standing.memory, arrival.memory
    suits = (then.settings, then.station, then.regressors) == (now.settings, now.station, now.regressors)
    return arrival.standing.model if suits else None


def _needs_fit(arrival: Arrival, refit_days: int, turn: int) -> bool:
    if arrival.standing.memory.fitted_through is None:
        return True
    fitted = day_number(arrival.standing.memory.fitted_through)
    rewritten = np.sum(arrival.corrected | arrival.temperature_corrected) + arrival.standing.first - arrival.first
    return bool(
        (arrival.last + turn) // refit_days > (fitted + turn) // refit_days
        or arrival.last - arrival.first >= _GROWTH * (fitted - arrival.first)
        or rewritten > _MANY_DAYS
    )


def _outgrown(result: CleanedSeries) -> bool:
    """Whether a saved model asks for a refit, or could make nothing of the days that it was shown."""
    gave_up = result.outcome in (Outcome.SCREENED_ONLY, Outcome.SKIPPED)
    return result.readings.model is not None and (bool(result.refit_reason) or gave_up)


def _window_start(arrival: Arrival) -> int:
    """The day from which there are `CONTEXT_DAYS` sound readings before the first open day."""
    wanted = np.flatnonzero(arrival.open | arrival.temperature_corrected)
    earlier = arrival.before["quality"][: wanted[0] if len(wanted) else None]
    sound = np.flatnonzero(earlier == QUALITIES.index(Quality.ACTUAL))
    return arrival.first + (int(sound[-CONTEXT_DAYS]) if len(sound) >= CONTEXT_DAYS else 0)


def _given(cohort: Sequence[Arrival], models: Sequence[SavedModel | None], start: int) -> list[Readings]:
    """The latest days if every series has a saved model. A fit needs whole histories, its neighbours' too."""
    if any(model is None for model in models):
        return [replace(arrival.readings, model=model) for arrival, model in zip(cohort, models, strict=True)]
    return [
        _tail(arrival.readings, min(start, arrival.last - CONTEXT_DAYS) - arrival.first, model)
        for arrival, model in zip(cohort, models, strict=True)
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
