"""The `validate` task: run the gate on every shard, and refuse the night if too many series fail."""

import gc
import time
from collections import Counter

import pyarrow as pa

from tsclean import tables
from tsclean.pipeline.gate import Gate, Verdict, refusal
from tsclean.pipeline.nightly.publish import finish, shard_results
from tsclean.pipeline.nightly.record import record_of, report_of
from tsclean.pipeline.nightly.workdir import GateResult, WorkDir
from tsclean.store.errors import GateRefusedError

_GATE_ROWS = 300_000
"""Small shards are joined up to this many days, since each call of the gate has a fixed cost."""
_INSPECTED = ("readings", "days", "earlier", "audit")


def validate_shards(work: WorkDir) -> None:
    """Write the `GateResult` that `publish` needs, or record a refusal and raise `GateRefusedError`."""
    began, plan = time.monotonic(), work.plan()
    results = shard_results(work)
    verdict = Verdict(held_back={name: why for result in results for name, why in result.held_back.items()})
    waiting: list[list[pa.Table]] = []
    since = {name: day for result in results for name, day in result.since.items()}
    for shard in work.shards:
        waiting.append([work.read_table(f"{shard}-{name}") for name in _INSPECTED])
        rows = sum(len(days) for _, days, *_ in waiting)
        if rows >= _GATE_ROWS or (rows and shard == work.shards[-1]):
            readings, days, *audit = (pa.concat_tables(parts) for parts in zip(*waiting, strict=True))
            waiting = []
            verdict += Gate(plan.gate).check(
                readings, days.select(tables.CLEANED.names), pa.concat_tables(audit), since=since
            )
        if rows >= _GATE_ROWS:
            gc.collect()  # Great Expectations holds each batch in a cycle, so memory would grow with the fleet
    gate_result = GateResult(verdict=verdict, digests=work.digests, seconds=time.monotonic() - began)
    if not (why := refusal(len(verdict.held_back), plan.fleet, plan.gate)):
        work.write_json("gate_result", gate_result)
        return
    base = work.attempt.base()
    record = record_of(work, plan, base, results, gate_result, Counter())
    record = record.model_copy(update={"status": "refused", "refusal": f"{why[0].upper()}{why[1:].rstrip('.')}."})
    raise GateRefusedError(
        finish(work, work.attempt.commit(record, report_of(record, base, tables.AUDIT.empty_table())))
    )
