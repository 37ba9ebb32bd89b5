"""The `publish` task: commit the series that passed the gate."""

import time
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack

import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.errors import TscleanError
from tsclean.pipeline.incremental.state import state_of
from tsclean.pipeline.nightly.clean import unpublished
from tsclean.pipeline.nightly.record import changes_nothing, record_of, report_of
from tsclean.pipeline.nightly.workdir import GateResult, ShardManifest, ShardResult, WorkDir
from tsclean.store import RunRecord, Snapshot
from tsclean.store.compaction import compact_if_due
from tsclean.store.errors import StoreError, storage_errors
from tsclean.store.schemas import AUDIT, CONTENTS, HISTORY, MODELS, SERIES
from tsclean.store.table import append
from tsclean.store.transaction import complete
from tsclean.tables import is_among


def publish_shards(work: WorkDir) -> RunRecord:
    """Publish the series that passed. The others keep their last good data."""
    began, plan, base = time.monotonic(), work.plan(), work.attempt.base()
    if not work.has_json("gate_result"):
        raise TscleanError(f"The gate has not passed run {plan.run_id}. Validate it first.")
    gate_result = work.read_json("gate_result", GateResult)
    written: Counter[str] = Counter()
    with ExitStack() as stack:
        writers = {spec.name: stack.enter_context(work.attempt.writer(spec)) for spec in CONTENTS}
        for shard in work.shards:
            for name, rows in _passed(work, shard, base, gate_result.verdict.held_back).items():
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
    return finish(work, work.attempt.commit(record.model_copy(update={"timings": timings}), report))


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


def _passed(work: WorkDir, shard: int, base: Snapshot, held_back: Mapping[str, str]) -> dict[str, pa.Table]:
    """A shard's new rows, for each table of the store."""
    members = work.read_json(f"{shard}-manifest", ShardManifest).members
    names = pa.array(list(members), pa.string())
    keys = pa.array([member.key for member in members.values()], pa.int32())
    days = work.read_table(f"{shard}-days")
    rows = {
        HISTORY.name: days.filter(days["changed"]),
        AUDIT.name: work.read_table(f"{shard}-audit"),
        MODELS.name: work.read_table(f"{shard}-models"),
    }
    held = held_back.keys() & members.keys()
    if held:
        rows = {name: table.filter(pc.invert(is_among(table, held))) for name, table in rows.items()}
    before = {row["series_id"]: row | {"run": None} for row in state_of(base, members).to_pylist()}
    series = []
    for row in work.read_table(f"{shard}-series").to_pylist():
        name = row["series_id"]
        if name in held and row["held_back"] != held_back[name]:
            assignment = {column: row[column] for column in ("cohort", "group")}
            row = (before.get(name) or unpublished(name, members[name])) | assignment | {"held_back": held_back[name]}
        if row | {"run": None} != before.get(name):
            series.append(row)
    rows[SERIES.name] = pa.Table.from_pylist(series, SERIES.schema)
    for name, table in rows.items():
        table = table.select([column for column in table.column_names if column not in ("series_key", "run")])
        table = table.append_column("series_key", keys.take(pc.index_in(table["series_id"], names)))
        rows[name] = table.append_column("run", pa.repeat(pa.scalar(work.attempt.number, pa.int32()), len(table)))
    return rows
