"""Append a cohort's ordinary new days to its published days, as arrays with a row for each series.

The result is what `merge_readings` and `revise` would give for a day without a finding, and a test compares them.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Mask, same
from tsclean.cleaning.ordinary.days import LatestDays, OrdinaryDays, ScoredSeries
from tsclean.cleaning.ordinary.procedure import MAX_UNUSUAL_SHARE
from tsclean.cleaning.series import MARK_COLUMNS, FitSummary, RestOfCohort
from tsclean.config import NightSettings
from tsclean.pipeline.batch import regressors_of
from tsclean.pipeline.daily import DailyRows, day_number, day_of
from tsclean.pipeline.incremental.merge import SourceRows, decisions_digest, inputs_digest, settings_text
from tsclean.pipeline.incremental.schedule import begins_period, is_refit_due
from tsclean.pipeline.incremental.state import ACTUAL, DAY_TYPES, GATE_DAYS, DayColumns, PublishedSeries, blank_columns
from tsclean.settings import CleaningSettings

MAX_NEW_DAYS = 14
"""A series that ends more days than this before the cohort's newest reading is not scored."""
SCORED_DAYS = GATE_DAYS + MAX_NEW_DAYS

Scorer = Callable[[LatestDays], OrdinaryDays | None]


class CohortMember(NamedTuple):
    published: PublishedSeries
    settings: CleaningSettings
    station: str | None


@dataclass(frozen=True)
class AppendedDays:
    """The `SCORED_DAYS` from `first` on of the series that got ordinary new days. Each array has a row for each."""

    rest: RestOfCohort
    """All the ordinary series, with those that got no day."""
    before: Mapping[str, PublishedSeries]
    first: int
    days: DayColumns
    is_own: Mask
    is_new: Mask
    changed: Mask
    """The new days, and those that have now settled."""
    fits: Sequence[FitSummary]
    inputs_digests: Sequence[str]

    def published(self) -> dict[str, PublishedSeries]:
        """The series afterwards."""
        after = {}
        for row, (name, before) in enumerate(self.before.items()):
            earlier, own = max(self.first - before.first, 0), self.is_own[row]
            days = {key: np.append(before.days[key][:earlier], self.days[key][row, own]) for key in DAY_TYPES}
            digests = replace(before.digests, inputs_digest=self.inputs_digests[row])
            after[name] = replace(before, days=days, digests=digests)
        return after


def append_ordinary_days(
    cohort: Mapping[str, CohortMember],
    source: SourceRows,
    usable: Collection[str],
    score: Scorer,
    night: NightSettings,
    turn: int,
) -> AppendedDays | None:
    """For those of `usable` to which nothing else has happened. None if the whole cohort has to be cleaned.

    It has to once in `settling_days`, so that each day goes through the whole procedure with later days in view.
    """
    lasts = {name: _last_day(source.load.get(name), member.published) for name, member in cohort.items()}
    newest = max(lasts.values())
    if not 0 < night.settling_days <= GATE_DAYS or (first := newest + 1 - SCORED_DAYS) < day_number(date.min):
        return None
    grown = {
        name
        for name, member in cohort.items()
        if newest - member.published.last <= MAX_NEW_DAYS
        if not begins_period(member.published.last, lasts[name], night.settling_days, turn)
        and not is_refit_due(member.published, lasts[name], night.refit_days, turn)
        and _only_grew(name, member, source)
    }
    due = {name for name in grown if name in usable and lasts[name] > cohort[name].published.last}
    if not due or len(grown) < (1 - MAX_UNUSUAL_SHARE) * len(cohort):
        return None

    regressors = {name: _regressors(name, source, cohort[name].published, lasts[name]) for name in grown}
    grown = {name for name in grown if tuple(regressors[name]) == cohort[name].published.digests.regressors}
    series = [
        ScoredSeries(
            name,
            settings,
            published.model if name in grown else None,
            published.episodes,
            {key: _on_scored_days(values, newest - lasts[name]) for key, values in regressors.get(name, {}).items()},
        )
        for name, (published, settings, _) in cohort.items()
    ]
    days, is_own, is_new = _stacked(cohort, source, first, list(lasts.values()))
    is_open, is_sound = is_new | days["provisional"], (days["quality"] == ACTUAL) & ~days["event"]
    latest = LatestDays(day_of(first), series, days["raw_load"], days["temperature"], is_own, is_new, is_open, is_sound)
    if not (ordinary := score(latest)):
        return None

    places = {name: row for row, name in enumerate(cohort)}
    is_ordinary = np.zeros((len(cohort), 1), bool)
    is_ordinary[[places[name] for name in ordinary.rest.names]] = True
    changed = _publish(days, is_new & is_ordinary, ordinary, np.array([*lasts.values()]) - first, night.settling_days)
    fits = {name: fit for name, fit in zip(ordinary.rest.names, ordinary.fits, strict=True) if name in due}
    rows = [places[name] for name in fits]
    return AppendedDays(
        ordinary.rest,
        {name: cohort[name].published for name in fits},
        first,
        {key: values[rows] for key, values in days.items()},
        is_own[rows],
        is_new[rows],
        changed[rows],
        list(fits.values()),
        [inputs_digest(regressors[name]) for name in fits],
    )


