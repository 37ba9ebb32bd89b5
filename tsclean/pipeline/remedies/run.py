"""What the three remedies share: write the rows, pass the gate, ask the person, and commit."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tsclean import __version__, tables
from tsclean.config import GateSettings
from tsclean.errors import InputError, TscleanError
from tsclean.formatting import listed, quoted
from tsclean.pipeline.gate import Gate, Verdict
from tsclean.pipeline.incremental.state import GATE_DAYS, state_of
from tsclean.pipeline.nightly.record import report_of
from tsclean.pipeline.nightly.workdir import gate_settings
from tsclean.review.decide import check_signature
from tsclean.store import RunRecord, Snapshot, Store
from tsclean.store.erasure import digests_after_erasing
from tsclean.store.errors import storage_errors
from tsclean.store.records import Remedy
from tsclean.store.schemas import AUDIT, CONTENTS, TableSpec
from tsclean.store.table import BATCH, append
from tsclean.store.transaction import RunTransaction, complete, new_token
from tsclean.tables import conformed
from tsclean.vocabulary import Action, Kind

Confirm = Callable[[list[str]], bool]
"""Is shown what the run would change, and says whether to go on."""

NewRows = Iterable[tuple[TableSpec, pa.Table]]
"""The rows to add to each table, with their `series_key`. The run's number and id are filled in."""


@dataclass
class RemedyPlan:
    """A remedy, and what it would write. `effects` and `gated` may be filled in while `rows` is consumed."""

    remedy: Remedy
    rows: NewRows
    settings_from: RunRecord
    """The run whose settings and decisions the store has afterwards."""
    effects: list[str] = field(default_factory=list)
    gated: dict[str, tuple[date, date]] = field(default_factory=dict)
    """The first and last day of each series that the gate is to check."""


def run_remedy(
    store: Store, propose: Callable[[Snapshot, RunRecord], RemedyPlan], confirm: Confirm
) -> RunRecord | None:
    """`propose` gets what is published and its record. If the person declines, nothing changes and None is returned."""
    with storage_errors(store.location):
        commits = complete(store)
        base = store.snapshot_after(commits)
        if not (last := store.run(base.run_id or "")):
            raise InputError(f"{store.location} has published nothing yet. Run a night first.")
        plan = propose(base, last)
        check_signature(plan.remedy.reviewer, plan.remedy.reason)
        transaction = RunTransaction(store, len(commits) + 1, new_token())
        try:
            record, report = _prepare(transaction, plan, max(commit.night for commit in base.commits))
            if not confirm(plan.effects):
                transaction.abandon()
                return None
            record = transaction.commit(record, report)
        except BaseException:
            with suppress(TscleanError, OSError):
                transaction.committed()  # a run that finished meanwhile has removed this one's files
            with suppress(OSError):
                transaction.give_up()
            raise
        complete(store)
        return record


def series_row(base: Snapshot, name: str) -> dict[str, Any]:
    """The row of the series that has or had this id."""
    name = base.aliases.get(name, name)
    for row in state_of(base, [name]).to_pylist():
        return dict(row)
    raise InputError(f"The store has no series {quoted(name)}. It has {listed(base.state['series_id'].to_pylist())}.")


def ids_of(base: Snapshot, name: str) -> tuple[str, ...]:
    """A series' present id, then its earlier ones."""
    return (name, *sorted(old for old, new in base.aliases.items() if new == name))


def latest_stretch(row: Mapping[str, Any]) -> tuple[date, date]:
    """The days of a series that the gate sees on an ordinary night."""
    return max(row["first_date"], row["last_date"] - timedelta(days=GATE_DAYS - 1)), row["last_date"]


def with_values(rows: pa.Table, spec: TableSpec, **values: object) -> pa.Table:
    """The rows in the table's schema, with each of these columns set to one value."""
    rows = conformed(rows, spec.schema)
    for name, value in values.items():
        column = pa.repeat(pa.scalar(value, spec.schema.field(name).type), len(rows))
        rows = rows.set_column(spec.schema.get_field_index(name), name, column)
    return rows


