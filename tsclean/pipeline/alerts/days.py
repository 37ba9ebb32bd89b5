"""Alerts about days on which something went wrong for much of the fleet."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from math import isfinite

import pandas as pd

from tsclean.alerts import Alert, AlertKind, named_days, named_series
from tsclean.formatting import percent
from tsclean.pipeline.gate.night import MOST, SEASON_DEGREES, DayFailure
from tsclean.vocabulary import Kind

_KINDS = {
    "bad_delivery": AlertKind.BAD_DELIVERY,
    "night_complete": AlertKind.MISSING_DAY,
    "night_findings": AlertKind.MANY_FINDINGS,
    "night_total": AlertKind.UNEXPECTED_TOTAL,
    "night_temperature": AlertKind.TEMPERATURE_REPLACED,
    "night_season": AlertKind.TEMPERATURE_OUT_OF_SEASON,
}
"""By check. Of those that a day fails, the first explains the others about the same variable."""
_TEMPERATURE = (AlertKind.TEMPERATURE_UNIT, AlertKind.TEMPERATURE_REPLACED, AlertKind.TEMPERATURE_OUT_OF_SEASON)
_ABSENCE = (AlertKind.MISSING_DAY, AlertKind.STALE_SERIES)


def bad_deliveries(days: pd.DataFrame, failures: Sequence[DayFailure], accepted: Iterable[date]) -> list[DayFailure]:
    """The days of `marked_days` that cleaning took for a bad delivery. It may touch too few series to fail a check."""
    deviations = {each.day: each.total_deviation for each in failures if each.check == "night_findings"}
    bad = days[(days["kind"] == Kind.BAD_DELIVERY) & ~days["date"].isin([pd.Timestamp(day) for day in accepted])]
    return [
        DayFailure("bad_delivery", day, frozenset(series), deviations.get(day, float("nan")))
        for day, series in bad["series_id"].groupby(bad["date"].dt.date)
    ]


def day_alerts(failures: Sequence[DayFailure], causes: Sequence[Alert]) -> Iterator[Alert]:
    """One for each run of days that fail alike. A failure that one of `causes` explains raises no second alert."""
    known = [(alert, set(alert.series)) for alert in causes]
    runs: dict[str, list[list[DayFailure]]] = defaultdict(list)
    for failure in sorted(failures, key=lambda each: (list(_KINDS).index(each.check), each.day)):
        kind = _KINDS[failure.check]
        explained = {
            name
            for cause, series in known
            if _explains(cause.kind, kind) and cause.covers(failure.day)
            for name in series
        }
        if len(failure.series & explained) > MOST * len(failure.series):
            continue
        known.append((_alert([failure]), set(failure.series)))
        if not runs[kind] or failure.day - runs[kind][-1][-1].day > timedelta(days=1):
            runs[kind].append([])
        runs[kind][-1].append(failure)
    return (_alert(run) for own in runs.values() for run in own)


def accepting(days: Iterable[date]) -> str:
    return f"add `accepted_days = [{', '.join(map(str, sorted(set(days))))}]` under [gate]"


def _explains(cause: str, kind: AlertKind) -> bool:
    if cause in _ABSENCE:
        return kind in (AlertKind.MISSING_DAY, AlertKind.TEMPERATURE_REPLACED)
    return kind != AlertKind.MISSING_DAY and (cause in _TEMPERATURE) == (kind in _TEMPERATURE)


def _alert(run: Sequence[DayFailure]) -> Alert:
    kind, series = _KINDS[run[0].check], sorted({name for each in run for name in each.series})
    who, when = named_series(series), named_days(run[0].day, run[-1].day)
    worst = max((each.total_deviation for each in run if isfinite(each.total_deviation)), key=abs, default=None)
    off = f"{'up to ' * (len(run) > 1)}{percent(worst)} from what was expected"
    total = "" if worst is None else f", with a total that is {off}"
    accept = accepting(each.day for each in run)
    resend = "Have the source send the right readings"
    message, remedy = {
        AlertKind.BAD_DELIVERY: (f"The readings of {who} {when} were a bad delivery{total}, and were repaired", resend),
        AlertKind.MISSING_DAY: (f"There is no reading {when} for {who}", "Have the source send the readings"),
        AlertKind.MANY_FINDINGS: (f"The readings of {who} {when} were replaced or doubted{total}", resend),
        AlertKind.UNEXPECTED_TOTAL: (f"The published total of {who} {when} is {off}", resend),
        AlertKind.TEMPERATURE_REPLACED: (
            f"The temperature of {who} {when} was missing or wrong, and was estimated",
            "Have the source send the right temperatures",
        ),
        AlertKind.TEMPERATURE_OUT_OF_SEASON: (
            f"The temperature of {who} {when} is more than {SEASON_DEGREES:g} °C from that of the weeks before",
            "Correct the temperatures, or declare their unit in `changes` under [cleaning]",
        ),
    }[kind]
    return Alert(
        kind=kind,
        message=f"{message}.",
        remedy=f"{remedy}, and run the night again. If the feed is right as it is, {accept}.",
        series=tuple(series),
        first_date=run[0].day,
        last_date=run[-1].day,
    )
