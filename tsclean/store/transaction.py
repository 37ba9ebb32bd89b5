"""The transaction that publishes a run: write its files, commit it, and update the tables and the feed.

Everything large is written first, under names that nothing refers to. One commit to `runs` then makes the run exist.
What remains is small, and any later process can do it: add the files to their tables, and replace the feed. So no
table ever holds a row of a run that did not happen, and a stop at any point leaves one whole night.
"""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from tsclean.config import FeedSettings
from tsclean.store.chain import with_digests
from tsclean.store.erasure import erase, erased_by
from tsclean.store.errors import ConflictError, StoreError
from tsclean.store.feed.manifest import version_folder
from tsclean.store.feed.publishing import publish, remove_old_feeds, stage
from tsclean.store.migration import upgrade
from tsclean.store.records import RunRecord
from tsclean.store.schemas import CONTENTS, DECISIONS, HISTORY, MODELS, RUNS, TableSpec
from tsclean.store.snapshot import Commit, Snapshot
from tsclean.store.store import Store, report_of
from tsclean.store.table import GRACE_HOURS, RunTable
from tsclean.store.table.delta_log import sync_log
from tsclean.store.table.repair import waiting_file

_WORK = re.compile(r"(\d+)-(\d+)[a-f][0-9a-f]+")


def new_token() -> str:
    """A unique token that starts with the Unix time, because a folder on S3 has no creation time."""
    return f"{int(time.time())}a{uuid4().hex[:8]}"


@dataclass(frozen=True)
class RunTransaction:
    store: Store
    number: int
    token: str

    @property
    def folder(self) -> str:
        """The folder of the intermediate files that the steps exchange."""
        return f"work/{self.number:06}-{self.token}"

    @cached_property
    def base(self) -> Snapshot:
        """The snapshot before this run."""
        return self.store.snapshot_after(self.store.commits()[: self.number - 1])

    def committed(self) -> RunRecord | None:
        """The run's record, or None before the commit. Raises `ConflictError` if another run took its number."""
        if self.store.head() < self.number:
            return None
        winner = self.store.commits()[self.number - 1]
        if winner.attempt != self.token:
            self.abandon()
            raise ConflictError(
                f"Another run ({winner.run_id}) finished first on {self.store.location}, "
                "so this one published nothing. Run it again."
            ) from None
        return self.store.run(winner.run_id)

    @contextmanager
    def writer(self, spec: TableSpec) -> Iterator[pq.ParquetWriter]:
        files, name = self.store.files, spec.file_of(self.number, self.token)
        with files.parquet_writer(name, spec.schema) as writer:
            yield writer
        if spec.sparse and not files.parquet(name).metadata.num_rows:
            files.remove(name)

    def prepare(self, record: RunRecord) -> Snapshot:
        """Write the feed as it will be, and return a view of the store as it will be."""
        future = self.store.snapshot_after([*self.store.commits()[: self.number - 1], Commit.of(record)])
        if record.feed_changed:
            stage(self.store.files, future, _feed_settings(self.store, future, record))
        return future

    def commit(self, record: RunRecord, report: str) -> RunRecord:
        self.store.files.write(f"{self.folder}/report.html", report.encode(errors="replace"))
        record = with_digests(self.store, record, erased_by(record.remedy, record.number))
        # A view as of an earlier time must not hold this run, so its time is taken at the last moment.
        record = record.model_copy(update={"finished_at": datetime.now(UTC)})
        with self.writer(RUNS) as writer:
            row = Commit.of(record)._asdict() | {"record": record.model_dump_json()}
            writer.write_table(pa.Table.from_pylist([row], RUNS.schema))
        sync_log(self.store.files, DECISIONS)  # the run must not outlast a decision that it applied
        RunTable(self.store.files, RUNS).add(self.number, self.token)
        if committed := self.committed():
            return committed
        raise StoreError(
            f"{self.store.files.path(RUNS.name)} does not show the commit that it accepted, so nothing was published. "
            "Check that the storage lists a file as soon as it is written."
        )

    def give_up(self) -> None:
        """Clean up after a failure, unless the commit may have been sent. In that case the next run cleans up."""
        if not self.store.files.exists(RUNS.file_of(self.number, self.token)):
            self.abandon()

    def abandon(self) -> None:
        """Remove every file of this transaction. Call it only if the transaction certainly did not commit."""
        for spec in (*CONTENTS, RUNS):
            self.store.files.remove(spec.file_of(self.number, self.token))
        self.store.files.remove(version_folder(self.number, self.token))
        self.store.files.remove(self.folder)


