"""Validate a reviewer's decision and record it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from math import isfinite
from typing import NamedTuple

import pyarrow as pa

from tsclean.errors import InputError, TscleanError
from tsclean.review.cache import NotFoundError, Row, StoreView
from tsclean.store import Snapshot
from tsclean.store.decisions import Choice
from tsclean.tables import is_among
from tsclean.vocabulary import Quality

MAX_REASON = 2000
MAX_NAME = 200


class OutdatedError(TscleanError):
    """The days changed after the reviewer opened the page."""


class DayRange(NamedTuple):
    series_id: str
    first: date
    last: date


class PageVersion(NamedTuple):
    """The run and the version of the decisions that a page showed."""

    run_id: str
    version: int


@dataclass(frozen=True)
class Decision:
    days: Sequence[DayRange]
    choice: Choice
    reviewer: str
    reason: str
    value: float | None = None


def decide(view: StoreView, decision: Decision, seen: PageVersion | None = None) -> int:
    """Record the decision for all its days or none, and return the number of days it covers."""
    _check(decision)
    published = published_days(view, decision.days)
    active = {_key(row): row for row in _within(view.active_decisions, decision.days)}
    if seen is not None:
        _check_unchanged(view, decision, seen, published, active)
    if decision.choice is Choice.WITHDRAW:
        decided = {key for key, row in active.items() if row["choice"] != Choice.WITHDRAW}
        published = [day for day in published if _key(day) in decided]
    elif decision.choice is Choice.EVENT:
        published = [day for day in published if day["raw_load"] is not None and isfinite(day["raw_load"])]
    if not published:
        lack = "decision to withdraw" if decision.choice is Choice.WITHDRAW else "reading to mark as a real event"
        raise InputError(f"{_name(decision.days[0])} has no {lack}.")
    rows = [_row(day, decision) for day in published]
    view.store.decisions.record(rows, reviewer=decision.reviewer.strip(), reason=decision.reason.strip())
    return len(rows)


def published_days(view: StoreView, wanted: Sequence[DayRange]) -> list[Row]:
    """The published rows of these days. Raises `NotFoundError` if one is not there."""
    for days in wanted:
        series = view.published.series_row(days.series_id)
        if series["first_date"] is None or series["first_date"] > days.first or days.last > series["last_date"]:
            span = f"It runs from {series['first_date']} to {series['last_date']}." if series["first_date"] else ""
            raise NotFoundError(f"{_name(days)} is not published. {span}".strip())
    return _read(view.published.snapshot, wanted)


def check_signature(reviewer: str, reason: str) -> None:
    """Raise `InputError` unless the name and the reason can be recorded."""
    for what, text, limit in (("reason", reason, MAX_REASON), ("reviewer's name", reviewer, MAX_NAME)):
        if not 0 < len(text.strip()) <= limit:
            raise InputError(f"A decision needs a {what}, of at most {limit:,} characters.")
        if text.encode(errors="replace").decode() != text:
            raise InputError(f"The {what} is not valid Unicode. Check the terminal's encoding.")


def _check(decision: Decision) -> None:
    if not decision.days:
        raise InputError("Choose at least one finding.")
    check_signature(decision.reviewer, decision.reason)
    for days in decision.days:
        if days.last < days.first:
            raise InputError(f"The last day, {days.last}, comes before the first, {days.first}.")
    if decision.choice is Choice.VALUE:
        if decision.value is None or not isfinite(decision.value):
            raise InputError("The value must be a finite number, such as 1250.5.")
        if len(decision.days) > 1 or decision.days[0].first != decision.days[0].last:
            raise InputError("A value is for one day. Decide each day by itself.")


def _check_unchanged(
    view: StoreView, decision: Decision, seen: PageVersion, published: list[Row], active: dict[tuple[str, date], Row]
) -> None:
    """Raise `OutdatedError` if a run or another reviewer has changed one of the days since the page was opened."""
    unseen = view.decided_after(seen.version) if active else frozenset()
    for row in active.values():
        if row["decision_id"] in unseen:
            raise OutdatedError(f"{row['reviewer']} decided {_day_name(row)} after this page was opened. Look again.")
    if seen.run_id != view.published.snapshot.run_id:
        then = {_key(day): day for day in _read(view.store.snapshot(seen.run_id), decision.days)}
        columns = ("raw_load", "load") if decision.choice is Choice.ACCEPT else ("raw_load",)
        for day in published:
            if _key(day) not in then or any(then[_key(day)][column] != day[column] for column in columns):
                raise OutdatedError(f"A run changed {_day_name(day)} after this page was opened. Look again.")


def _row(day: Row, decision: Decision) -> Row:
    """The row of the decisions table, with the value and quality to publish."""
    row = {name: day[name] for name in ("series_id", "date", "raw_load")} | {"choice": decision.choice}
    if decision.choice is Choice.WITHDRAW:
        return row
    if decision.choice is Choice.ESTIMATE:
        return row | {"quality": Quality.ESTIMATED}
    if decision.choice is Choice.ACCEPT:
        return row | {"value": day["load"], "quality": day["quality"], "lower": day["lower"], "upper": day["upper"]}
    value = decision.value if decision.choice is Choice.VALUE else day["raw_load"]
    if value is not None and not isfinite(value):
        raise InputError(f"The reading of {_day_name(day)} is infinite and cannot be published. Enter a value.")
    quality = Quality.MISSING if value is None else Quality.ACTUAL if value == day["raw_load"] else Quality.EDITED
    return row | {"value": value, "quality": quality}


def _read(snapshot: Snapshot, wanted: Sequence[DayRange]) -> list[Row]:
    start, end = min(days.first for days in wanted), max(days.last for days in wanted)
    return _within(snapshot.cleaned(sorted({days.series_id for days in wanted}), start=start, end=end), wanted)


def _within(table: pa.Table, wanted: Sequence[DayRange]) -> list[Row]:
    spans = defaultdict(list)
    for days in wanted:
        spans[days.series_id].append(days)
    rows = table.filter(is_among(table, spans))
    keys = zip(rows["series_id"].to_pylist(), rows["date"].to_pylist(), strict=True)
    inside = [any(days.first <= day <= days.last for days in spans[name]) for name, day in keys]
    return list(rows.filter(pa.array(inside, pa.bool_())).to_pylist())


def _key(row: Row) -> tuple[str, date]:
    return row["series_id"], row["date"]


def _name(days: DayRange) -> str:
    when = f"on {days.first}" if days.first == days.last else f"from {days.first} to {days.last}"
    return f"'{days.series_id}' {when}"


def _day_name(row: Row) -> str:
    return _name(DayRange(row["series_id"], row["date"], row["date"]))
