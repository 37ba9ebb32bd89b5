"""The `validate` task: run the gate on every shard and on the night as a whole, and raise the night's alerts."""

import gc
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.alerts import Alert
from tsclean.pipeline.alerts import run as alerts
from tsclean.pipeline.alerts.fleet import FleetSeries, RunState
from tsclean.pipeline.alerts.sources import rescaling_alerts
from tsclean.pipeline.gate import Gate, Verdict, refusal
from tsclean.pipeline.gate.night import SEASON_DAYS, check_night, marked_days
from tsclean.pipeline.nightly.publish import finish, shard_results
from tsclean.pipeline.nightly.record import record_of
from tsclean.pipeline.nightly.workdir import GateResult, Plan, ShardManifest, ShardResult, WorkDir
from tsclean.review.report.run import report_of
from tsclean.review.status import RunHistory
from tsclean.store.errors import GateRefusedError
from tsclean.store.intervals import unpacked
from tsclean.store.schemas import SERIES
from tsclean.store.table import BATCH
from tsclean.tables import is_among

_GATE_ROWS = 300_000
"""Small shards are joined up to this many days, since each call of the gate has a fixed cost."""
_INSPECTED = ("readings", "days", "earlier", "audit")


def validate_shards(work: WorkDir) -> None:
    """Write the `GateResult` that `publish` needs, or record a refusal and raise `GateRefusedError`."""
    began, plan, results = time.monotonic(), work.plan(), shard_results(work)
    verdict = _check_series(work, plan, results)
    rows = [SERIES.schema.empty_table(), *(work.read_table(f"{shard}-series") for shard in work.shards)]
    staged = pa.concat_tables(each.select(FleetSeries._fields) for each in rows)
    state = RunState(
        plan, work.attempt.base, RunHistory(work.store, work.attempt.number - 1), staged, verdict.held_back
    )
    if why := refusal(len(verdict.held_back), plan.fleet, plan.gate):
        why, raised = alerts.refusal_for_series(why, verdict.held_back, state)
    else:
        night, why, raised = _check_whole_night(work, state, results)
        verdict += night
    verdict = verdict.model_copy(update={"alerts": tuple(raised)})
    gate_result = GateResult(verdict=verdict, digests=work.digests, seconds=time.monotonic() - began)
    if not why:
        work.write_json("gate_result", gate_result)
        return
    record = record_of(work, plan, state.base, results, gate_result, Counter())
    record = record.model_copy(update={"status": "refused", "refusal": why})
    raise GateRefusedError(
        finish(work, work.attempt.commit(record, report_of(record, state.base, tables.AUDIT.empty_table())))
    )


def _check_series(work: WorkDir, plan: Plan, results: Sequence[ShardResult]) -> Verdict:
    verdict = Verdict(held_back={name: why for result in results for name, why in result.held_back.items()})
    since, gate = {name: day for result in results for name, day in result.since.items()}, Gate(plan.gate)
    waiting: list[list[pa.Table]] = []
    for shard, result in zip(work.shards, results, strict=True):
        waiting.append([work.read_table(f"{shard}-{name}") for name in _INSPECTED])
        for cohort in result.interval_cohorts:
            verdict += gate.check_intervals(*_interval_tables(work, shard, cohort), waiting[-1][1])
        rows = sum(len(days) for _, days, *_ in waiting)
        if rows >= _GATE_ROWS or (rows and shard == work.shards[-1]):
            readings, days, *audit = (pa.concat_tables(parts) for parts in zip(*waiting, strict=True))
            waiting = []
            days = days.select([*tables.CLEANED.names, "changed"])
            verdict += gate.check(readings, days, pa.concat_tables(audit), since=since)
        if rows >= _GATE_ROWS and plan.gate.expectations:
            gc.collect()  # Great Expectations holds each batch in a cycle, so memory would grow with the fleet
    return verdict


def _interval_tables(work: WorkDir, shard: int, cohort: int) -> tuple[pa.Table, pa.Table, pa.Table]:
    """The source's intervals, those to publish, and their audit rows. A run for decisions has read no source."""
    rows, *audit = (
        work.read_table(f"{shard}-{cohort}-{name}") for name in ("intervals", "interval_earlier", "interval_audit")
    )
    intervals = unpacked(rows.select([*tables.KEY, "timestamp", "load", "raw_load", "quality"]))
    was_read = "load" in work.read_json(f"{shard}-manifest", ShardManifest).interval_sections
    return work.read_table(f"{shard}-{cohort}-load") if was_read else intervals[:0], intervals, pa.concat_tables(audit)


def _check_whole_night(
    work: WorkDir, state: RunState, results: Sequence[ShardResult]
) -> tuple[Verdict, str | None, list[Alert]]:
    """The checks' results, the reason if the night is refused, and the run's alerts."""
    decisions = work.store.decisions.latest(state.plan.decisions_version)
    start = min(state.first_judged, state.recent_start)
    days = pd.concat(
        (marked_days(*rows, decisions, start, state.recent_start) for rows in _recent_rows(work, state, results)),
        ignore_index=True,
    )
    checks, failures = check_night(
        days[days["date"] >= pd.Timestamp(state.first_judged)], [*state.absent_days()], state.plan.gate
    )
    stale = {name: day for result in results for name, day in result.stale.items()}
    raised, verdict = alerts.data_alerts(state, days, failures, stale), Verdict(checks=tuple(checks))
    raised += rescaling_alerts({name: day for result in results for name, day in result.rescaled.items()}, state)
    if refused := alerts.refused_days(state, failures):
        return verdict, *alerts.refusal_for_days(refused, raised, state)
    return verdict, None, alerts.published_alerts(work.store, state, raised, decisions)


def _recent_rows(work: WorkDir, state: RunState, results: Sequence[ShardResult]) -> Iterator[tuple[pa.Table, pa.Table]]:
    """The days and audit rows of all series in service, as the run would leave them, a batch at a time."""
    start = min(state.first_judged, state.recent_start - timedelta(days=SEASON_DAYS))
    unrevised, waiting = set(state.in_service), [(tables.CLEANED.empty_table(), tables.AUDIT.empty_table())]
    for shard, result in zip(work.shards, results, strict=True):
        names = unrevised.intersection(result.since).difference(state.held_back)
        unrevised -= names
        days = work.read_table(f"{shard}-days").select(tables.CLEANED.names).filter(pc.field("date") >= start)
        audit = pa.concat_tables(work.read_table(f"{shard}-{name}") for name in ("earlier", "audit"))
        waiting.append((days.filter(is_among(days, names)), audit.filter(pc.field("date") >= start)))
        if sum(len(days) for days, _ in waiting) >= _GATE_ROWS or shard == work.shards[-1]:
            yield pa.concat_tables(days for days, _ in waiting), pa.concat_tables(audit for _, audit in waiting)
            waiting = []
    if waiting:  # a run with nothing to clean has no shard
        yield waiting[0]
    recent = sorted(name for name in unrevised if (state.series[name].last_date or start) > start)
    for first in range(0, len(recent), 4 * BATCH):
        batch = recent[first : first + 4 * BATCH]
        yield state.base.cleaned(batch, start=start), state.base.findings(batch, start=start)
