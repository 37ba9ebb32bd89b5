"""A Delta table to which each run adds one file of rows, and in which a key's latest row is its current one.

Delta commits one table at a time, but a run must appear in four tables at once or in none. So we write the Parquet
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
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import CommitProperties, DeltaTable, Transaction
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError
from deltalake.transaction import AddAction, RemoveAction

from tsclean.arrays import Integers
from tsclean.store.errors import StoreError
from tsclean.store.files import Files
from tsclean.store.order import Keys, in_order
from tsclean.store.schemas import TableSpec

ROW_GROUP = 32_768
"""Small enough that one series is read in milliseconds, large enough that a fleet's footer stays small."""
GRACE_HOURS = 7 * 24
"""How long a file stays on disk after its removal from the table, so that slow readers can finish."""

# Delta's application transactions: the last run added, and the first run that can still be seen as it was.
_ADDED, _HORIZON = "tsclean-run", "tsclean-horizon"
_NAME = re.compile(r"(run|merged|past)-(\d+)-")
_S3_READ_THREADS = 8


class RunTable:
    """One table, as it was when this object was made."""

    def __init__(self, files: Files, spec: TableSpec) -> None:
        self._files = files
        self.spec = spec
        self._footers: dict[str, tuple[pq.FileMetaData, Integers]] = {}
        self._table = self._open()
        self.added = self._app_version(_ADDED)
        paths = pa.table(self._table.get_add_actions())["path"].to_pylist() if self._table else []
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

    def add(self, run: int, attempt: str) -> None:
        """Add the file of a run, unless the table has a run of that number. Of many callers, one adds its file."""
        if self.added >= run:
            return
        name = self.spec.file_of(run, attempt)
        won = self._commit([self._addition(name, True)], Transaction(_ADDED, run))
        if not won and RunTable(self._files, self.spec).added < run:
            raise StoreError(f"{self._files.path(name)} lost its commit to another writer. Try again.")

    def compact(self, batches: Iterable[Keys | None], expired: int) -> None:
        """Merge the files, and drop the rows that had been superseded by run `expired`. Readers see no difference."""
        token = f"{self.added:06}-{uuid4().hex[:12]}.parquet"
        written = {kind: f"{self.spec.name}/{kind}-{token}" for kind in ("merged", "past")}
        if self.spec.superseded != "retire":
            del written["past"]
        with ExitStack() as stack:
            writers = {kind: stack.enter_context(self.writer(name)) for kind, name in written.items()}
            for keys in batches:
                rows, is_last = in_order(self.read(self.added, keys), self.spec.key)
                if "past" in writers:
                    append(writers["past"], rows.filter(~is_last))
                append(writers["merged"], rows if self.spec.superseded == "stay" else rows.filter(is_last))
        past = {name: run for name in self.names for kind, run in [_kind(name)] if kind == "past"}
        removed = [name for name in self.names if past.get(name, 0) <= expired]
        horizon = max([self.horizon, *(past.get(name, 0) for name in removed)])
        now = int(1000 * time.time())
        actions = [RemoveAction(name.partition("/")[2], name in past, now) for name in removed]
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

    def _read_file(self, name: str, upto: int, keys: Keys | None, schema: pa.Schema) -> pa.Table | None:
        try:
            if name not in self._footers:
                footer = self._files.parquet(name).metadata
                self._footers[name] = footer, _key_ranges(footer)
            footer, ranges = self._footers[name]
            groups = np.arange(len(ranges))
            if keys is not None:
                groups = groups[np.searchsorted(keys, ranges[:, 0]) < np.searchsorted(keys, ranges[:, 1], "right")]
            if not len(groups):
                return None
            rows = self._files.parquet(name, footer).read_row_groups(groups.tolist(), schema.names).cast(schema)
        except FileNotFoundError:
            raise StoreError(f"{self._files.path(name)} is missing. Restore it from a backup.") from None
        except pa.ArrowInvalid as error:
            raise StoreError(f"{self._files.path(name)} is damaged ({error}). Restore it from a backup.") from None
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
        table = self._table or self._create()
        if not self._table and table.transaction_version(marker.app_id):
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
        return (self._table.transaction_version(app_id) or 0) if self._table else 0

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
            return DeltaTable.create(location, self.spec.schema, mode="ignore", storage_options=options)
        except DeltaError:
            # Of two first runs at once, one creates the table and the other finds it.
            if table := self._open():
                return table
            raise


def append(writer: pq.ParquetWriter, rows: pa.Table) -> None:
    if len(rows):
        writer.write_table(rows.select(writer.schema.names), ROW_GROUP)


def _kind(name: str) -> tuple[str, int]:
    """The kind and run in a file's name. Another Delta writer's file may hold any rows, so it counts as merged."""
    match = _NAME.match(name.partition("/")[2])
    return (match[1], int(match[2])) if match else ("merged", 0)


def _needed(name: str, since: int, upto: int) -> bool:
    kind, run = _kind(name)
    return {"run": run <= upto, "merged": True, "past": run > since}[kind]


def _key_ranges(footer: pq.FileMetaData) -> Integers:
    """The lowest and highest series key in each row group."""
    ranges = np.tile([0, 2**31], (footer.num_row_groups, 1))
    if "series_key" in footer.schema.names:
        column = footer.schema.names.index("series_key")
        for group in range(footer.num_row_groups):
            statistics = footer.row_group(group).column(column).statistics
            if statistics and statistics.has_min_max:
                ranges[group] = statistics.min, statistics.max
    return ranges
