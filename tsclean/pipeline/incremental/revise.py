"""Apply new verdicts to a published series. Settled days stay, decisions override the model, changes are logged."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isnan
from typing import Literal

import numpy as np

from tsclean.arrays import Mask, same
from tsclean.cleaning import QUALITIES, CleanedSeries, Finding
from tsclean.pipeline.daily import day_of
from tsclean.pipeline.incremental.decided import Decision, mask_of, number
from tsclean.pipeline.incremental.episodes import is_decided, open_days
from tsclean.pipeline.incremental.merge import SeriesUpdate
from tsclean.pipeline.incremental.revise_intervals import IntervalRevision, revise_intervals
from tsclean.pipeline.incremental.state import DAY_TYPES, ESTIMATED, DayColumns, LoggedFinding, PublishedSeries
from tsclean.store.decisions import describe
from tsclean.vocabulary import Action, Choice, Kind, Quality

Variable = Literal["load", "temperature"]

_FROM_THE_MODEL = ("load", "quality", "lower", "upper", "expected", "expected_margin")
_VERSIONED_COLUMNS = ("load", "raw_load", "quality", "provisional", "temperature", "raw_temperature", "event")
_NEGLIGIBLE_SHARE = 0.1
"""An estimate that would move by less than this share of its margin stays, and is not logged again."""
_NEGLIGIBLE_DEGREES = 0.25
_SHARE_A_TOTAL = (Kind.CATCH_UP, Kind.MULTI_DAY_READ, Kind.TRANSFER)
"""The days or series of such a finding keep their sum, so they move together or not at all."""


@dataclass(frozen=True)
class Revision:
    """The changes that one run makes to one series."""

    update: SeriesUpdate
    result: CleanedSeries
    published: PublishedSeries
    """The series afterwards."""
    changed: Mask
    """The days that get a new row in the history."""
    findings: list[Finding]
    """The new audit rows, indexed from the update's first day."""
    intervals: IntervalRevision | None


def revise(update: SeriesUpdate, result: CleanedSeries, settling_days: int) -> Revision:
    """`result` covers the series' latest days, with every open one among them."""
    covered = np.arange(update.length) >= update.length - len(result.load)
    judged = covered & update.open & ~_estimates_to_keep(update, result)
    days = _with_verdicts(update, result, judged)
    findings = _model_rows(update, days, result, "load", judged)
    findings += _model_rows(update, days, result, "temperature", covered & update.temperature_open)
    changed = ~update.known | update.marks_changed
    for index, decision in update.decisions.values.items():
        findings += _decide(update, days, index, decision, "load")
        changed[index] |= not all(same(days[name][index], update.before[name][index]) for name in ("lower", "upper"))
    for index, decision in update.decisions.temperature.items():
        findings += _decide(update, days, index, decision, "temperature")
    logged = _log(update, findings)

    decided = mask_of(update.decisions.on_load, update.length)
    episodes = tuple(each for each in result.episodes if not is_decided(each, update.readings.start, decided))
    unsettled = open_days(episodes, update.readings) & ~decided
    unsettled[max(update.length - settling_days, 0) :] = True
    days["provisional"] = unsettled & ~update.forgotten & (~update.known | update.before["provisional"] | update.full)
    days["event"] = _event_days(update, logged)

    compared = DAY_TYPES if update.full else _VERSIONED_COLUMNS
    changed |= ~same(*(np.array([each[name] for name in compared]) for each in (days, update.before))).all(axis=0)
    changed[[finding.index for finding in findings]] = True
    intervals = revise_intervals(update, update.intervals, result, days, logged) if update.intervals else None
    if intervals:
        changed |= intervals.changed
    fitted = result.readings.model is None
    published = PublishedSeries(
        update.first,
        {name: np.where(changed, values, update.before[name]) for name, values in days.items()},
        logged,
        result.model if fitted else result.model or result.readings.model,
        replace(update.digests, fitted_through=day_of(update.last)) if fitted else update.digests,
        episodes,
        update.readings.unit,
        update.readings.marks,
        intervals.columns if intervals else None,
        update.published.unread,
    )
    return Revision(update, result, published, changed, findings, intervals)


def _estimates_to_keep(update: SeriesUpdate, result: CleanedSeries) -> Mask:
    """An estimate is not taken back to nothing merely because its gap has grown too long to fill."""
    blanked = np.append(np.zeros(update.length - len(result.load), bool), np.isnan(result.load))
    if update.full or not update.suits_model or not blanked.any():
        return np.zeros(update.length, bool)
    estimated = update.before["quality"] == ESTIMATED
    return np.asarray(blanked & estimated & update.before["provisional"] & ~update.resent & ~update.released)


def _with_verdicts(update: SeriesUpdate, result: CleanedSeries, judged: Mask) -> DayColumns:
    offset = update.length - len(result.load)
    days = {name: values.copy() for name, values in update.before.items()}
    days |= {"raw_load": update.readings.load, "raw_temperature": update.raw_temperature}
    with np.errstate(over="ignore"):
        for name in _FROM_THE_MODEL:
            np.copyto(days[name][offset:], getattr(result, name), where=judged[offset:])
    np.copyto(days["temperature"][offset:], result.temperature, where=update.temperature_open[offset:])
    return days


