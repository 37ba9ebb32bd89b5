"""Validate a reviewer's decision and record it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from math import isfinite
from typing import NamedTuple

import pyarrow.compute as pc

from tsclean.errors import InputError, TscleanError
from tsclean.formatting import counted, listed, quoted
from tsclean.review.cache import Row, StoreView
from tsclean.review.decisions.days import DayRange, published_days, read_days, within
from tsclean.review.decisions.plausibility import doubts
from tsclean.vocabulary import Choice, Quality

MAX_REASON = 2000
MAX_NAME = 200

_ONLY_FOR_LOAD = (Choice.EVENT, Choice.ESTIMATE, Choice.FACTOR)
_NOTHING_TO_DECIDE = {
    Choice.WITHDRAW: "decision to withdraw",
    Choice.EVENT: "reading to mark as a real event",
    Choice.FACTOR: "reading to multiply",
}
_DayKey = tuple[str, date, str]


class OutdatedError(TscleanError):
    """The days changed after the reviewer opened the page."""


class PageVersion(NamedTuple):
    """The run and the version of the decisions that a page showed."""

    run_id: str
    version: int


@dataclass(frozen=True)
class Decision:
    """The choice `value` takes either a `value` for one day, or `values` for the days of one series."""

    days: Sequence[DayRange]
    choice: Choice
    reviewer: str
    reason: str
    value: float | None = None
    values: Mapping[date, float] | None = None
    factor: float | None = None
    reason_code: str = ""


@dataclass(frozen=True)
class PendingDecision:
    """A valid decision that is not recorded yet: its published `days`, and for each its row and any doubt about it."""

    reviewer: str
    reason: str
    days: list[Row]
    rows: list[Row]
    doubts: list[str | None]

    @property
    def warnings(self) -> list[str]:
        return [f"{_range(day)}: {doubt}" for day, doubt in zip(self.days, self.doubts, strict=True) if doubt]

    @property
    def scope(self) -> str:
        """The series and days, in words."""
        names, dates = {day["series_id"] for day in self.days}, [day["date"] for day in self.days]
        who = min(names) if len(names) == 1 else counted(len(names), "series")
        when = f"on {min(dates)}" if min(dates) == max(dates) else f"from {min(dates)} to {max(dates)}"
        return f"{who}, {dates[0]}" if len(dates) == 1 else f"{who}, {counted(len(dates), 'day')} {when}"

    def record(self, view: StoreView, *, confirmed: bool = False) -> None:
        """For all its days or none. Doubts that no person has `confirmed` are recorded too, and raise an alert."""
        rows = (
            self.rows
            if confirmed
            else [row | {"warning": doubt} for row, doubt in zip(self.rows, self.doubts, strict=True)]
        )
        view.store.decisions.record(rows, reviewer=self.reviewer, reason=self.reason)


def decide(view: StoreView, decision: Decision, seen: PageVersion | None = None) -> int:
    """Record the decision without asking, and return the number of days it covers."""
    proposal = propose(view, decision, seen)
    proposal.record(view)
    return len(proposal.rows)


def propose(view: StoreView, decision: Decision, seen: PageVersion | None = None) -> PendingDecision:
    reason = _reason(view, decision)
    check_signature(decision.reviewer, reason)
    _check_days(decision)
    _check_numbers(decision)
    days = published_days(view, decision.days)
    active = view.active_decisions.filter(within(view.active_decisions, decision.days))
    if seen is not None:
        for row in active.filter(pc.field("run") > seen.version).slice(0, 1).to_pylist():
            raise OutdatedError(f"{row['reviewer']} decided {_range(row)} after this page was opened. Look again.")
        _check_unchanged(view, decision, seen.run_id, days)
    if decision.choice is Choice.WITHDRAW:
        decided = {_key(row) for row in active.to_pylist() if row["choice"] != Choice.WITHDRAW}
        days = [day for day in days if _key(day) in decided]
    elif decision.choice in (Choice.EVENT, Choice.FACTOR):
        days = [day for day in days if day["reading"] is not None and isfinite(day["reading"])]
    elif decision.values is not None:
        days = [day for day in days if day["date"] in decision.values]
    if not days:
        raise InputError(f"{decision.days[0]} has no {_NOTHING_TO_DECIDE.get(decision.choice, 'value')}.")
    rows = [_row(day, decision) for day in days]
    return PendingDecision(decision.reviewer.strip(), reason, days, rows, doubts(days, rows, view.published.unit_of))


def check_signature(reviewer: str, reason: str) -> None:
    """Raise `InputError` unless the name and the reason can be recorded."""
    for what, text, limit in (("reason", reason, MAX_REASON), ("reviewer's name", reviewer, MAX_NAME)):
        if not 0 < len(text.strip()) <= limit:
            raise InputError(f"A decision needs a {what}, of at most {limit:,} characters.")
        if text.encode(errors="replace").decode() != text:
            raise InputError(f"The {what} is not valid Unicode. Check the terminal's encoding.")


def _reason(view: StoreView, decision: Decision) -> str:
    """The free text, or without any, what the reason code stands for."""
    code, known = decision.reason_code, view.published.reason_codes
    if code and code not in known:
        hint = f"Choose from {listed(known, 20)}." if known else "Set `reason_codes` under [review], and run a night."
        raise InputError(f"{quoted(code)} is not a reason code. {hint}")
    return decision.reason.strip() or known.get(code) or code


def _check_days(decision: Decision) -> None:
    if not decision.days:
        raise InputError("Choose at least one finding.")
    for days in decision.days:
        if days.last < days.first:
            raise InputError(f"The last day, {days.last}, comes before the first, {days.first}.")
        if days.variable == "temperature" and decision.choice in _ONLY_FOR_LOAD:
            raise InputError(f"The temperature of {days} can only be accepted, kept as read or given a value.")


def _check_numbers(decision: Decision) -> None:
    if decision.choice is Choice.FACTOR and not (decision.factor and isfinite(decision.factor)):
        raise InputError("The factor must be a finite number other than zero, such as 0.001 or 1.5.")
    if decision.choice is not Choice.VALUE:
        return
    values = [decision.value] if decision.values is None else decision.values.values()
    if any(value is None or not isfinite(value) for value in values):
        raise InputError("The value must be a finite number, such as 1250.5.")
    if len(decision.days) > 1 or (decision.values is None and decision.days[0].first != decision.days[0].last):
        raise InputError("A value is for one day. For several days of a series, paste their values or use --values.")


def _check_unchanged(view: StoreView, decision: Decision, run_id: str, days: list[Row]) -> None:
    """Raise `OutdatedError` if a run has changed one of the days since that one."""
    if run_id == view.published.snapshot.run_id:
        return
    then = {_key(day): day for day in read_days(view.store.snapshot(run_id), decision.days)}
    columns = ("reading", "published") if decision.choice is Choice.ACCEPT else ("reading",)
    for day in days:
        if _key(day) not in then or any(then[_key(day)][column] != day[column] for column in columns):
            raise OutdatedError(f"A run changed {_range(day)} after this page was opened. Look again.")


def _row(day: Row, decision: Decision) -> Row:
    """The row of the decisions table, with the value and quality to publish."""
    choice, reading = decision.choice, day["reading"]
    row = {name: day[name] for name in ("series_id", "date", "variable")}
    row |= {"choice": choice, "raw_load": reading, "reason_code": decision.reason_code or None}
    if choice is Choice.WITHDRAW:
        return row
    if choice is Choice.ESTIMATE:
        return row | {"quality": Quality.ESTIMATED}
    if choice is Choice.ACCEPT and day["variable"] == "load":
        return row | {"value": day["load"], "quality": day["quality"], "lower": day["lower"], "upper": day["upper"]}
    value = _value(day, decision)
    if value is not None and not isfinite(value):
        what = "reading, times the factor," if choice is Choice.FACTOR else "reading"
        raise InputError(f"The {what} of {_range(day)} is infinite and cannot be published. Enter a value.")
    if value is None and day["variable"] == "temperature":
        raise InputError(f"{_range(day)} has no temperature to keep. Enter a value.")
    changed = Quality.ESTIMATED if choice is Choice.ACCEPT else Quality.EDITED
    return row | {
        "value": value,
        "quality": Quality.MISSING if value is None else Quality.ACTUAL if value == reading else changed,
    }


def _value(day: Row, decision: Decision) -> float | None:
    if decision.choice is Choice.VALUE:
        return decision.value if decision.values is None else decision.values[day["date"]]
    if decision.choice is Choice.FACTOR:
        return float(day["reading"] * decision.factor)
    value: float | None = day["published" if decision.choice is Choice.ACCEPT else "reading"]
    return value


def _key(row: Row) -> _DayKey:
    return row["series_id"], row["date"], row["variable"]


def _range(row: Row) -> DayRange:
    return DayRange(row["series_id"], row["date"], row["date"])
