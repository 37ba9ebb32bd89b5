"""Merge a store's per-run files, so that reads stay fast after thousands of nights."""

from datetime import UTC, datetime, timedelta

from tsclean.store.schemas import CONTENTS, RUNS
from tsclean.store.store import Store
from tsclean.store.table import RunTable

MAX_RUN_FILES = 30
"""A table is compacted once this many runs have each added a file to it."""


def compact_if_due(store: Store, retention_days: int) -> None:
    """Merge files, and drop what no view within the retention needs. Audit rows, runs and decisions stay for ever."""
    run_tables = [RunTable(store.files, spec) for spec in (*CONTENTS, RUNS)]
    due = [table for table in run_tables if sum("/run-" in name for name in table.names) >= MAX_RUN_FILES]
    if not due:
        return
    commits = store.commits()
    oldest = datetime.now(UTC) - timedelta(days=retention_days)
    expired = max(
        (commit.run for commit in commits if commit.finished_at <= oldest and commit.status == "published"), default=0
    )
    for table in due:
        table.compact(expired)
    gone = {commit.run_id for commit in commits if commit.run < expired}
    for run_id in gone.intersection(store.files.names_in("reports")):
        store.files.remove(f"reports/{run_id}")
