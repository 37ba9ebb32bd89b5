"""Score new days against a saved model and the published days. On most nights that is all that a series needs.

A series whose new days are ordinary gets a result for those days alone, so its earlier verdicts stand. The others go
through the whole procedure, with the ordinary series' residuals as their neighbours'. If their trouble may be shared,
the whole cohort does.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Screened
from tsclean.cleaning.auto import load_model, procedure
from tsclean.cleaning.auto.design import calendar_of
from tsclean.cleaning.auto.load_model import LoadModel
from tsclean.cleaning.auto.neighbours import MODEL_ERROR, NeighbourModel, Signal
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.episodes.explanations import fills
from tsclean.cleaning.episodes.explanations.delivery import MIN_SERIES
from tsclean.cleaning.episodes.table import LoadTable, ruled_on
from tsclean.cleaning.evidence import Evidence
from tsclean.cleaning.policy import DAY_SHARE
from tsclean.cleaning.screens import NEAR_ZERO
from tsclean.cleaning.series import CleanedSeries, Readings, untouched
from tsclean.cleaning.spans import spans_of
from tsclean.cleaning.tail import false_alarm_rate
from tsclean.cleaning.temperature.units import MIN_JUMP
from tsclean.cleaning.temperature.weather import COLDEST, HOTTEST
from tsclean.filler_codes import is_code
from tsclean.vocabulary import Kind, Method, Outcome

ORDINARY_T = 3.0
"""The largest t statistic of an ordinary day, and of the mean of the days up to it. A light tail can lower it."""
MEAN_DAYS = 14
"""The longest such mean."""
REST_DAYS = 3
"""After a finding, so many days go through the whole procedure, since they may still change its verdict."""
MIN_SOUND_DAYS = 42
MAX_UNUSUAL_SHARE = 1 / 3
"""With more unusual series than this, the cohort may be in an event."""
_ROOTS = np.sqrt(np.arange(1, MEAN_DAYS + 1))


class Scored(NamedTuple):
    """Of the series whose new days are ordinary, by id."""

    results: Mapping[str, CleanedSeries]
    signals: Mapping[str, Signal]


def score_new_days(cohort: Sequence[Readings]) -> Scored:
    """The ordinary series. There are none if the cohort has to be cleaned as a whole."""
    started = {each.series_id: found for each in cohort if (found := _with_saved_model(each))}
    if len(started) < (1 - MAX_UNUSUAL_SHARE) * len(cohort):
        return Scored({}, {})
    signals = {name: fitted.signal for name, (fitted, _) in started.items()}
    filled = _with_unmeasured_days(cohort)
    results = {
        name: result
        for name, (fitted, saved) in started.items()
        if name not in filled and _may_be_ordinary(fitted.model)
        if (result := _result(Evidence(fitted.refit(signals), signals, saved.calibration, saved)))
    }
    unusual = [each for each in cohort if each.series_id not in results]
    if len(unusual) > MAX_UNUSUAL_SHARE * len(cohort) or _may_be_shared(unusual, signals):
        return Scored({}, {})
    return Scored(results, {name: signals[name] for name in results})


def with_settled_events(result: CleanedSeries) -> CleanedSeries:
    """The result of cleaning a part of a cohort, which cannot find the cohort's earlier events again."""
    found, settled = result.episodes, _first_open_day(result.readings)
    kept = [each for each in result.readings.episodes if each.kind is Kind.EVENT]
    kept += [each for each in found if each.kind is not Kind.EVENT or (each.last or settled) >= settled]
    return replace(result, episodes=tuple(sorted(kept, key=lambda each: (each.first, each.id))))


def _with_saved_model(readings: Readings) -> tuple[NeighbourModel, AutoModel] | None:
    """The models on the sound published days and the new ones, before the neighbours are known."""
    if (past := readings.published) is None or (saved := AutoModel.read(readings.model)) is None:
        return None
    new = readings.load[len(past.load) :]
    load = np.append(past.load, np.where(np.isfinite(new) & (new > NEAR_ZERO * saved.habits.usual), new, np.nan))
    temperature = (
        None if readings.temperature is None else np.append(past.temperature, readings.temperature[len(past.load) :])
    )
    if temperature is not None and not COLDEST <= temperature.min() <= temperature.max() <= HOTTEST:
        return None
    series = Screened(readings, load, temperature, np.zeros(len(load), bool), saved.habits)
    sound = np.count_nonzero(load > 0)
    if sound < MIN_SOUND_DAYS or not saved.design.suits(series) or (saved.scale.log and np.any(load <= 0)):
        return None
    model = load_model.resume(series, saved.scale, saved.design, saved.own, saved.shifts_in(readings), len(past.load))
    return NeighbourModel.start(model, saved.neighbours, saved.on_neighbours), saved


