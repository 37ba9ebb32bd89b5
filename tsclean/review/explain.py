"""All that the store knows about one day of one series: what `explain` prints and the finding page shows."""

from dataclasses import dataclass
from datetime import date, datetime

import pyarrow.compute as pc

from tsclean.review.cache import Row, StoreView
from tsclean.review.decide import DayRange, published_days
from tsclean.review.findings import FindingGroup
from tsclean.review.queue import STATUS_OF_CHOICE, Status
from tsclean.store.decisions import DID, Choice, holds, latest
from tsclean.vocabulary import Action, Kind


@dataclass(frozen=True)
class Step:
    """A run that published the day, or a person who decided it."""

    at: datetime
    by: str
    run_id: str | None
    what: str
    why: str
    raw_load: float | None
    value: float | None
    quality: str | None


@dataclass(frozen=True)
class DayExplanation:
    day: Row
    series: Row
    finding: Row | None
    """The model's audit row about the load, also when a person has overruled it."""
    temperature_finding: Row | None
    group: FindingGroup | None
    """The consecutive days that share the finding."""
    decision: Row | None
    """The latest one, unless it was withdrawn."""
    status: Status | None
    waiting: bool
    """The feed does not show the latest decision, or its withdrawal, yet."""
    neighbours: list[Row]
    steps: list[Step]


def deviation(day: Row) -> float | None:
    """How far the reading is from what the model expected, as a share of that."""
    if day["raw_load"] is None or not day["expected"]:
        return None
    return float((day["raw_load"] - day["expected"]) / abs(day["expected"]))


def explain(view: StoreView, series_id: str, when: date) -> DayExplanation:
    (day,) = published_days(view, [DayRange(series_id, when, when)])
    snapshot, series = view.published.snapshot, view.published.series_row(series_id)
    own = view.of_series(series_id)
    on_day = pc.field("date") == when
    rows, decided = own.audit.filter(on_day).to_pylist(), own.decisions.filter(on_day)
    group = next((group for group in own.queue.all_groups() if group.first <= when <= group.last), None)
    last = decided.to_pylist()[-1] if len(decided) else None
    decision = last if last and last["choice"] != Choice.WITHDRAW else None

    status = Status.OPEN if group else None
    if decision:
        in_force = holds(latest(decided), [day["raw_load"]])[0]
        status = STATUS_OF_CHOICE[Choice(decision["choice"])] if in_force else Status.REOPENED
    neighbours = (
        snapshot.cleaned(series["neighbours"], start=when, end=when).to_pylist() if series["neighbours"] else []
    )
    steps = [*_run_steps(view, day, rows), *map(_decision_step, decided.to_pylist())]
    return DayExplanation(
        day=day | {"deviation": deviation(day)},
        series=series,
        finding=_last_finding(rows, "load") if group else None,
        temperature_finding=_last_finding(rows, "temperature"),
        group=group,
        decision=decision,
        status=status,
        waiting=last is not None and last["decision_id"] in view.waiting,
        neighbours=[row | {"deviation": deviation(row)} for row in neighbours],
        steps=sorted(steps, key=lambda step: step.at),
    )


def _last_finding(rows: list[Row], variable: str) -> Row | None:
    by_model = [row for row in rows if row["variable"] == variable and row["kind"] != Kind.DECISION]
    return by_model[-1] if by_model and by_model[-1]["action"] != Action.RESTORED else None


def _run_steps(view: StoreView, day: Row, audit: list[Row]) -> list[Step]:
    """A step for each run that gave the day another reading, value or quality, or logged a row about it."""
    logged = {row["run_id"]: row for row in audit if row["variable"] == "load"}
    steps: list[Step] = []
    for version in view.published.snapshot.history(day["series_id"], day["date"]).to_pylist():
        values = (version["raw_load"], version["load"], version["quality"])
        row = logged.get(version["run_id"])
        if steps and row is None and values == (steps[-1].raw_load, steps[-1].value, steps[-1].quality):
            continue
        run = view.published.runs[version["run_id"]]
        what, why = _WHAT[Action(row["action"])] if row else "published the day", row["reason"] if row else ""
        steps.append(Step(run.finished_at, f"Run {run.run}", run.run_id, what, why, *values))
    return steps


_WHAT = {
    Action.REPLACED: "replaced the reading",
    Action.FILLED: "filled the day",
    Action.FLAGGED: "flagged the day",
    Action.RESTORED: "published the day as read",
}


def _decision_step(row: Row) -> Step:
    what = DID[Choice(row["choice"])]
    return Step(
        row["decided_at"], row["reviewer"], None, what, row["reason"], row["raw_load"], row["value"], row["quality"]
    )
