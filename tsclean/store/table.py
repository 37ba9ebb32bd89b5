"""A Delta table to which each run adds one file of rows, and in which a key's latest row is its current one.

Delta commits one table at a time, but a run must appear in several tables at once or in none. So we write the Parquet
files ourselves, commit once to `runs` (see `transaction.py`), and only then register the files with their tables.
Readers filter by run number, which gives one consistent view of all tables, where Delta's time travel has a separate
version for each. `write_deltalake` and `merge` cannot do this, because they write and commit in one call. The log, the
conflict detection, checkpoints and vacuum are Delta's own.

A file's name tells a reader whether it can be skipped:

    run-N-*      the rows of run N
    merged-N-*   the rows that were current after run N, written by compaction
    past-N-*     rows that had been superseded by run N, which only a view of an earlier run needs
"""

import json
import re
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from hashlib import sha256
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import CommitProperties, DeltaTable, Schema, Transaction
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError
from deltalake.transaction import AddAction, RemoveAction

from tsclean.arrays import Integers, Mask
from tsclean.store.errors import StoreError
from tsclean.store.files import Files
from tsclean.store.order import Keys, in_order
from tsclean.store.schemas import TableSpec

ROW_GROUP = 32_768
"""Small enough that one series is read in milliseconds, large enough that a fleet's footer stays small."""
BATCH = 500
"""Series read at a time when a whole table is scanned."""

GRACE_HOURS = 7 * 24
"""How long a file stays on disk after its removal from the table, so that slow readers can finish."""

# Delta's application transactions: the last run added, and the first run that can still be seen as it was.
_ADDED, _HORIZON = "tsclean-run", "tsclean-horizon"
_ERASED = "tsclean-erased"
_NO_STATISTICS = 2**31
_NAME = re.compile(r"(run|merged|past)-(\d+)-")
_S3_READ_THREADS = 8