def _last_day(rows: DailyRows | None, published: PublishedSeries) -> int:
    return max(int(rows.days[-1]), published.last) if rows and len(rows.days) else published.last


def _only_grew(name: str, member: CohortMember, source: SourceRows) -> bool:
    """Whether nothing is new but plain daily readings after the published days."""
    published, settings, station = member
    then, load, decisions = published.digests, source.load.get(name), source.decisions.get(name)
    if not (published.model is not None and then.inputs_digest) or published.is_format_1:
        return False
    if published.intervals or published.marks or name in source.intervals:
        return False
    if load and (any(key in load.columns for key in MARK_COLUMNS) or load.days[:1].tolist() < [published.first]):
        return False
    return (
        (then.settings, then.station) == (settings_text(settings), station)
        and (source.units.get(name) or published.unit) == published.unit
        and (source.temperature_unit or then.temperature_unit or "C") == then.temperature_unit
        and then.decisions_digest == decisions_digest(decisions)
        and (decisions is None or day_number(max(decisions["date"].to_pylist())) <= published.last)
        and _repeats_stored(load, "load", published)
        and (station is None or _repeats_stored(source.temperature.get(station), "temperature", published))
    )


def _repeats_stored(rows: DailyRows | None, column: str, published: PublishedSeries) -> bool:
    """Whether the source's rows of published days, if it has any, hold the stored readings."""
    if not rows or rows.days[:1].tolist() > [published.last]:
        return True
    stored = published.days[f"raw_{column}"]
    return bool(same(rows.on(column, published.first, published.length, under=stored), stored).all())


def _regressors(name: str, source: SourceRows, published: PublishedSeries, last: int) -> dict[str, Floats]:
    return regressors_of(name, source.regressors, published.origin, last + 1 - published.origin)


def _on_scored_days(values: Floats, days_behind: int) -> Floats:
    return np.pad(values[-SCORED_DAYS:], (SCORED_DAYS, days_behind), constant_values=np.nan)[-SCORED_DAYS:]


def _stacked(
    cohort: Mapping[str, CohortMember], source: SourceRows, first: int, lasts: Sequence[int]
) -> tuple[DayColumns, Mask, Mask]:
    """The published days with the source's readings after them, and which days are each series' own and new."""
    shape = len(cohort), SCORED_DAYS
    days = {key: values.reshape(shape) for key, values in blank_columns(DAY_TYPES, shape[0] * shape[1]).items()}
    for row, (name, (published, _, station)) in enumerate(cohort.items()):
        start, stop = max(published.first - first, 0), max(published.last + 1 - first, 0)
        for key, values in days.items() if start < stop else ():
            values[row, start:stop] = published.days[key][start - stop :]
        if (count := lasts[row] + 1 - first - stop) > 0:
            weather = None if station is None else source.temperature.get(station)
            for column, rows in (("load", source.load[name]), ("temperature", weather)):
                if rows:
                    days[f"raw_{column}"][row, stop : stop + count] = rows.on(column, first + stop, count)
    numbers = first + np.arange(SCORED_DAYS)
    firsts, published_lasts = np.array([(each.first, each.last) for each, _, _ in cohort.values()]).T[..., None]
    is_own = (numbers >= firsts) & (numbers <= np.array(lasts)[:, None])
    is_new = is_own & (numbers > published_lasts)
    np.copyto(days["temperature"], days["raw_temperature"], where=is_new)
    return days, is_own, is_new


def _publish(days: DayColumns, new: Mask, ordinary: OrdinaryDays, lasts: np.ndarray, settling_days: int) -> Mask:
    """Publish the `new` days as they were read, and settle the earlier ones that are due. Return the changed days."""
    days["load"][new], days["quality"][new] = days["raw_load"][new], ACTUAL
    with np.errstate(over="ignore"):
        days["expected"][new], days["expected_margin"][new] = ordinary.expected, ordinary.expected_margin
    was_provisional = days["provisional"]
    days["provisional"] = (new | was_provisional) & (np.arange(SCORED_DAYS) > lasts[:, None] - settling_days)
    return np.asarray(new | (days["provisional"] != was_provisional))
