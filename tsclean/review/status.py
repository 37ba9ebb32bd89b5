"""The alerts that a store has now: those of its last run, and those that arise between runs."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import cache
from math import nan
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tsclean.alerts import Alert, AlertKind, by_urgency, decide_command, named_days, named_series
from tsclean.config import NightSettings
from tsclean.formatting import counted
from tsclean.store import RunRecord, Snapshot, Store
from tsclean.store.chain import damaged_decisions
from tsclean.store.decisions import holds

DAMAGE_NOTICED = "damaged_decisions"
"""The entry of a run's `inputs` that holds, for each damaged decision, the last one made before that was seen."""
_RECORDS_AT_ONCE = 10


class RunHistory:
    """The first `upto` runs of a store. Only the records that are asked for are read."""

    def __init__(self, store: Store, upto: int | None = None) -> None:
        self.commits = store.commits()[:upto]
        self._read = cache(store.record_texts)
        self._snapshot = store.snapshot_after(self.commits)

    def newest_first(self, upto: int | None = None) -> Iterator[RunRecord]:
        for last in range(len(self.commits[:upto]), 0, -_RECORDS_AT_ONCE):
            yield from map(
                RunRecord.model_validate_json, reversed(self._read(max(last - _RECORDS_AT_ONCE, 0) + 1, last))
            )

    def last_night(self) -> RunRecord | None:
        """The newest run that read the sources, published or refused."""
        return next((record for record in self.newest_first() if record.trigger == "night"), None)

    def last_run(self) -> RunRecord | None:
        """The newest run that is no remedy."""
        return next((record for record in self.newest_first() if not record.remedy), None)

    def refusals(self) -> list[Alert]:
        """The alert of a refusal that no later run has made good. A remedy makes none good."""
        last = self.last_run()
        return [alert for alert in last.alerts if alert.kind == AlertKind.REFUSED] if last else []

    def published_alerts(self) -> list[Alert]:
        """The alerts about what is published. A rollback brings back those of the run that it returned to."""
        alerts = self._alerts_after(len(self.commits))
        if not (alerts and self._snapshot.commits[-1].remedy):
            return alerts
        present, aliases = set(self._snapshot.state["series_id"].to_pylist()), self._snapshot.aliases
        gone = self._snapshot.forgotten.keys() - present
        renamed = ((alert, sorted({aliases.get(name, name) for name in alert.series} - gone)) for alert in alerts)
        return [alert.model_copy(update={"series": tuple(ids)}) for alert, ids in renamed if ids or not alert.series]

    def _alerts_after(self, number: int) -> list[Alert]:
        for record in self.newest_first(number):
            if record.remedy and record.remedy.to_run:
                return self._alerts_after(int(record.remedy.to_run.partition("-")[0]))
            if record.status == "published" and not record.remedy:
                return record.alerts
        return []


def present_alerts(
    store: Store, *, now: datetime | None = None, verify: bool = True, latest: pa.Table | None = None
) -> list[Alert]:
    """The most urgent first. Without `verify`, the decisions are not compared with the hash chain again.

    `latest` are the latest decisions, if the caller has read them.
    """
    history = RunHistory(store)
    last = history.last_run()
    checked_again = {AlertKind.REFUSED, AlertKind.IMPLAUSIBLE_DECISION}
    checked_again |= {AlertKind.DAMAGED_DECISIONS} if verify else set()
    alerts = [
        *_overdue(history.last_night(), now or datetime.now(UTC)),
        *history.refusals(),
        *(alert for alert in history.published_alerts() if alert.kind not in checked_again),
        *(damage_alerts(store, last.inputs if last else {}) if verify else []),
        *implausible_decisions(store.decisions.latest() if latest is None else latest, store.snapshot()),
    ]
    return [alert.about_store(store.location) for alert in by_urgency(alerts)]


def damage_alerts(store: Store, inputs: Mapping[str, Mapping[str, Any]]) -> Iterator[Alert]:
    """`inputs` are the last run's. A damaged decision is made good by a new one on each of its series."""
    noticed, damaged = inputs.get(DAMAGE_NOTICED, {}), {}
    for number, (fate, names) in damaged_decisions(store).items():
        again = set()
        if str(number) in noticed:
            again = store.decisions.series_changed(noticed[str(number)], store.decisions.version())
        snapshot = store.snapshot()
        present = {snapshot.aliases.get(name, name) for name in names} & set(snapshot.state["series_id"].to_pylist())
        if present - again or not names:
            damaged[number] = fate, present - again
    if damaged:
        series = sorted({name for _, names in damaged.values() for name in names})
        fates = " or ".join(sorted({fate for fate, _ in damaged.values()}))
        about = f", about {named_series(series)}" if series else ""
        yield Alert(
            kind=AlertKind.DAMAGED_DECISIONS,
            message=f"The store has {counted(len(damaged), f'{fates} decision')}{about}.",
            remedy="Restore the folder `decisions` from a backup, and check it with `tsclean verify STORE`. "
            "Without a backup, run a night, and then decide the series' days again with `tsclean decide`.",
            series=tuple(series),
        )


def implausible_decisions(latest: pa.Table, snapshot: Snapshot) -> Iterator[Alert]:
    """An alert for each decision that was questioned, was not confirmed, and is still active."""
    doubted = latest.filter(pc.field("warning").is_valid())
    if not len(doubted):
        return
    days = snapshot.cleaned(set(doubted["series_id"].to_pylist()), start=pc.min(doubted["date"]).as_py())
    read = {(row["series_id"], row["date"]): row["raw_load"] for row in days.to_pylist()}
    raw = [
        read.get((row["series_id"], row["date"])) if row["variable"] == "load" else row["raw_load"]
        for row in doubted.to_pylist()
    ]
    active = doubted.filter(holds(doubted, [nan if value is None else value for value in raw]))
    for decision in pc.unique(active["decision_id"]):
        yield _implausible(active.filter(pc.field("decision_id") == decision))


def _implausible(rows: pa.Table) -> Alert:
    series: Sequence[str] = sorted(set(rows["series_id"].to_pylist()))
    first, last = pc.min(rows["date"]).as_py(), pc.max(rows["date"]).as_py()
    variable = " --temperature" if rows["variable"][0].as_py() == "temperature" else ""
    return Alert(
        kind=AlertKind.IMPLAUSIBLE_DECISION,
        message=f"A decision by {rows['reviewer'][0]} about {named_series(series)} {named_days(first, last)} "
        "is implausible, and no person has confirmed it.",
        remedy=f"See why with `tsclean explain STORE {shlex.quote(series[0])} {first}`. Make the decision again and "
        f"confirm it, or take it back with {decide_command(series[0], first, last, f'--withdraw{variable}')}.",
        series=tuple(series),
        first_date=first,
        last_date=last,
    )


def _overdue(night: RunRecord | None, now: datetime) -> Iterator[Alert]:
    remedy = "Read the scheduler's log, check `store` in the config, and run `tsclean run CONFIG`, which catches up."
    if night is None:
        yield Alert(kind=AlertKind.NIGHT_NOT_RUN, message="No night has finished on this store.", remedy=remedy)
        return
    hours = night.settings.get("night", {}).get("overdue_hours", NightSettings().overdue_hours)
    if now - night.finished_at > timedelta(hours=hours):
        yield Alert(
            kind=AlertKind.NIGHT_NOT_RUN,
            message=f"No night has finished since run {night.run_id}, at {night.finished_at:%Y-%m-%d %H:%M} UTC.",
            remedy=f"{remedy} For a job that runs less often than daily, raise `overdue_hours` under [night].",
            first_date=night.night + timedelta(days=1),
        )
