"""A run's summary for the terminal, the task log and the report."""

from tsclean.formatting import counted
from tsclean.store import RunRecord
from tsclean.vocabulary import Action

_SHOWN = 10


def facts_of(record: RunRecord) -> dict[str, str]:
    counts = record.counts
    passed, checks = sum(check["passed"] for check in record.checks), len(record.checks)
    facts = {
        "Run": f"{record.run_id}, {record.status}",
        "Series": f"{counts['series']:,} in all, {counts['new_series']:,} new, {counts['judged']:,} judged, "
        f"{counts['refitted']:,} fitted, {len(record.held_back):,} held back",
        "Days": f"{counts['new_days']:,} new, {counts['corrected_days']:,} corrected by the source",
        "Audit log": ", ".join(f"{counts[action]:,} {action}" for action in Action),
        "Gate": f"{passed} of {counted(checks, 'check')} passed" if checks else "nothing new to check",
    }
    if record.changed_settings:
        note = "" if record.full else " (settled days follow only on a full run)"
        facts["Settings changed"] = "; ".join(record.changed_settings) + note
    return facts


def summary_lines(record: RunRecord) -> list[str]:
    """What `tsclean run` prints."""
    seconds = (record.finished_at - record.started_at).total_seconds()
    if record.status == "unchanged":
        latest = f"run {record.run_id} is still the latest" if record.run_id else "nothing is published yet"
        lines = [f"Nothing new up to {record.night}: {latest}."]
    else:
        lines = [f"Run {record.run_id} was {record.status} after {seconds:.1f} s."]
        hidden = ("Run", "Days", "Audit log") if record.status == "refused" else ("Run",)
        lines += [f"  {label}: {text}" for label, text in facts_of(record).items() if label not in hidden]
    lines += [f"Held back {name}: {reason}" for name, reason in list(record.held_back.items())[:_SHOWN]]
    if len(record.held_back) > _SHOWN:
        lines.append(f"Held back {len(record.held_back) - _SHOWN:,} more.")
    return lines + [f"Warning: {warning}" for warning in record.warnings]
