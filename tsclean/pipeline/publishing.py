"""The last two steps: the gate's verdict on every shard, and the commit of what passed."""

import gc
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack

import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.errors import TscleanError
from tsclean.pipeline.gate import Gate, Verdict, refusal
from tsclean.pipeline.recording import changes_nothing, record_of, report_of
from tsclean.pipeline.shard import unpublished
from tsclean.pipeline.standing import is_among, state_of
from tsclean.pipeline.work import Clearance, Roster, ShardNote, Work
from tsclean.store import RunRecord, Snapshot
from tsclean.store.attempt import complete
from tsclean.store.compaction import compact_if_due
from tsclean.store.errors import GateRefusedError, StoreError, storage_errors
from tsclean.store.layout import AUDIT, CONTENTS, HISTORY, MODELS, SERIES
from tsclean.store.ledger import append

_GATE_ROWS = 300_000
"""Small shards are joined up to this many days, since each call of the gate has a fixed cost."""
_INSPECTED = ("readings", "days", "earlier", "audit")


def inspect(work: Work) -> None:
    """Leave a clearance for `release`, or record a refusal and raise it."""
    began, plan = time.monotonic(), work.plan()
    notes = _notes(work)
    verdict = Verdict(held_back={name: why for note in notes for name, why in note.held_back.items()})
    waiting: list[list[pa.Table]] = []
    since = {name: day for note in notes for name, day in note.since.items()}
    for shard in work.shards:
        waiting.append([work.table(f"{shard}-{name}") for name in _INSPECTED])
        rows = sum(len(days) for _, days, *_ in waiting)
        if rows >= _GATE_ROWS or (rows and shard == work.shards[-1]):
            readings, days, *audit = (pa.concat_tables(parts) for parts in zip(*waiting, strict=True))
            waiting = []
            verdict += Gate(plan.gate).check(
                readings, days.select(tables.CLEANED.names), pa.concat_tables(audit), since=since
            )
        if rows >= _GATE_ROWS:
            gc.collect()  # Great Expectations holds each batch in a cycle, so memory would follow the fleet
    clearance = Clearance(verdict=verdict, digests=work.digests, seconds=time.monotonic() - began)
    if not (why := refusal(len(verdict.held_back), plan.fleet, plan.gate)):
        work.leave_note("clearance", clearance)
        return
    base = work.attempt.base()
    record = record_of(work, plan, base, notes, clearance, Counter())
    record = record.model_copy(update={"status": "refused", "refusal": f"{why[0].upper()}{why[1:].rstrip('.')}."})
    raise GateRefusedError(
        finish(work, work.attempt.commit(record, report_of(record, base, tables.AUDIT.empty_table())))
    )


def release(work: Work) -> RunRecord:
    """Publish the series that passed. The others keep their last good data."""
    began, plan, base = time.monotonic(), work.plan(), work.attempt.base()
    if not work.has_note("clearance"):
        raise TscleanError(f"The gate has not passed run {plan.run_id}. Validate it first.")
    clearance = work.note("clearance", Clearance)
    written: Counter[str] = Counter()
    with ExitStack() as stack:
        writers = {layout.name: stack.enter_context(work.attempt.writer(layout)) for layout in CONTENTS}
        for shard in work.shards:
            for name, rows in _passed(work, shard, base, clearance.verdict.held_back).items():
                append(writers[name], rows)
                written[name] += len(rows)
                if name == AUDIT.name:
                    written.update(rows["action"].filter(pc.equal(rows["variable"], "load")).to_pylist())
        if any(clearance.digests[name] != digest for name, digest in work.digests.items() if name in clearance.digests):
            raise TscleanError(f"Run {plan.run_id} has changed since the gate passed it. Validate it again.")
    record = record_of(work, plan, base, _notes(work), clearance, written)
    if changes_nothing(work.store, record, written):
        work.attempt.committed()
        work.attempt.abandon()
        return record.model_copy(update={"status": "unchanged", "number": base.run, "run_id": base.run_id or ""})
    coming = work.attempt.prepare(record)
    logged = work.store.files.parquet(AUDIT.file_of(record.number, record.attempt)).read(tables.AUDIT.names)
    report = report_of(record, coming, logged)
    timings = record.timings | {"publish": round(time.monotonic() - began, 3)}
    return finish(work, work.attempt.commit(record.model_copy(update={"timings": timings}), report))


def finish(work: Work, record: RunRecord) -> RunRecord:
    """What follows a commit. It is safe to repeat."""
    complete(work.store)
    try:
        with storage_errors(work.store.location):
            compact_if_due(work.store, record.settings["night"]["retention_days"])
    except StoreError as error:
        return record.model_copy(update={"warnings": [*record.warnings, f"Compaction waits for the next run. {error}"]})
    return record


def _notes(work: Work) -> list[ShardNote]:
    for shard in work.shards:
        if not work.has_note(f"{shard}-done"):
            work.attempt.committed()
            raise TscleanError(f"Shard {shard} has not been cleaned. Clean every shard before validating the night.")
    return [work.note(f"{shard}-done", ShardNote) for shard in work.shards]


def _passed(work: Work, shard: int, base: Snapshot, held_back: Mapping[str, str]) -> dict[str, pa.Table]:
    """A shard's new rows, for each table of the store."""
    members = work.note(f"{shard}-roster", Roster).members
    names = pa.array(list(members), pa.string())
    keys = pa.array([member.key for member in members.values()], pa.int32())
    days = work.table(f"{shard}-days")
    rows = {
        HISTORY.name: days.filter(days["changed"]),
        AUDIT.name: work.table(f"{shard}-audit"),
        MODELS.name: work.table(f"{shard}-models"),
    }
    held = held_back.keys() & members.keys()
    if held:
        rows = {name: table.filter(pc.invert(is_among(table, held))) for name, table in rows.items()}
    before = {row["series_id"]: row | {"run": None} for row in state_of(base, members).to_pylist()}
    series = []
    for row in work.table(f"{shard}-series").to_pylist():
        name = row["series_id"]
        if name in held and row["held_back"] != held_back[name]:
            seat = {column: row[column] for column in ("cohort", "group")}
            row = (before.get(name) or unpublished(name, members[name])) | seat | {"held_back": held_back[name]}
        if row | {"run": None} != before.get(name):
            series.append(row)
    rows[SERIES.name] = pa.Table.from_pylist(series, SERIES.schema)
    return {
        name: _stamped(table, keys.take(pc.index_in(table["series_id"], names)), work) for name, table in rows.items()
    }


def _stamped(table: pa.Table, keys: pa.ChunkedArray, work: Work) -> pa.Table:
    table = table.select([name for name in table.column_names if name not in ("series_key", "run")])
    run = pa.repeat(pa.scalar(work.attempt.number, pa.int32()), len(table))
    return table.append_column("series_key", keys).append_column("run", run)
