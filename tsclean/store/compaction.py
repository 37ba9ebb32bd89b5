"""Keep a store quick after thousands of nights."""

from datetime import UTC, datetime, timedelta

from tsclean.store.layout import CONTENTS, RUNS
from tsclean.store.ledger import Ledger
from tsclean.store.store import Store

MAX_RUN_FILES = 30
"""A table is compacted once so many runs have each added a file to it."""


def compact_if_due(store: Store, retention_days: int) -> None:
    """Merge files, and drop what no view within the retention needs. Audit rows, runs and decisions stay for ever."""
    ledgers = [Ledger(store.files, layout) for layout in (*CONTENTS, RUNS)]
    due = [ledger for ledger in ledgers if sum("/run-" in name for name in ledger.names) >= MAX_RUN_FILES]
    if not due:
        return
    # Read after the tables, so that it knows every series that they hold.
    commits = store.commits()
    snapshot = store.snapshot_after(commits)
    oldest = datetime.now(UTC) - timedelta(days=retention_days)
    expired = max((commit.run for commit in snapshot.commits if commit.finished_at <= oldest), default=0)
    for ledger in due:
        ledger.compact([None] if ledger.layout is RUNS else map(snapshot.keys, snapshot.batches()), expired)
    gone = {commit.run_id for commit in commits if commit.run < expired}
    for run_id in gone.intersection(store.files.names_in("reports")):
        store.files.remove(f"reports/{run_id}")
