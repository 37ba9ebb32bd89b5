"""Apply new verdicts to a published series. Settled days stay, decisions override the model, changes are logged."""

from dataclasses import dataclass, replace
from math import isnan, nan
from typing import Literal

import numpy as np

from tsclean.arrays import Mask, same
from tsclean.cleaning import QUALITIES, CleanedSeries, Finding
from tsclean.pipeline.daily import day_number, day_of
from tsclean.pipeline.incremental.merge import Decision, SeriesUpdate
from tsclean.pipeline.incremental.state import DAY_TYPES, DayColumns, LoggedFinding, PublishedSeries
from tsclean.store.decisions import Choice, describe
from tsclean.vocabulary import Action, Kind, Quality

Variable = Literal["load", "temperature"]

_FROM_THE_MODEL = ("load", "quality", "lower", "upper", "expected", "expected_margin")
_VERSIONED_COLUMNS = ("load", "raw_load", "quality", "provisional", "temperature", "raw_temperature")
_NEGLIGIBLE_SHARE = 0.1
"""An estimate that would move by less than this share of its margin stays, and is not logged again."""
_NEGLIGIBLE_DEGREES = 0.25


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
    """The new audit rows, indexed from the series' first day."""


def revise(update: SeriesUpdate, result: CleanedSeries, settling_days: int, *, full: bool = False) -> Revision:
    """`result` covers the series' latest days, among them every open one. With `full`, every day is open."""
    offset = day_number(result.readings.start) - update.first
    judged = np.ones_like(update.open) if full else update.open.copy()
    reread = judged | update.temperature_corrected
    days = _with_verdicts(update, result, offset, judged, reread)
    recent = _unsettled(update, days, settling_days)
    days["provisional"] = recent if full else recent & (~update.known | update.before["provisional"])

    judged[list(update.decisions)] = False
    findings = [
        *_model_rows(update, days, result, offset, "load", judged, steady=not full),
        *_model_rows(update, days, result, offset, "temperature", reread, steady=not full),
    ]
    changed = ~update.known
    for index, decision in update.decisions.items():
        findings += _decide(update, days, index, decision)
        changed[index] |= not all(same(days[name][index], update.before[name][index]) for name in ("lower", "upper"))
    for name in DAY_TYPES if full else _VERSIONED_COLUMNS:
        changed |= ~same(days[name], update.before[name])
    changed[[finding.index for finding in findings]] = True
    days = {name: np.where(changed, values, update.before[name]) for name, values in days.items()}

    fitted = result.readings.model is None
    digests = replace(update.digests, fitted_through=day_of(update.last)) if fitted else update.digests
    model = result.model if fitted else result.model or result.readings.model
    return Revision(
        update, result, PublishedSeries(update.first, days, _log(update, findings), model, digests), changed, findings
    )


def _unsettled(update: SeriesUpdate, days: DayColumns, settling_days: int) -> Mask:
    """The newest days, and the days without a value in an outage that goes on and may yet be short enough to fill."""
    load = update.readings.load
    age = np.arange(len(load))[::-1]
    outage = int(age[~np.isnan(load)].min(initial=len(load)))
    awaited = (age < outage) & np.isnan(days["load"]) & (outage <= update.readings.settings.max_gap_days)
    return np.asarray((age < settling_days) | awaited)


def _with_verdicts(update: SeriesUpdate, result: CleanedSeries, offset: int, judged: Mask, reread: Mask) -> DayColumns:
    days = {name: values.copy() for name, values in update.before.items()}
    days |= {"raw_load": update.readings.load, "raw_temperature": update.raw_temperature}
    with np.errstate(over="ignore"):
        for name in _FROM_THE_MODEL:
            np.copyto(days[name][offset:], getattr(result, name), where=judged[offset:])
    np.copyto(days["temperature"][offset:], result.temperature, where=reread[offset:])
    return days


