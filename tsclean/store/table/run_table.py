"""A Delta table to which each run adds one file of rows, and in which a key's latest row is its current one.

Delta commits one table at a time, but a run must appear in several tables at once or in none. So we write the Parquet
files ourselves, commit once to `runs` (see `transaction.py`), and only then register the files with their tables.
Readers filter by run number, which gives one consistent view of all tables, where Delta's time travel has a separate
version for each. `write_deltalake` and `merge` cannot do this, because they write and commit in one call. The log, the
conflict detection, checkpoints and vacuum are Delta's own.

A file's name tells a reader whether it can be skipped:

    run-N-*      the rows of run N
    merged-N-*   of some files up to run N, the rows that none of the others superseded, written by compaction
    past-N-*     rows that had been superseded by run N, which only a view of an earlier run needs
"""

import json
import re
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import date
from hashlib import sha256
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import Transaction
from deltalake.exceptions import DeltaError
from deltalake.transaction import AddAction, RemoveAction

from tsclean.arrays import Mask
from tsclean.store.errors import DamagedFileError, StoreError
from tsclean.store.files import Files
from tsclean.store.order import Keys, in_order
from tsclean.store.schemas import MODELS, TableSpec
from tsclean.store.table import delta_log
from tsclean.store.table.repair import ADDED, log_of
from tsclean.store.table.row_groups import (
    UNKNOWN,
    Footer,
    Selection,
    append,
    day_number,
    day_of,
    read_footer,
    read_groups,
)

BATCH = 500
"""Series read at a time when a whole table is scanned."""

GRACE_HOURS = 7 * 24
"""How long a file stays on disk after its removal from the table, so that slow readers can finish."""

LARGE_FILE_ROWS = 250_000
"""Compaction rewrites a larger file only when the newer files hold as many rows, so its cost follows what is new."""

# Delta's application transactions: the first run that can still be seen as it was, and the last that erased rows.
_HORIZON, _ERASED = "tsclean-horizon", "tsclean-erased"
_NAME = re.compile(r"(run|merged|past)-(\d+)-")
_S3_READ_THREADS = 8