def _with_unmeasured_days(cohort: Sequence[Readings]) -> set[str]:
    """The series whose latest days are a line, a copy or a ceiling. No statistic shows those."""
    table = LoadTable.of(cohort)
    return {
        name
        for name, episode in fills.find(table)
        if table.span(name, episode).stop >= table.own_days(name).stop - REST_DAYS
    }


def _may_be_ordinary(model: LoadModel) -> bool:
    """Whether the new days pass the screens and the series' own model, and nothing else asks for the procedure."""
    readings, temperature, settings = model.series.readings, model.series.temperature, model.series.readings.settings
    first = len(model.values) - _count_new_days(readings)
    latest = readings.load[first - 1 :].tolist()
    return bool(
        settings.method is Method.AUTO
        and not (settings.second_opinions or settings.retired_on or calendar_of(model.series).years_without_holidays)
        and not any(readings.series_id in (each.series or [readings.series_id]) for each in settings.changes)
        and all(episode.last for episode in readings.episodes)
        and not ruled_on(readings)[first:].any()
        and not (model.excluded | np.isnan(model.values))[first - REST_DAYS :].any()
        and len(set(latest)) == len(latest)
        and not is_code(readings.load[first:]).any()
        and (temperature is None or np.all(np.abs(temperature[first:] - temperature[first - 1 : -1]) < MIN_JUMP))
    )


def _result(evidence: Evidence) -> CleanedSeries | None:
    """The new days as they were read, unless one stands out given the neighbours, or the model needs a refit."""
    readings, fitted = evidence.readings, evidence.neighbour_model
    count, sensitivity = _count_new_days(readings), readings.settings.sensitivity
    rejected = evidence.calibration.tail.threshold(false_alarm_rate(sensitivity), DAY_SHARE)
    limit = min(ORDINARY_T / max(1, sensitivity), rejected)
    scale, error = fitted.regression.scale, MODEL_ERROR * fitted.model.base
    if _largest_statistic(fitted.regression.standardised_innovations * scale / np.hypot(scale, error), count) > limit:
        return None
    if (assessment := procedure.assess(evidence)).refit_reason:
        return None
    first = len(readings.load) - count
    expected, lower, upper = (each[first:] for each in assessment.estimate(evidence.model.series.load))
    return replace(
        untouched(readings.since(first), Outcome.CLEANED, ""),
        expected=expected,
        expected_margin=(upper - lower) / 2,
        fit=assessment.fit,
        episodes=readings.episodes,
    )


def _largest_statistic(innovations: Floats, count: int) -> float:
    """Of each of the last `count` days, and of the means of up to `MEAN_DAYS` days that end on it."""
    backwards = innovations[::-1]
    sums = (backwards[day : day + MEAN_DAYS].cumsum() for day in range(count))
    return max((float(np.abs(each / _ROOTS[: len(each)]).max()) for each in sums), default=0.0)


def _may_be_shared(unusual: Sequence[Readings], signals: Mapping[str, Signal]) -> bool:
    """Whether several series left their models on one day, or one has unsettled days in an episode with others.

    A live series that could not be scored may have left its model on any day.
    """
    for readings in unusual:
        for episode in readings.episodes:
            shared = len(episode.series) > 1 or episode.kind is Kind.EVENT
            if shared and (episode.last or date.max) >= _first_open_day(readings):
                return True
    starts = Counter(day for each in unusual for day in _departure_days(each, signals.get(each.series_id)))
    unscored = sum(
        each.series_id not in signals and np.isfinite(each.load[-1]) and each.load[-1] != 0 for each in unusual
    )
    return max(starts.values(), default=0) + unscored >= MIN_SERIES


def _departure_days(readings: Readings, signal: Signal | None) -> Iterator[date]:
    """The first day of each unsettled span of readings that are unsound or far from the series' own model."""
    if signal:
        far = np.abs(signal.model.regression.standardised_innovations) > ORDINARY_T
        days = (
            readings.day(start) for start, _ in spans_of((far | signal.observed.missing) & ~np.isnan(readings.load))
        )
        yield from (day for day in days if day >= _first_open_day(readings))


def _count_new_days(readings: Readings) -> int:
    assert readings.published
    return len(readings.load) - len(readings.published.load)


def _first_open_day(readings: Readings) -> date:
    return readings.day(readings.published.settled if readings.published else 0)
