"""All that the store knows about one day of one series: what `explain` prints and the finding page shows."""

from dataclasses import dataclass
from datetime import date, datetime

import pyarrow as pa
import pyarrow.compute as pc

from tsclean.episode import Episode
from tsclean.review import words
from tsclean.review.cache import NotFoundError, Row, SeriesView, StoreView
from tsclean.review.decisions.days import DayRange, Variable, check_published
from tsclean.review.queue.lines import Line
from tsclean.review.queue.reviewed import STATUS_OF_CHOICE, Status
from tsclean.review.queue.triage import PAIRED_KINDS
from tsclean.store.decisions import holds
from tsclean.store.intervals import intervals_of_day
from tsclean.vocabulary import DID, Action, Choice, Kind

_WHAT = {
    Action.REPLACED: "replaced the reading",
    Action.FILLED: "filled the day",
    Action.FLAGGED: "flagged the day",
    Action.RESTORED: "published the day as read",
}


@dataclass(frozen=True)
class Step:
    """A run that published the day, or a person who decided it."""

    at: datetime
    by: str
    run_id: str | None
    what: str
    why: str
    raw_load: float | None = None
    value: float | None = None
    quality: str | None = None


@dataclass(frozen=True)
class VariableReview:
    """What the model and people have made of a day's load, or of its temperature."""

    finding: Row | None
    """The model's audit row, also when a person has overruled it. `name` is its kind in words."""
    line: Line | None
    """The days of this series that share the finding."""
    decision: Row | None
    """The latest one, unless it was withdrawn."""
    status: Status | None
    waiting: bool
    """The feed does not show the latest decision, or its withdrawal, yet."""


@dataclass(frozen=True)
class DayExplanation:
    day: Row
    series: Row
    load: VariableReview
    temperature: VariableReview
    episode: Episode | None
    partners: list[str]
    """The other series of a transfer or swap."""
    neighbours: list[Row]
    steps: list[Step]
    intervals: list[Row]
    """Those of a source that is read more often than daily."""
    interval_findings: list[Row]
    """The latest audit row of each interval that is changed or flagged."""

    @property
    def episode_is_open(self) -> bool:
        return self.episode is not None and self.episode.is_open(self.series["last_date"])


def deviation(day: Row) -> float | None:
    """How far the reading is from what the model expected, as a share of that."""
    if day["raw_load"] is None or not day["expected"]:
        return None
    return float((day["raw_load"] - day["expected"]) / abs(day["expected"]))


def explain(view: StoreView, series_id: str, when: date) -> DayExplanation:
    series_id = view.published.present_id(series_id)
    check_published(view, [DayRange(series_id, when, when)])
    series, own = view.published.series_row(series_id), view.of_series(series_id)
    days, related, audit, decided = (
        rows.filter(pc.field("date") == when).to_pylist()
        for rows in (own.rows.days, own.rows.related_days, own.rows.audit, own.decisions)
    )
    if not days:
        raise NotFoundError(f"{DayRange(series_id, when, when)} is not published.")
    day, load = days[0], _review(view, own, days[0], audit, "load")
    neighbours = {view.published.present_id(name) for name in series["neighbours"] or ()}
    episode = next((each for each in own.rows.episodes if load.finding and each.id == load.finding["episode"]), None)
    paired = episode.series if episode and episode.kind in PAIRED_KINDS else ()
    intervals, logged = intervals_of_day(view.published.snapshot, series_id, when)
    # Keyed by the instant, since an hour of local time occurs twice when the clocks go back.
    latest = dict(zip(logged["timestamp"].cast(pa.int64()).to_pylist(), logged.to_pylist(), strict=True))
    return DayExplanation(
        day=day | {"deviation": deviation(day)},
        series=series,
        load=load,
        temperature=_review(view, own, day, audit, "temperature"),
        episode=episode,
        partners=[name for name in map(view.published.present_id, paired) if name != series_id],
        neighbours=[row | {"deviation": deviation(row)} for row in related if row["series_id"] in neighbours],
        steps=sorted(
            [
                *_run_steps(view, own.rows.versions.filter(pc.field("date") == when), audit),
                *map(_decision_step, decided),
            ],
            key=lambda step: step.at,
        ),
        intervals=intervals.to_pylist(),
        interval_findings=[row for row in latest.values() if row["action"] != Action.RESTORED],
    )


def _review(view: StoreView, own: SeriesView, day: Row, audit: list[Row], variable: Variable) -> VariableReview:
    position = own.queue.position(day["series_id"], day["date"], variable)
    line = None if position is None else own.queue.line_of(position)
    by_model = [row for row in audit if row["variable"] == variable and row["kind"] != Kind.DECISION]
    finding = by_model[-1] if line and by_model[-1]["action"] != Action.RESTORED else None
    if finding:
        finding = finding | {"name": words.finding(finding, day["expected"])}
    latest = own.active.filter((pc.field("date") == day["date"]) & (pc.field("variable") == variable))
    last = next(iter(latest.to_pylist()), None)
    decision = last if last and last["choice"] != Choice.WITHDRAW else None
    status = Status.OPEN if line else None
    if decision:
        in_force = holds(latest, [day[f"raw_{variable}"]])[0]
        status = STATUS_OF_CHOICE[Choice(decision["choice"])] if in_force else Status.REOPENED
    return VariableReview(finding, line, decision, status, last is not None and last["decision_id"] in view.waiting)


def _run_steps(view: StoreView, versions: pa.Table, audit: list[Row]) -> list[Step]:
    """A step for each run that gave the day another reading, value or quality, or logged a row about it."""
    logged = {row["run"]: row for row in audit if row["variable"] == "load"}
    steps: list[Step] = []
    runs = {commit.run: commit for commit in view.published.snapshot.commits}
    for version in versions.sort_by("run").to_pylist():
        values = (version["raw_load"], version["load"], version["quality"])
        row = logged.get(version["run"])
        if steps and row is None and values == (steps[-1].raw_load, steps[-1].value, steps[-1].quality):
            continue
        run = runs[version["run"]]
        what, why = _WHAT[Action(row["action"])] if row else "published the day", row["reason"] if row else ""
        steps.append(Step(run.finished_at, f"Run {run.run}", run.run_id, what, why, *values))
    return steps


def _decision_step(row: Row) -> Step:
    what, why = DID[Choice(row["choice"])], words.reason(row)
    if row["variable"] == "temperature":
        value = "" if row["value"] is None else f", {words.amount(row['value'], '°C')}"
        return Step(row["decided_at"], row["reviewer"], None, f"{what} for the temperature{value}", why)
    quality = None if row["choice"] == Choice.ESTIMATE else row["quality"]
    return Step(row["decided_at"], row["reviewer"], None, what, why, row["raw_load"], row["value"], quality)