class RunTable:
    """One table, as it was when this object was made.

    Models can be fitted again, so what cannot be read of their table counts as absent, and is no error.
    """

    def __init__(self, files: Files, spec: TableSpec) -> None:
        self._files = files
        self.spec = spec
        self._footers: dict[str, Footer] = {}
        self._is_log_damaged = False
        try:
            self.delta, paths, self.added = delta_log.shared_table(files, spec)
        except DeltaError:
            if spec is not MODELS:
                raise
            self.delta, paths, self.added, self._is_log_damaged = None, (), 0, True
        self.names = sorted(f"{spec.name}/{path}" for path in paths)

    @property
    def horizon(self) -> int:
        return self._app_version(_HORIZON)

    def read(
        self,
        upto: int,
        keys: Keys | None = None,
        columns: Sequence[str] | None = None,
        *,
        since: int | None = None,
        start: date | None = None,
        end: date | None = None,
        first_run: int = 0,
    ) -> pa.Table:
        """Unsorted rows of runs up to `upto`, among them all that were current then, or at any run from `since` on.

        Only days from `start` to `end` and runs from `first_run` on are read, and the others cost next to nothing.
        """
        bounds = {"run": (first_run, upto)}
        if (start or end) and "date" in self.spec.schema.names:
            bounds["date"] = day_number(start or date.min), day_number(end or date.max)
        wanted = dict.fromkeys([*(columns or self.spec.schema.names), *self.spec.key, *bounds])
        names = [name for name in self.names if _needed(name, first_run, upto if since is None else since, upto)]
        selection = Selection(None if keys is None else np.sort(keys), bounds)
        return self._read_files(names, selection, pa.schema([self.spec.schema.field(name) for name in wanted]))

    def key_batches(self) -> list[Keys | None]:
        """All series keys in the table's files, in ascending batches. A table without series keys is one batch."""
        if "series_key" not in self.spec.key:
            return [None]
        highest = [key for name in self.names for key in self._footer(name).ranges["series_key"][:, 1] if key < UNKNOWN]
        return [
            np.arange(start, start + BATCH, dtype=np.int32) for start in range(0, max(highest, default=-1) + 1, BATCH)
        ]

    def first_and_last_day(self) -> tuple[date, date] | None:
        """Of the rows in the table's files, or None if they have none."""
        ranges = (self._footer(name).ranges["date"] for name in self.names)
        days = [int(day) for each in ranges for day in each.flat if abs(day) < UNKNOWN]
        return (day_of(min(days)), day_of(max(days))) if days else None

    def is_whole(self) -> bool:
        """Whether the log, if there is one, and the footer of each file can be read."""
        try:
            for name in self.names:
                self._footer(name)
        except DamagedFileError:
            return False
        return not self._is_log_damaged

    def add(self, run: int, attempt: str) -> bool:
        """Add the file of a run, unless the table has a run of that number. Of many callers, one gets True."""
        if self.added >= run:
            return False
        name = self.spec.file_of(run, attempt)
        won = self._commit([self._addition(name, True)], Transaction(ADDED, run))
        if not won and RunTable(self._files, self.spec).added <= self.added:
            raise StoreError(f"{self._files.path(name)} lost its commit to another writer. Try again.")
        return won

    def add_missing_columns(self) -> None:
        """Give the Delta table the columns that a later format added. Its files stay as they are."""
        delta_log.add_missing_columns(self._files, self.spec)

    def replace_all(self, rows: pa.Table) -> None:
        """Make `rows` the content of a table that has no numbered run yet. Of many callers, one does."""
        last = int(rows["run"].to_numpy().max())
        name = f"{self.spec.name}/merged-{last:06}-{uuid4().hex[:12]}.parquet"
        with self.writer(name) as writer:
            append(writer, rows)
        self._commit(
            [*(_removal(old, False) for old in self.names), self._addition(name, False)], Transaction(ADDED, last)
        )

    def erase(self, is_erased: Callable[[pa.Table], Mask], run: int) -> None:
        """Rewrite each file that holds such rows, then delete all files and log entries of earlier versions."""
        found = [f"{self.spec.name}/{name}" for name in self._files.names_in(self.spec.name) if ".parquet" in name]
        if self.delta and self._app_version(_ERASED) < run:
            changes_data = not self.spec.append_only
            actions: list[AddAction | RemoveAction] = []
            try:
                for name in self.names:
                    if kept := self._copy_without(name, is_erased, run):
                        actions += [_removal(name, changes_data), self._addition(kept, changes_data)]
            except DamagedFileError:
                if self.spec is not MODELS:
                    raise
                self._files.remove(MODELS.name)
                return
            if actions and not self._commit(actions, Transaction(_ERASED, run)):
                RunTable(self._files, self.spec).erase(is_erased, run)
                return
        now = RunTable(self._files, self.spec)
        for name in set(found).difference(now.names):
            if _kind(name)[1] <= max(now.added, run if self.spec.key else 0):  # a later one awaits its commit
                self._files.remove(name)
        if now.delta and self.spec.append_only:
            # Format 1 let Delta write this table, whose log then holds each file's smallest and largest values.
            delta_log.checkpoint(self._files, self.spec)
            for name in self._files.names_in(log := log_of(self.spec)):
                if name[:20].isdigit() and int(name[:20]) < now.delta.version():
                    self._files.remove(f"{log}/{name}")

    def compact(self, expired: int) -> None:
        """Merge the newer files, and drop the past files up to run `expired`. Readers see no difference."""
        merged = self._worth_merging()
        token = f"{self.added:06}-{uuid4().hex[:12]}.parquet"
        written = {kind: f"{self.spec.name}/{kind}-{token}" for kind in ("merged", "past")}
        if self.spec.superseded != "retire":
            del written["past"]
        with ExitStack() as stack:
            writers = {kind: stack.enter_context(self.writer(name)) for kind, name in written.items()}
            for keys in self.key_batches():
                rows = self._read_files(merged, Selection(keys, {"run": (0, self.added)}), self.spec.schema)
                rows, is_last = in_order(rows, self.spec.key)
                if "past" in writers:
                    append(writers["past"], rows.filter(~is_last))
                append(writers["merged"], rows if self.spec.superseded == "stay" else rows.filter(is_last))
        past = {name: run for name in self.names for kind, run in [_kind(name)] if kind == "past"}
        removed = [*merged, *(name for name, run in past.items() if run <= expired)]
        horizon = max([self.horizon, *(past.get(name, 0) for name in removed)])
        actions = [_removal(name, name in past) for name in removed]
        if self._commit(
            [*actions, *(self._addition(name, False) for name in written.values())], Transaction(_HORIZON, horizon)
        ):
            delta_log.checkpoint(self._files, self.spec)
            self._vacuum()

    @contextmanager
    def writer(self, name: str) -> Iterator[pq.ParquetWriter]:
        with self._files.parquet_writer(name, self.spec.schema) as writer:
            yield writer

    def _copy_without(self, name: str, is_erased: Callable[[pa.Table], Mask], run: int) -> str | None:
        """The name of the copy, which is the same for every caller, or None if the file holds no such row."""
        groups = [[group] for group in range(self._footer(name).metadata.num_row_groups)]
        keys = pa.schema(
            field for field in self.spec.schema if field.name in ("series_key", "series_id", "date", "run")
        )
        if not any(is_erased(self._read_groups(name, group, keys)).any() for group in groups):
            return None
        kind, number = _kind(name)
        copy = f"{self.spec.name}/{kind}-{number:06}-{sha256(f'{run} {name}'.encode()).hexdigest()[:12]}.parquet"
        with self.writer(copy) as writer:
            for rows in (self._read_groups(name, group, self.spec.schema) for group in groups):
                append(writer, rows.filter(~is_erased(rows)))
        return copy

    def _worth_merging(self) -> list[str]:
        names = sorted((name for name in self.names if _kind(name)[0] != "past"), key=lambda name: _kind(name)[1])
        rows = [self._footer(name).metadata.num_rows for name in names]
        while rows and rows[0] > max(LARGE_FILE_ROWS, sum(rows[1:])):
            del names[0], rows[0]
        return names

    def _vacuum(self) -> None:
        """Delta only lists the files, since its own vacuum makes two commits with no sync between them."""
        if table := delta_log.open_table(self._files, self.spec):
            for name in table.vacuum(GRACE_HOURS, dry_run=True, enforce_retention_duration=False, full=True):
                self._files.remove(f"{self.spec.name}/{name}")

    def _footer(self, name: str) -> Footer:
        if name not in self._footers:
            self._footers[name] = read_footer(self._files, name)
        return self._footers[name]

    def _read_groups(self, name: str, groups: list[int], schema: pa.Schema) -> pa.Table:
        return read_groups(self._files, name, self._footer(name), groups, schema)

    def _read_files(self, names: list[str], selection: Selection, schema: pa.Schema) -> pa.Table:
        unreadable = [0]

        def read(name: str) -> pa.Table | None:
            try:
                groups = selection.groups(self._footer(name))
                return selection.rows(self._read_groups(name, groups, schema)) if groups else None
            except DamagedFileError:
                if self.spec is not MODELS:
                    raise
                unreadable.append(_kind(name)[1])
                return None

        with ThreadPoolExecutor(_S3_READ_THREADS) as threads:
            parts = list(map(read, names) if self._files.is_local else threads.map(read, names))
        rows = pa.concat_tables([part for part in parts if part is not None] or [schema.empty_table()])
        # An unreadable file may have superseded any earlier model.
        return rows.filter(rows["run"].to_numpy() > max(unreadable)) if max(unreadable) else rows

    def _addition(self, name: str, changes_data: bool) -> AddAction:
        statistics = json.dumps({"numRecords": self._files.parquet(name).metadata.num_rows})
        now = int(1000 * time.time())
        return AddAction(name.partition("/")[2], self._files.size(name), {}, now, changes_data, statistics)

    def _commit(self, actions: list[AddAction | RemoveAction], marker: Transaction) -> bool:
        """Return False if another commit with the same application id came after this object was made."""
        table = self.delta or delta_log.create(self._files, self.spec)
        if not self.delta and table.transaction_version(marker.app_id):
            return False
        return delta_log.commit(self._files, self.spec, table, actions, marker)

    def _app_version(self, app_id: str) -> int:
        return (self.delta.transaction_version(app_id) or 0) if self.delta else 0


def _removal(name: str, changes_data: bool) -> RemoveAction:
    return RemoveAction(name.partition("/")[2], changes_data, int(1000 * time.time()))


def _kind(name: str) -> tuple[str, int]:
    """The kind and run in a file's name. Another Delta writer's file may hold any rows, so it counts as merged."""
    match = _NAME.match(name.partition("/")[2].lstrip("."))
    return (match[1], int(match[2])) if match else ("merged", 0)


def _needed(name: str, first_run: int, since: int, upto: int) -> bool:
    kind, run = _kind(name)
    return not 0 < run < first_run and {"run": run <= upto, "merged": True, "past": run > since}[kind]