def without_finding(keys: pa.Table, spec: TableSpec, kind: Kind, reason: str) -> pa.Table:
    """Audit rows which say that these days have no finding any more."""
    return with_values(keys, spec, kind=kind.value, action=Action.RESTORED.value, method="review", reason=reason)


def _prepare(transaction: RunTransaction, plan: RemedyPlan, night: date) -> tuple[RunRecord, str]:
    store, remedy, started = transaction.store, plan.remedy, datetime.now(UTC)
    run_id = f"{transaction.number:06}-{night}"
    actions = _write(transaction, plan.rows, run_id)
    record = RunRecord(
        number=transaction.number,
        run_id=run_id,
        attempt=transaction.token,
        status="published",
        night=night,
        started_at=started,
        finished_at=started,
        version=__version__,
        trigger=remedy.command,
        settings=plan.settings_from.settings,
        decisions_version=plan.settings_from.decisions_version,
        remedy=remedy,
        row_digests=digests_after_erasing(store, remedy, transaction.number) if remedy.command == "forget" else {},
    )
    # The feed of `forget` is written after the commit, once the rows are erased.
    future = transaction.prepare(record.model_copy(update={"feed_changed": remedy.command != "forget"}))
    verdict = _check(future, plan)
    counts = dict.fromkeys(["judged", "refitted", "new_series", "new_days", "corrected_days", "vanished", "stale"], 0)
    record = record.model_copy(
        update={
            "counts": counts | {"series": len(future.state)} | {action.value: actions[action] for action in Action},
            "checks": [check.model_dump(mode="json") for check in verdict.checks],
            "feed_changed": True,
        }
    )
    return record, report_of(record, future, tables.AUDIT.empty_table())


def _write(transaction: RunTransaction, rows: NewRows, run_id: str) -> Counter[str]:
    """Return the number of audit rows about load, by action."""
    actions: Counter[str] = Counter()
    with ExitStack() as stack:
        writers = {spec.name: stack.enter_context(transaction.writer(spec)) for spec in CONTENTS}
        for spec, part in rows:
            stamps = {"run": transaction.number} | ({"run_id": run_id} if "run_id" in spec.schema.names else {})
            append(writers[spec.name], with_values(part, spec, **stamps))
            if spec is AUDIT:
                actions.update(part.filter(pc.field("variable") == "load")["action"].to_pylist())
    return actions


def _check(future: Snapshot, plan: RemedyPlan) -> Verdict:
    """Users' own expectations are about values, so only a rollback, which publishes other values, has to meet them."""
    settings: GateSettings = gate_settings(plan.settings_from.settings)
    if plan.remedy.command != "rollback":
        settings = settings.model_copy(update={"expectations": ()})
    verdict = Verdict()
    for spans in _batches(plan.gated):
        days = future.cleaned(spans, end=max(last for _, last in spans.values()))
        since = {name: first for name, (first, _) in spans.items()}
        starts = pa.array(since.values(), pa.date32()).take(pc.index_in(days["series_id"], pa.array(since.keys())))
        readings = days.select([*tables.KEY, "raw_load"]).rename_columns([*tables.KEY, "load"])
        audit = future.findings(spans).filter(pc.field("date") <= max(last for _, last in spans.values()))
        verdict += Gate(settings).check(
            readings, days.filter(pc.greater_equal(days["date"], starts)), audit, since=since
        )
    for name, why in verdict.held_back.items():
        raise TscleanError(f"The gate refused the {plan.remedy.command}, so nothing changed. {quoted(name)}: {why}")
    return verdict


def _batches(spans: Mapping[str, tuple[date, date]]) -> Iterator[dict[str, tuple[date, date]]]:
    names = list(spans)
    for start in range(0, len(names), BATCH):
        yield {name: spans[name] for name in names[start : start + BATCH]}
