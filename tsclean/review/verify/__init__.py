"""`verify`: check the published days against the audit log, the feed against the store, and the hash chain."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from tsclean.errors import TscleanError
from tsclean.review.verify.days import unexplained
from tsclean.review.verify.feed import differences, feed_readers
from tsclean.review.verify.intervals import unexplained_intervals
from tsclean.review.verify.mismatch import Mismatch, each_row
from tsclean.store import Store


@dataclass
class Tally:
    """What has been checked so far."""

    series: int = 0
    days: int = 0
    audit_rows: int = 0
    run_id: str | None = None


def mismatches(store: Store, tally: Tally, progress: Callable[[int, int], None]) -> Iterator[Mismatch]:
    """Check the published history against its audit log and decisions, and the feed against the history."""
    head, snapshot = store.head(), store.snapshot()
    if not any(commit.feed_changed for commit in snapshot.commits):
        return
    tally.run_id = snapshot.run_id
    feeds, decisions = feed_readers(store), store.decisions.history()
    if store.head() != head:
        raise TscleanError("A run finished just as the check began. Verify again.")
    batches = list(snapshot.batches())
    for done, names in enumerate(batches, start=1):
        days, audit = snapshot.cleaned(names), snapshot.audit(names)
        yield from unexplained(days, audit, decisions)
        yield from unexplained_intervals(snapshot, names, days)
        stored = {"cleaned": days, "audit": audit}
        for table, feed in feeds.items():
            if table in stored:
                yield from differences(stored[table], feed.take(names), feed.file_name)
            else:
                yield from feed.interval_differences(snapshot, names)
        tally.series += len(names)
        tally.days += len(days)
        tally.audit_rows += len(audit)
        progress(done, len(batches))
    for feed in feeds.values():
        rest = feed.take(list(feed.unread))
        yield from each_row(rest, f"{feed.file_name} has a series that the store never published")
