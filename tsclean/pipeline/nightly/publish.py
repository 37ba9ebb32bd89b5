"""The `publish` task: commit the series that passed the gate."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack

import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.errors import TscleanError
from tsclean.pipeline.incremental.state import state_of
from tsclean.pipeline.nightly.clean import unpublished
from tsclean.pipeline.nightly.record import changes_nothing, record_of, report_of
from tsclean.pipeline.nightly.source_files import keep_note
from tsclean.pipeline.nightly.workdir import GateResult, Member, ShardManifest, ShardResult, WorkDir
from tsclean.store import RunRecord, Snapshot
from tsclean.store.compaction import compact_if_due
from tsclean.store.errors import StoreError, storage_errors
from tsclean.store.schemas import AUDIT, CONTENTS, HISTORY, INTERVAL_AUDIT, INTERVALS, MODELS, SERIES
from tsclean.store.table import append
from tsclean.store.transaction import complete
from tsclean.tables import is_among


def publish_shards(work: WorkDir) -> RunRecord:
    """Publish the series that passed. The others keep their last good data."""
    began, plan, base = time.monotonic(), work.plan(), work.attempt.base
    if not work.has_json("gate_result"):
        raise TscleanError(f"The gate has not passed run {plan.run_id}. Validate it first.")
    gate_result = work.read_json("gate_result", GateResult)
    written: Counter[str] = Counter()
    with ExitStack() as stack:
        writers = {spec.name: stack.enter_context(work.attempt.writer(spec)) for spec in CONTENTS}
        for shard in work.shards:
            for name, rows in _passed(work, shard, base, gate_result.verdict.held_back):
                append(writers[name], rows)
                written[name] += len(rows)
                if name == AUDIT.name:
                    written.update(rows["action"].filter(pc.equal(rows["variable"], "load")).to_pylist())
        if any(gate_result.digests.get(name, digest) != digest for name, digest in work.digests.items()):
            raise TscleanError(f"Run {plan.run_id} has changed since the gate passed it. Validate it again.")
    record = record_of(work, plan, base, shard_results(work), gate_result, written)
    if changes_nothing(work.store, record, written):
        work.attempt.committed()
        work.attempt.abandon()
        return record.model_copy(update={"status": "unchanged", "number": base.run, "run_id": base.run_id or ""})
    future = work.attempt.prepare(record)
    logged = work.store.files.parquet(AUDIT.file_of(record.number, record.attempt)).read(tables.AUDIT.names)
    report = report_of(record, future, logged)
    timings = record.timings | {"publish": round(time.monotonic() - began, 3)}
    record = work.attempt.commit(record.model_copy(update={"timings": timings}), report)
    keep_note(work, plan.read_since if record.held_back else None)
    return finish(work, record)


def finish(work: WorkDir, record: RunRecord) -> RunRecord:
    """After the commit, update the tables and the feed, and compact if that is due. Safe to repeat."""
    complete(work.store)
    try:
        with storage_errors(work.store.location):
            compact_if_due(work.store, record.settings["night"]["retention_days"])
    except StoreError as error:
        return record.model_copy(update={"warnings": [*record.warnings, f"Compaction waits for the next run. {error}"]})
    return record


def shard_results(work: WorkDir) -> list[ShardResult]:
    for shard in work.shards:
        if not work.has_json(f"{shard}-done"):
            work.attempt.committed()
            raise TscleanError(f"Shard {shard} has not been cleaned. Clean every shard before validating the night.")
    return [work.read_json(f"{shard}-done", ShardResult) for shard in work.shards]


def _passed(work: WorkDir, shard: int, base: Snapshot, held_back: Mapping[str, str]) -> Iterator[tuple[str, pa.Table]]:
    """A shard's new rows, each with the name of their table in the store."""
    members = work.read_json(f"{shard}-manifest", ShardManifest).members
    names = pa.array(list(members), pa.string())
    keys = pa.array([member.key for member in members.values()], pa.int32())
    held = {name: held_back[name] for name in held_back.keys() & members.keys()}

    def with_keys(rows: pa.Table) -> pa.Table:
        rows = rows.select([column for column in rows.column_names if column not in ("series_key", "run")])
        rows = rows.append_column("series_key", keys.take(pc.index_in(rows["series_id"], names)))
        return rows.append_column("run", pa.repeat(pa.scalar(work.attempt.number, pa.int32()), len(rows)))

    for table, rows in _cleaned_rows(work, shard):
        yield table, with_keys(rows.filter(pc.invert(is_among(rows, held))) if held else rows)
    yield SERIES.name, with_keys(_changed_series(work.read_table(f"{shard}-series"), members, base, held))


def _cleaned_rows(work: WorkDir, shard: int) -> Iterator[tuple[str, pa.Table]]:
    days = work.read_table(f"{shard}-days")
    yield HISTORY.name, days.filter(days["changed"])
    for spec in (AUDIT, MODELS):
        yield spec.name, work.read_table(f"{shard}-{spec.name}")
    for cohort in work.read_json(f"{shard}-done", ShardResult).interval_cohorts:
        for spec in (INTERVALS, INTERVAL_AUDIT):
            yield spec.name, work.read_table(f"{shard}-{cohort}-{spec.name}")


def _changed_series(rows: pa.Table, members: Mapping[str, Member], base: Snapshot, held: Mapping[str, str]) -> pa.Table:
    """A series that the gate held back keeps its last row, with the reason."""
    stored = state_of(base, members)
    earlier = stored["last_date"].take(pc.index_in(rows["series_id"], stored["series_id"]))
    has_grown = pc.and_not(pc.greater(rows["last_date"], earlier).fill_null(False), is_among(rows, held))
    grown, rows = rows.filter(has_grown), rows.filter(pc.invert(has_grown))
    stored = stored.filter(pc.is_in(stored["series_id"], rows["series_id"]))
    before, changed = {row["series_id"]: row | {"run": None} for row in stored.to_pylist()}, []
    for row in rows.to_pylist():
        name = row["series_id"]
        if name in held and row["held_back"] != held[name]:
            assignment = {column: row[column] for column in ("cohort", "group")}
            row = (before.get(name) or unpublished(name, members[name])) | assignment | {"held_back": held[name]}
        if row | {"run": None} != before.get(name):
            changed.append(row)
    return pa.concat_tables([grown, pa.Table.from_pylist(changed, SERIES.schema)])