class RunTable:
    """One table, as it was when this object was made."""

    def __init__(self, files: Files, spec: TableSpec) -> None:
        self._files = files
        self.spec = spec
        self._footers: dict[str, tuple[pq.FileMetaData, Integers]] = {}
        self.delta = self._open()
        self.added = self._app_version(_ADDED)
        paths = pa.table(self.delta.get_add_actions())["path"].to_pylist() if self.delta else []
        self.names = sorted(f"{spec.name}/{path}" for path in paths)

    @property
    def horizon(self) -> int:
        return self._app_version(_HORIZON)

    def read(
        self, upto: int, keys: Keys | None = None, columns: Sequence[str] | None = None, *, since: int | None = None
    ) -> pa.Table:
        """Unsorted rows of runs up to `upto`, among them all that were current then, or at any run from `since` on."""
        wanted = list(dict.fromkeys([*(columns or self.spec.schema.names), *self.spec.key, "run"]))
        schema = pa.schema([self.spec.schema.field(name) for name in wanted])
        names = [name for name in self.names if _needed(name, upto if since is None else since, upto)]
        ordered = None if keys is None else np.sort(keys)
        with ThreadPoolExecutor(1 if self._files.is_local else _S3_READ_THREADS) as threads:
            parts = list(threads.map(lambda name: self._read_file(name, upto, ordered, schema), names))
        return pa.concat_tables([part for part in parts if part is not None] or [schema.empty_table()])

    def key_batches(self) -> list[Keys | None]:
        """All series keys in the table's files, in ascending batches. A table without series keys is one batch."""
        if "series_key" not in self.spec.key:
            return [None]
        highest = [key for name in self.names for key in self._footer(name)[1][:, 1] if key != _NO_STATISTICS]
        return [
            np.arange(start, start + BATCH, dtype=np.int32) for start in range(0, max(highest, default=-1) + 1, BATCH)
        ]

    def add(self, run: int, attempt: str) -> bool:
        """Add the file of a run, unless the table has a run of that number. Of many callers, one gets True."""
        if self.added >= run:
            return False
        name = self.spec.file_of(run, attempt)
        won = self._commit([self._addition(name, True)], Transaction(_ADDED, run))
        if not won and RunTable(self._files, self.spec).added <= self.added:
            raise StoreError(f"{self._files.path(name)} lost its commit to another writer. Try again.")
        return won

    def add_missing_columns(self) -> None:
        """Give the Delta table the columns that a later format added. Its files stay as they are."""
        if self.delta is None:
            return
        known = {field.name for field in self.delta.schema().fields}
        if missing := [field for field in Schema.from_arrow(self.spec.schema).fields if field.name not in known]:
            try:
                self.delta.alter.add_columns(missing, commit_properties=CommitProperties(max_commit_retries=0))
            except DeltaError:
                again = RunTable(self._files, self.spec)
                if again.delta is None or again.delta.version() == self.delta.version():
                    raise
                again.add_missing_columns()

    def replace_all(self, rows: pa.Table) -> None:
        """Make `rows` the content of a table that has no numbered run yet. Of many callers, one does."""
        last = int(rows["run"].to_numpy().max())
        name = f"{self.spec.name}/merged-{last:06}-{uuid4().hex[:12]}.parquet"
        with self.writer(name) as writer:
            append(writer, rows)
        self._commit(
            [*(_removal(old, False) for old in self.names), self._addition(name, False)], Transaction(_ADDED, last)
        )

    def erase(self, is_erased: Callable[[pa.Table], Mask], run: int) -> None:
        """Rewrite each file that holds such rows, then delete all files and log entries of earlier versions."""
        found = [f"{self.spec.name}/{name}" for name in self._files.names_in(self.spec.name) if ".parquet" in name]
        if self.delta and self._app_version(_ERASED) < run:
            changes_data = not self.spec.append_only
            actions: list[AddAction | RemoveAction] = []
            for name in self.names:
                if kept := self._copy_without(name, is_erased, run):
                    actions += [_removal(name, changes_data), self._addition(kept, changes_data)]
            if actions and not self._commit(actions, Transaction(_ERASED, run)):
                RunTable(self._files, self.spec).erase(is_erased, run)
                return
        now = RunTable(self._files, self.spec)
        for name in set(found).difference(now.names):
            if _kind(name)[1] <= max(now.added, run if self.spec.key else 0):  # a later one awaits its commit
                self._files.remove(name)
        if now.delta and self.spec.append_only:
            # Format 1 let Delta write this table, whose log then holds each file's smallest and largest values.
            now.delta.create_checkpoint()
            for name in self._files.names_in(log := f"{self.spec.name}/_delta_log"):
                if name[:20].isdigit() and int(name[:20]) < now.delta.version():
                    self._files.remove(f"{log}/{name}")

    def compact(self, expired: int) -> None:
        """Merge the files, and drop the rows that had been superseded by run `expired`. Readers see no difference."""
        token = f"{self.added:06}-{uuid4().hex[:12]}.parquet"
        written = {kind: f"{self.spec.name}/{kind}-{token}" for kind in ("merged", "past")}
        if self.spec.superseded != "retire":
            del written["past"]
        with ExitStack() as stack:
            writers = {kind: stack.enter_context(self.writer(name)) for kind, name in written.items()}
            for keys in self.key_batches():
                rows, is_last = in_order(self.read(self.added, keys), self.spec.key)
                if "past" in writers:
                    append(writers["past"], rows.filter(~is_last))
                append(writers["merged"], rows if self.spec.superseded == "stay" else rows.filter(is_last))
        past = {name: run for name in self.names for kind, run in [_kind(name)] if kind == "past"}
        removed = [name for name in self.names if past.get(name, 0) <= expired]
        horizon = max([self.horizon, *(past.get(name, 0) for name in removed)])
        actions = [_removal(name, name in past) for name in removed]
        if self._commit(
            [*actions, *(self._addition(name, False) for name in written.values())], Transaction(_HORIZON, horizon)
        ):
            table = self._open() or self._create()
            table.create_checkpoint()
            table.vacuum(GRACE_HOURS, dry_run=False, enforce_retention_duration=False, full=True)

    @contextmanager
    def writer(self, name: str) -> Iterator[pq.ParquetWriter]:
        with self._files.parquet_writer(name, self.spec.schema) as writer:
            yield writer

    def _copy_without(self, name: str, is_erased: Callable[[pa.Table], Mask], run: int) -> str | None:
        """The name of the copy, which is the same for every caller, or None if the file holds no such row."""
        groups = [[group] for group in range(self._footer(name)[0].num_row_groups)]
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

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise StoreError(f"{self._files.path(name)} is missing. Restore it from a backup.") from None
        except pa.ArrowInvalid as error:
            raise StoreError(f"{self._files.path(name)} is damaged ({error}). Restore it from a backup.") from None

    def _footer(self, name: str) -> tuple[pq.FileMetaData, Integers]:
        if name not in self._footers:
            with self._reading(name):
                footer = self._files.parquet(name).metadata
            self._footers[name] = footer, _key_ranges(footer)
        return self._footers[name]

    def _read_groups(self, name: str, groups: list[int], schema: pa.Schema) -> pa.Table:
        with self._reading(name):
            return conformed(
                self._files.parquet(name, self._footer(name)[0]).read_row_groups(groups, schema.names), schema
            )

    def _read_file(self, name: str, upto: int, keys: Keys | None, schema: pa.Schema) -> pa.Table | None:
        ranges = self._footer(name)[1]
        groups = np.arange(len(ranges))
        if keys is not None:
            groups = groups[np.searchsorted(keys, ranges[:, 0]) < np.searchsorted(keys, ranges[:, 1], "right")]
        if not len(groups):
            return None
        rows = self._read_groups(name, groups.tolist(), schema)
        keep = rows["run"].to_numpy() <= upto
        if keys is not None:
            keep &= np.isin(rows["series_key"].to_numpy(), keys)
        return rows if keep.all() else rows.filter(keep)

    def _addition(self, name: str, changes_data: bool) -> AddAction:
        statistics = json.dumps({"numRecords": self._files.parquet(name).metadata.num_rows})
        now = int(1000 * time.time())
        return AddAction(name.partition("/")[2], self._files.size(name), {}, now, changes_data, statistics)

    def _commit(self, actions: list[AddAction | RemoveAction], marker: Transaction) -> bool:
        """Return False if another commit with the same application id came after this object was made."""
        table = self.delta or self._create()
        if not self.delta and table.transaction_version(marker.app_id):
            return False
        try:
            table.create_write_transaction(
                actions, "append", self.spec.schema, commit_properties=CommitProperties(app_transactions=[marker])
            )
        except CommitFailedError:
            if (self._open() or table).version() == table.version():
                raise
            return False
        return True

    def _app_version(self, app_id: str) -> int:
        return (self.delta.transaction_version(app_id) or 0) if self.delta else 0

    def _open(self) -> DeltaTable | None:
        if not any(name[0].isdigit() for name in self._files.names_in(f"{self.spec.name}/_delta_log")):
            return None
        try:
            return DeltaTable(self._files.path(self.spec.name), storage_options=self._files.delta_options)
        except TableNotFoundError:
            return None

    def _create(self) -> DeltaTable:
        location, options = self._files.path(self.spec.name), self._files.delta_options
        try:
            return DeltaTable.create(
                location,
                self.spec.schema,
                mode="ignore",
                configuration={"delta.appendOnly": "true"} if self.spec.append_only else None,
                storage_options=options,
                # A retried creation would commit the table's metadata again, and so fail the winner's first commit.
                commit_properties=CommitProperties(max_commit_retries=0),
            )
        except DeltaError:
            # Of two first runs at once, one creates the table and the other finds it.
            if table := self._open():
                return table
            raise