def _model_rows(
    update: SeriesUpdate,
    days: DayColumns,
    result: CleanedSeries,
    offset: int,
    variable: Variable,
    judged: Mask,
    *,
    steady: bool,
) -> list[Finding]:
    """The new or changed findings, and a `restored` row for each earlier one that no longer holds."""
    found = {finding.index + offset: finding for finding in result.findings if finding.variable == variable}
    earlier = {day - update.first: entry for (day, of), entry in update.published.logged.items() if of == variable}
    corrected = np.flatnonzero(update.corrected).tolist() if variable == "load" else []
    rows = []
    for index in sorted(index for index in {*found, *earlier, *corrected} if judged[index]):
        finding, entry = found.get(index), earlier.get(index)
        if finding is None:
            rows.append(_restored(update, index, variable, entry))
        elif entry is None or not _same_verdict(update, days, index, finding, entry):
            rows.append(replace(finding, index=index))
        elif not same(finding.value, entry.value):
            if steady and _is_negligible(days, index, finding, entry):
                for name in ("load", "lower", "upper") if variable == "load" else ("temperature",):
                    days[name][index] = update.before[name][index]
            else:
                rows.append(replace(finding, index=index))
    return rows


def _same_verdict(update: SeriesUpdate, days: DayColumns, index: int, finding: Finding, entry: LoggedFinding) -> bool:
    regraded = finding.variable == "load" and days["quality"][index] != update.before["quality"][index]
    return (finding.kind, finding.action) == entry[:2] and same(finding.raw_value, entry.raw_value) and not regraded


def _is_negligible(days: DayColumns, index: int, finding: Finding, entry: LoggedFinding) -> bool:
    if finding.variable == "temperature":
        return abs(finding.value - entry.value) <= _NEGLIGIBLE_DEGREES
    # The days of a catch-up share one total, so they move together or not at all.
    margin = (days["upper"][index] - days["lower"][index]) / 2
    return bool(finding.kind != Kind.CATCH_UP and abs(finding.value - entry.value) <= _NEGLIGIBLE_SHARE * margin)


def _restored(update: SeriesUpdate, index: int, variable: Variable, entry: LoggedFinding | None) -> Finding:
    raw = float((update.readings.load if variable == "load" else update.raw_temperature)[index])
    was = float(update.before[f"raw_{variable}"][index])
    if isnan(was) and not isnan(raw):
        reason = f"The reading arrived late, as {raw:,.10g}"
    elif isnan(raw) and not isnan(was):
        reason = f"The source withdrew its reading of {was:,.10g}"
    elif not same(raw, was):
        reason = f"The source corrected the reading from {was:,.10g} to {raw:,.10g}"
    elif variable == "load" and update.released[index]:
        reason = "The decision was withdrawn, and the model finds no fault"
    else:
        reason = "Judged again, the day is published as it was read"
    if variable == "load" and update.released[index] and not same(raw, was):
        reason += ", which reopens the decision on it"
    elif entry:
        reason += f", so the earlier {'flag' if entry.action == Action.FLAGGED else 'change'} is taken back"
    return Finding(index, Kind.REVISION, Action.RESTORED, raw, raw, "revision", f"{reason}.", variable=variable)


def _decide(update: SeriesUpdate, days: DayColumns, index: int, decision: Decision) -> list[Finding]:
    """Publish what a person decided, and log it unless the audit log already agrees."""
    value, lower, upper = (nan if decision[name] is None else decision[name] for name in ("value", "lower", "upper"))
    days["load"][index], days["lower"][index], days["upper"][index] = value, lower, upper
    days["quality"][index] = QUALITIES.index(Quality(decision["quality"]))
    raw = float(update.readings.load[index])
    action = Action.RESTORED if same(value, raw) else Action.FILLED if isnan(raw) else Action.REPLACED
    if entry := update.published.logged.get((update.first + index, "load")):
        agrees = same(entry.raw_value, raw) and same(raw if entry.action == Action.FLAGGED else entry.value, value)
        already_logged = agrees and (decision["choice"] == Choice.ACCEPT or entry.kind == Kind.DECISION)
    else:
        already_logged = action == Action.RESTORED and not update.corrected[index]
    return [] if already_logged else [Finding(index, Kind.DECISION, action, raw, value, "review", describe(decision))]


def _log(update: SeriesUpdate, findings: list[Finding]) -> dict[tuple[int, str], LoggedFinding]:
    logged = dict(update.published.logged)
    for finding in findings:
        key = update.first + finding.index, finding.variable
        if finding.action == Action.RESTORED:
            logged.pop(key, None)
        else:
            logged[key] = LoggedFinding(finding.kind, finding.action, finding.raw_value, finding.value)
    return logged