def _event_days(update: SeriesUpdate, logged: Mapping[tuple[int, str], LoggedFinding]) -> Mask:
    """The days whose active finding is an event, and those that a person marked as one."""
    days = np.zeros(update.length, bool)
    days[[day - update.first for (day, _), entry in logged.items() if entry.kind == Kind.EVENT]] = True
    days[[index for index, each in update.decisions.values.items() if each["choice"] == Choice.EVENT]] = True
    return days


def _model_rows(
    update: SeriesUpdate, days: DayColumns, result: CleanedSeries, variable: Variable, judged: Mask
) -> list[Finding]:
    """The new or changed findings, and a `restored` row for each earlier one that no longer holds."""
    offset, on_load = update.length - len(result.load), variable == "load"
    fixed = update.decisions.values if on_load else update.decisions.temperature
    found = {finding.index + offset: finding for finding in result.findings if finding.variable == variable}
    earlier = {day - update.first: entry for (day, of), entry in update.published.logged.items() if of == variable}
    corrected = np.flatnonzero(update.corrected).tolist() if on_load else []
    rows = []
    for index in sorted(index for index in {*found, *earlier, *corrected} if judged[index] and index not in fixed):
        finding, entry = found.get(index), earlier.get(index)
        if finding is None:
            rows.append(_restored(update, index, variable, entry))
            continue
        if entry and _same_verdict(update, days, index, finding, entry):
            if same(finding.value, entry.value):
                continue
            if _is_negligible(update, days, index, finding, entry):
                for name in ("load", "lower", "upper") if on_load else ("temperature",):
                    days[name][index] = update.before[name][index]
                continue
        if on_load and index in update.decisions.faults:
            finding = replace(finding, method="review", reason=describe(update.decisions.faults[index]))
        rows.append(replace(finding, index=index))
    return rows


def _same_verdict(update: SeriesUpdate, days: DayColumns, index: int, finding: Finding, entry: LoggedFinding) -> bool:
    regraded = finding.variable == "load" and days["quality"][index] != update.before["quality"][index]
    return (finding.kind, finding.action) == entry[:2] and same(finding.raw_value, entry.raw_value) and not regraded


def _is_negligible(update: SeriesUpdate, days: DayColumns, index: int, finding: Finding, entry: LoggedFinding) -> bool:
    if finding.variable == "temperature":
        return abs(finding.value - entry.value) <= _NEGLIGIBLE_DEGREES
    if finding.kind in _SHARE_A_TOTAL or update.resent[index]:
        return False
    margin = (days["upper"][index] - days["lower"][index]) / 2
    return bool(abs(finding.value - entry.value) <= _NEGLIGIBLE_SHARE * margin)


def _restored(update: SeriesUpdate, index: int, variable: Variable, entry: LoggedFinding | None) -> Finding:
    raw = float((update.readings.load if variable == "load" else update.raw_temperature)[index])
    was = float(update.before[f"raw_{variable}"][index])
    released = (update.released if variable == "load" else update.temperature_released)[index]
    if isnan(was) and not isnan(raw):
        reason = f"The reading arrived late, as {raw:,.10g}"
    elif isnan(raw) and not isnan(was):
        reason = f"The source withdrew its reading of {was:,.10g}"
    elif not same(raw, was):
        reason = f"The source corrected the reading from {was:,.10g} to {raw:,.10g}"
    elif released:
        reason = "The decision was withdrawn, and the model finds no fault"
    else:
        reason = "Judged again, the day is published as it was read"
    if released and not same(raw, was):
        reason += ", which reopens the decision on it"
    elif entry:
        reason += f", so the earlier {'flag' if entry.action == Action.FLAGGED else 'change'} is taken back"
    return Finding(index, Kind.REVISION, Action.RESTORED, raw, raw, "revision", f"{reason}.", variable=variable)


def _decide(
    update: SeriesUpdate, days: DayColumns, index: int, decision: Decision, variable: Variable
) -> list[Finding]:
    """Publish what a person decided, and log it unless the audit log already agrees."""
    raw, value = float(days[f"raw_{variable}"][index]), number(decision, "value")
    days[variable][index] = value
    if variable == "load":
        days["lower"][index], days["upper"][index] = number(decision, "lower"), number(decision, "upper")
        days["quality"][index] = QUALITIES.index(Quality(decision["quality"]))
    action = Action.RESTORED if same(value, raw) else Action.FILLED if isnan(raw) else Action.REPLACED
    if entry := update.published.logged.get((update.first + index, variable)):
        agrees = same(entry.raw_value, raw) and same(raw if entry.action == Action.FLAGGED else entry.value, value)
        already_logged = agrees and (decision["choice"] == Choice.ACCEPT or entry.kind == Kind.DECISION)
    else:
        already_logged = action == Action.RESTORED and not (variable == "load" and update.corrected[index])
    if already_logged:
        return []
    return [Finding(index, Kind.DECISION, action, raw, value, "review", describe(decision), variable=variable)]


def _log(update: SeriesUpdate, findings: list[Finding]) -> dict[tuple[int, str], LoggedFinding]:
    logged = dict(update.published.logged.items())
    for finding in findings:
        key = update.first + finding.index, finding.variable
        if finding.action == Action.RESTORED:
            logged.pop(key, None)
        else:
            logged[key] = LoggedFinding(finding.kind, finding.action, finding.raw_value, finding.value)
    return logged