def complete(store: Store) -> list[Commit]:
    """Finish the newest run's work after its commit, and return all commits. Safe to repeat, and concurrently."""
    upgrade(store.files)
    _commit_lost_run(store)
    commits = store.commits()
    while True:
        try:
            _complete(store, commits)
        except (FileNotFoundError, StoreError):
            # A later run clears away the work folders, this one's among them.
            if store.head() == len(commits):
                raise
        # If another run committed meanwhile, we may just have swapped in a feed that is older than its own.
        if store.head() == len(commits):
            return commits
        commits = store.commits()


def _commit_lost_run(store: Store) -> None:
    """Commit a run again whose rows the tables have. Storage that ignores a sync can lose the earlier write."""
    runs = RunTable(store.files, RUNS)
    waiting = waiting_file(store.files, RUNS, runs.added)
    if waiting and waiting[0] == runs.added + 1 and HISTORY.file_of(*waiting) in RunTable(store.files, HISTORY).names:
        runs.add(*waiting)


def _complete(store: Store, commits: list[Commit]) -> None:
    for spec in (RUNS, *CONTENTS, DECISIONS):  # a writer may have been killed between its commit and its sync
        sync_log(store.files, spec)
    if not RunTable(store.files, MODELS).is_whole():
        store.files.remove(MODELS.name)
    snapshot = store.snapshot_after(commits)
    for spec in CONTENTS:
        table = snapshot.table(spec)
        if table.added > snapshot.run:
            raise StoreError(f"{store.files.path(RUNS.name)} has lost run {table.added}. Restore it from a backup.")
        if snapshot.run and spec.file_of(snapshot.run, snapshot.commits[-1].attempt) in table.names:
            if spec is MODELS and not table.is_whole():
                store.files.remove(MODELS.name)
            else:
                table.add(snapshot.run, snapshot.commits[-1].attempt)
    if commits:
        newest = RunTransaction(store, commits[-1].run, commits[-1].attempt)
        # The work folder is removed last, so while it exists the erasure may be unfinished.
        if commits[-1].remedy and snapshot.remedies[-1].command == "forget" and store.files.names_in(newest.folder):
            erase(store, snapshot.remedies[-1], newest.number)
            snapshot = store.snapshot_after(commits)
        settings = _feed_settings(store, snapshot)
        publish(store.files, snapshot, settings, newest.number, lambda: store.head() == newest.number)
        remove_old_feeds(store.files, newest.number, _last_erasure(snapshot))
        _move_if_there(store, f"{newest.folder}/report.html", report_of(commits[-1].run_id))
    _remove_old_work(store, commits)


def _feed_settings(store: Store, snapshot: Snapshot, uncommitted: RunRecord | None = None) -> FeedSettings:
    """Those of the last night. A rollback leaves the feed where forecasters now look for it."""
    night = next((commit for commit in reversed(snapshot.commits) if not commit.remedy), None)
    record = uncommitted if uncommitted and not uncommitted.remedy else store.run(night.run_id) if night else None
    settings = record.settings if record else {}
    return FeedSettings.model_validate(settings.get("feed", {}))


def _last_erasure(snapshot: Snapshot) -> int:
    runs = (commit.run for commit in snapshot.commits if commit.remedy)
    return max(
        (run for run, remedy in zip(runs, snapshot.remedies, strict=True) if remedy.command == "forget"), default=0
    )


def _move_if_there(store: Store, name: str, target: str) -> None:
    with suppress(FileNotFoundError):
        if store.files.exists(name):
            store.files.move(name, target)


def _remove_old_work(store: Store, commits: list[Commit]) -> None:
    """Remove the work folders of transactions that have ended, can no longer commit, or are over a week old."""
    for name in store.files.names_in("work"):
        if not (match := _WORK.fullmatch(name)):
            continue
        attempt = RunTransaction(store, int(match[1]), name.partition("-")[2])
        if attempt.number <= len(commits) and commits[attempt.number - 1].attempt != attempt.token:
            for spec in (*CONTENTS, RUNS):
                _remove_partial(store, spec.file_of(attempt.number, attempt.token))
            attempt.abandon()
        elif attempt.number <= len(commits) or time.time() - int(match[2]) > 3600 * GRACE_HOURS:
            store.files.remove(attempt.folder)


def _remove_partial(store: Store, name: str) -> None:
    folder, _, file = name.partition("/")
    for found in store.files.names_in(folder):
        if found.startswith(f".{file}."):
            store.files.remove(f"{folder}/{found}")
