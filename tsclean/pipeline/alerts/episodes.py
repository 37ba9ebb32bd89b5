"""Alerts about episodes that have not ended, and about dead meters."""

import json
import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

import pandas as pd

from tsclean.alerts import Alert, AlertKind, decide_command, named_series
from tsclean.cleaning.temperature.units import UNITS
from tsclean.episode import Correction, Episode, episodes_from_json
from tsclean.formatting import counted, number
from tsclean.pipeline.alerts.fleet import RECENT_DAYS, RunState
from tsclean.vocabulary import Kind

_UNIT_KINDS = (Kind.UNIT_SLIP, Kind.SIGN_SLIP)
_DEAD_KINDS = (Kind.ZERO_RUN, Kind.STUCK, Kind.FILLER, Kind.IMPOSSIBLE)
_UNIT_NAMES = {"C": "Celsius", "F": "Fahrenheit", "K": "kelvin"}
_ONE_CHANGE_DAYS = 7
"""Series that take on the same unit within so many days share a cause. One may have had a gap on the first day."""
_MOST_IDS_IN_A_SETTING = 20
_MODEST_STEP = 0.75
"""A step by a factor between this and its inverse is left to the review queue. A lost phase leaves two thirds."""


class Ongoing(NamedTuple):
    series_id: str
    episode: Episode


def ongoing_episodes(state: RunState) -> list[Ongoing]:
    """Those without a last day, oldest first."""
    found = [
        Ongoing(name, episode)
        for name, each in state.in_service.items()
        if '"last":null' in (each.episodes or "")
        for episode in episodes_from_json(each.episodes)
        if episode.last is None
    ]
    return sorted(found, key=lambda each: (each.episode.first, each.series_id))


def unit_alerts(ongoing: Sequence[Ongoing], state: RunState) -> Iterator[Alert]:
    """They last until the change is declared or the source goes back, however long that takes."""
    for group in _by_change(each for each in ongoing if each.episode.kind in _UNIT_KINDS):
        series, episode = sorted(each.series_id for each in group), group[0].episode
        if episode.variable == "temperature":
            unit = min(UNITS, key=lambda name: abs(UNITS[name][1] - episode.parameters["offset"]))
            kind, setting = AlertKind.TEMPERATURE_UNIT, f'temperature_unit = "{unit}"'
            message = f"The temperature of {named_series(series)} has been in {_UNIT_NAMES[unit]}"
            aside = ""
        else:
            factor, declared = episode.parameters.get("factor", -1.0), _declared_factor(state, series[0], episode.first)
            kind, setting = AlertKind.CHANGED_UNIT, f"factor = {declared / factor:.6g}"
            message = f"The load of {named_series(series)} has read {number(factor)} times its usual size"
            aside = f" With `factor = {declared:.6g}`, the feed follows the source instead."
        entry = f"{{ since = {episode.first}, {setting}{_series_setting(series, state)} }}"
        yield Alert(
            kind=kind,
            message=f"{message} since {episode.first}, and is being converted back.",
            remedy=f"Correct the source, or declare the change under [cleaning] with `changes = [{entry}]`.{aside}",
            series=tuple(series),
            first_date=episode.first,
        )


def dead_series_alerts(days: pd.DataFrame, ongoing: Sequence[Ongoing], state: RunState) -> Iterator[Alert]:
    """`days` are the fleet's recent `marked_days`. The alert goes on when cleaning gives up estimating the zeros."""
    limit = min(state.plan.nights.stale_days, RECENT_DAYS - 1)
    before = state.carried(AlertKind.DEAD_SERIES)
    was_dead = days["series_id"].isin([name for alert in before for name in alert.series])
    dead = days["kind"].isin(_DEAD_KINDS) | (was_dead & (days["raw_load"] == 0) & ~days["decided"])
    own = days.assign(dead=dead)[days["series_id"].isin(days["series_id"][dead].unique())]
    latest = own[own["read"]].sort_values("date").groupby("series_id").tail(limit + 1)
    counts = latest.groupby("series_id")["dead"].sum()
    if series := sorted(state.in_service.keys() & set(counts.index[counts > limit])):
        starts = [
            each.episode.first for each in ongoing if each.series_id in series and each.episode.kind in _DEAD_KINDS
        ]
        starts += [alert.first_date for alert in before if alert.first_date and set(alert.series) <= set(series)]
        yield Alert(
            kind=AlertKind.DEAD_SERIES,
            message=f"The meter of {named_series(series)} has given only zeros, repeats or impossible values for "
            f"more than {counted(limit, 'day')}.",
            remedy="Have the meter checked. If it is out of service, give it a `retired_on` date in the series table. "
            "If the readings are real, keep them with `tsclean decide` and `--keep-raw`.",
            series=tuple(series),
            first_date=min([*starts, latest["date"][latest["series_id"].isin(series)].min().date()]),
        )


