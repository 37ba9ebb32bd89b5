"""A run's summary for the terminal and the task log."""

from tsclean.alerts import Alert, AlertKind, alert_lines
from tsclean.review.report.run import facts_of
from tsclean.store import RunRecord

_SHOWN = 10


def summary_lines(record: RunRecord, store: str | None = None) -> list[str]:
    """What `tsclean run` prints. `store` is the location to put into the alerts' commands."""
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
    lines += [f"Warning: {warning}" for warning in record.warnings]
    return lines + alert_lines([alert.about_store(store) if store else alert for alert in record.alerts])


def new_store_alerts(record: RunRecord, store: str) -> list[Alert]:
    """For a store's first run. It is said once and not recorded, since a store that was meant to be new is sound."""
    alert = Alert(
        kind=AlertKind.NEW_STORE,
        message=f"A NEW STORE was created at {store}, with no history and no decisions.",
        remedy="If this job has run before, correct `store` in the config: the real feed is not being updated.",
    )
    return [alert] if record.number == 1 and record.status != "unchanged" else []
