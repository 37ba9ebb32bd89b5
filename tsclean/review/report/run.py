"""The report of one run, as the run writes it and as it is made again if that file is gone."""

from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

from tsclean.errors import InputError
from tsclean.formatting import counted
from tsclean.review import words
from tsclean.review.report.page import charted_series, first_charted_day, render_report
from tsclean.store import RunRecord, Snapshot, Store
from tsclean.vocabulary import Action


def facts_of(record: RunRecord) -> dict[str, str]:
    """A run's summary for the terminal, the task log and the report."""
    counts = Counter(record.counts)
    passed, checks = sum(check["passed"] for check in record.checks), len(record.checks)
    facts = {
        "Run": f"{record.run_id}, {record.status}",
        "Series": f"{counts['series']:,} in all, {counts['new_series']:,} new, {counts['judged']:,} judged, "
        f"{counts['refitted']:,} fitted, {len(record.held_back):,} held back",
        "Days": f"{counts['new_days']:,} new, {counts['corrected_days']:,} corrected by the source",
        "Audit log": ", ".join(f"{counts[action]:,} {action}" for action in Action),
        "Gate": f"{passed} of {counted(checks, 'check')} passed" if checks else "nothing new to check",
    }
    if record.number == 1:
        facts["Store"] = "new, created by this run"
    if record.changed_settings:
        note = "" if record.full else " (settled days follow only on a full run)"
        facts["Settings changed"] = "; ".join(record.changed_settings) + note
    if record.remedy:
        facts["Asked for"] = f"{record.remedy.reviewer} {words.remedy(record.remedy)}: {record.remedy.reason}"
    return facts


def report_of(record: RunRecord, snapshot: Snapshot, logged: pa.Table) -> str:
    """The page that shows the audit rows which this run `logged`."""
    series = snapshot.series()
    return render_report(
        snapshot.cleaned(
            charted_series(logged, series), start=first_charted_day(logged) if record.number > 1 else None
        ),
        logged,
        series,
        title=words.run_name(record),
        facts=facts_of(record),
        warnings=[*([f"Nothing was published. {record.refusal}"] if record.refusal else []), *record.warnings],
        held_back=record.held_back,
        alerts=record.alerts,
    )


def has_report(store: Store, run_id: str) -> bool:
    return store.report(run_id) is not None or _snapshot_after(store, run_id) is not None


def run_report(store: Store, run_id: str) -> bytes | None:
    """The stored report, or one made from the tables. None for an unknown run, or one beyond the retention."""
    if (record := store.run(run_id)) is None:
        return None
    if (stored := store.report(run_id)) is not None:
        return stored
    if (snapshot := _snapshot_after(store, run_id)) is None:
        return None
    return report_of(record, snapshot, snapshot.audit().filter(pc.field("run_id") == run_id)).encode()


def _snapshot_after(store: Store, run_id: str) -> Snapshot | None:
    try:
        return store.snapshot(run_id)
    except InputError:
        return None