def append(writer: pq.ParquetWriter, rows: pa.Table) -> None:
    if len(rows):
        writer.write_table(conformed(rows, writer.schema), ROW_GROUP)


def conformed(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """The rows with exactly these columns. One that they lack, as files of an earlier format do, is null."""
    present = set(rows.column_names)
    columns = [rows[field.name] if field.name in present else pa.nulls(len(rows), field.type) for field in schema]
    return pa.table(columns, schema.names).cast(schema)


def _removal(name: str, changes_data: bool) -> RemoveAction:
    return RemoveAction(name.partition("/")[2], changes_data, int(1000 * time.time()))


def _kind(name: str) -> tuple[str, int]:
    """The kind and run in a file's name. Another Delta writer's file may hold any rows, so it counts as merged."""
    match = _NAME.match(name.partition("/")[2].lstrip("."))
    return (match[1], int(match[2])) if match else ("merged", 0)


def _needed(name: str, since: int, upto: int) -> bool:
    kind, run = _kind(name)
    return {"run": run <= upto, "merged": True, "past": run > since}[kind]


def _key_ranges(footer: pq.FileMetaData) -> Integers:
    """The lowest and highest series key in each row group."""
    ranges = np.tile([0, _NO_STATISTICS], (footer.num_row_groups, 1))
    if "series_key" in footer.schema.names:
        column = footer.schema.names.index("series_key")
        for group in range(footer.num_row_groups):
            statistics = footer.row_group(group).column(column).statistics
            if statistics and statistics.has_min_max:
                ranges[group] = statistics.min, statistics.max
    return ranges
