"""The feed: the published days and the audit log as two Parquet files, which can be rebuilt from the Delta tables."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa

from tsclean import tables
from tsclean.store.errors import StoreError
from tsclean.store.files import Files
from tsclean.store.snapshot import Snapshot

# The audit log goes first, so that no reader sees a changed value before its audit row.
FEED = {"audit": tables.AUDIT, "cleaned": tables.CLEANED}
_STAMP = "tsclean_run_id"
_ROW_GROUP = 262_144


def in_batches(snapshot: Snapshot, read: Callable[[list[str]], pa.Table]) -> Iterator[pa.Table]:
    """A whole table, batch by batch. The next batch is read while the caller deals with this one."""
    with ThreadPoolExecutor(1) as ahead:
        coming = None
        for batch in snapshot.batches():
            ready, coming = coming, ahead.submit(read, batch)
            if ready:
                yield ready.result()
        if coming:
            yield coming.result()


def write_feed(files: Files, snapshot: Snapshot, table: str, folder: str) -> None:
    """Write one of the feed's files into `folder`, from where it is swapped in."""
    stamp = {_STAMP: _last_change(snapshot)}
    with files.parquet_writer(f"{folder}/{table}.parquet", FEED[table], stamp) as writer:
        for rows in in_batches(snapshot, snapshot.audit if table == "audit" else snapshot.cleaned):
            if len(rows):
                writer.write_table(rows, _ROW_GROUP)


def is_current(files: Files, snapshot: Snapshot, table: str) -> bool:
    """Whether the file is there, whole, and from the last run that changed the feed."""
    try:
        stamps = files.parquet(f"feed/{table}.parquet").metadata.metadata or {}
    except (FileNotFoundError, StoreError):
        return False
    return bool(stamps.get(_STAMP.encode()) == _last_change(snapshot).encode())


def _last_change(snapshot: Snapshot) -> str:
    return next((commit.run_id for commit in reversed(snapshot.commits) if commit.feed_changed), "")