def open_episode_alerts(ongoing: Sequence[Ongoing], others: Sequence[Alert], state: RunState) -> Iterator[Alert]:
    """One for each kind, since a large fleet has many. An episode that one of the `others` is about is left out."""
    reported = [(alert, set(alert.series)) for alert in others]
    by_kind: dict[Kind, list[Ongoing]] = defaultdict(list)
    for name, episode in ongoing:
        is_reported = any(name in series and alert.covers(episode.first) for alert, series in reported)
        latest = state.series[name].last_date or state.newest
        if not is_reported and _needs_a_person(episode, latest, state.plan.nights.stale_days):
            by_kind[episode.kind].append(Ongoing(name, episode))
    for kind, group in by_kind.items():
        series, (name, episode) = sorted({each.series_id for each in group}), group[0]
        decide = decide_command(name, episode.first, state.series[name].last_date or episode.first, "--accept")
        later = " or later" if group[-1].episode.first > episode.first else ""
        yield Alert(
            kind=AlertKind.OPEN_EPISODE,
            message=f"An episode of the kind '{kind}' has been open in {named_series(series)} since "
            f"{episode.first}{later}, so its days stay provisional.",
            remedy=f"Look at it with `tsclean explain STORE {shlex.quote(name)} {episode.first}`. "
            f"It ends by itself or with a decision: if the feed is right, {decide}.",
            series=tuple(series),
            first_date=episode.first,
        )


def _needs_a_person(episode: Episode, latest: date, stale_days: int) -> bool:
    """A few estimated days and a modest step are routine. Some kinds have alerts of their own."""
    if episode.kind in (*_UNIT_KINDS, *_DEAD_KINDS, Kind.BAD_DELIVERY, Kind.EVENT) or not episode.is_open(latest):
        return False
    if episode.kind is Kind.LEVEL_SHIFT:
        return not _MODEST_STEP < episode.parameters["factor"] < 1 / _MODEST_STEP
    return episode.correction is not Correction.ESTIMATE or (latest - episode.first).days >= stale_days


def _by_change(ongoing: Iterable[Ongoing]) -> list[list[Ongoing]]:
    groups: dict[tuple[str, str], list[list[Ongoing]]] = defaultdict(list)
    for each in ongoing:
        parameters = each.episode.parameters
        alike = groups[each.episode.variable, f"{parameters.get('factor', -1):.2g} {parameters.get('offset', 0):g}"]
        if not alike or (each.episode.first - alike[-1][0].episode.first).days > _ONE_CHANGE_DAYS:
            alike.append([])
        alike[-1].append(each)
    return [group for alike in groups.values() for group in alike]


def _declared_factor(state: RunState, name: str, day: date) -> float:
    """The factor that already applies to a series on this day. A later change replaces it, so it must include it."""
    changes = [
        (each["since"], each["factor"])
        for each in state.series[name].own_settings.get("changes", ())
        if each.get("factor") and each["since"] <= day.isoformat() and name in (each.get("series") or [name])
    ]
    return float(max(changes, default=("", 1.0))[1])


def _series_setting(series: Sequence[str], state: RunState) -> str:
    if len(series) == len(state.in_service):
        return ""
    if len(series) > _MOST_IDS_IN_A_SETTING:
        return ", series = [the ids that tsclean status --json lists]"
    return f", series = {json.dumps(list(series), ensure_ascii=False)}"
