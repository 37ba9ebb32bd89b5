"""A table's Delta log: opening it, and commits that survive a power cut.

Delta Lake syncs nothing. So the log is synced after each commit, and also before, in case the last writer was killed
in between. Only the end of a log can then be torn, and `repair.py` mends that.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

import pyarrow as pa
from deltalake import CommitProperties, DeltaTable, PostCommitHookProperties, Schema, Transaction
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError
from deltalake.transaction import AddAction, RemoveAction

from tsclean.store.files import Files
from tsclean.store.schemas import MODELS, TableSpec
from tsclean.store.table.repair import ADDED, LAST_CHECKPOINT, commits_among, create_table, log_of, repair_log

CHECKPOINT_EVERY = 10
"""Opening a table reads its last checkpoint and the commits since, so it costs the same after any number of runs."""

# Delta's own hook would delete old commits before the checkpoint that replaces them is on the disk.
_NO_HOOKS = PostCommitHookProperties(create_checkpoint=False, cleanup_expired_logs=False)


_SHARED_SECONDS = 60
"""An open table holds S3's keys, which botocore renews ten minutes before they expire."""
_shared: WeakKeyDictionary[Files, dict[str, tuple[object, "OpenTable"]]] = WeakKeyDictionary()


class OpenTable(NamedTuple):
    delta: DeltaTable | None
    paths: tuple[str, ...] = ()
    added: int = 0
    """The number of the last run that was added."""


def shared_table(files: Files, spec: TableSpec) -> OpenTable:
    """The table as it is now, for reading only. A run asks dozens of times, so it is opened only if its log changed."""
    if spec is MODELS and not files.is_local:  # it can be started afresh, and then has the same names in its log
        return _with_contents(open_table(files, spec))
    names = files.names_in(log := log_of(spec))
    last = [Path(files.path(f"{log}/{name}")).stat() for name in commits_among(names, 1) if files.is_local]
    state = names, [(each.st_ino, each.st_ctime_ns) for each in last], time.monotonic() // _SHARED_SECONDS
    tables = _shared.setdefault(files, {})
    if not (known := tables.get(spec.name)) or known[0] != state:
        known = tables[spec.name] = state, _with_contents(open_table(files, spec, names))
    return known[1]


def _with_contents(table: DeltaTable | None) -> OpenTable:
    if not table:
        return OpenTable(None)
    paths = pa.table(table.get_add_actions())["path"].to_pylist()
    return OpenTable(table, tuple(paths), table.transaction_version(ADDED) or 0)


def open_table(files: Files, spec: TableSpec, names: list[str] | None = None) -> DeltaTable | None:
    """`names` are those in the log's folder, if they have just been listed."""
    names = files.names_in(log_of(spec)) if names is None else names
    if not any(name[0].isdigit() and "#" not in name for name in names):
        return None
    if files.is_local:
        repair_log(files, spec, names)
    try:
        with files.delta_options() as options:
            return DeltaTable(files.path(spec.name), storage_options=options)
    except TableNotFoundError:
        return None


def create(files: Files, spec: TableSpec) -> DeltaTable:
    files.require_atomic_commits()
    try:
        with files.delta_options() as options:
            return create_table(files.path(spec.name), spec, options)
    except DeltaError:
        # Of two first runs at once, one creates the table and the other finds it.
        if table := open_table(files, spec):
            return table
        raise


def commit(
    files: Files, spec: TableSpec, table: DeltaTable, actions: list[AddAction | RemoveAction], marker: Transaction
) -> bool:
    """Return False if another commit with the same application id came after `table` was opened."""
    version = table.version()
    with files.delta_options() as options:  # others may be reading `table`, and its keys may be old by now
        table = DeltaTable(files.path(spec.name), version, storage_options=options)
    try:
        with _durably(files, spec):
            properties = CommitProperties(app_transactions=[marker])
            table.create_write_transaction(
                actions, "append", spec.schema, commit_properties=properties, post_commithook_properties=_NO_HOOKS
            )
    except CommitFailedError:
        if (open_table(files, spec) or table).version() == version:
            raise
        return False
    if (version + 1) % CHECKPOINT_EVERY == 0:
        with suppress(DeltaError, OSError):  # the commit is safe by now, and a later one makes up for the checkpoint
            checkpoint(files, spec)
    return True


def add_missing_columns(files: Files, spec: TableSpec) -> None:
    if not (table := open_table(files, spec)):
        return
    known = {field.name for field in table.schema().fields}
    if missing := [field for field in Schema.from_arrow(spec.schema).fields if field.name not in known]:
        try:
            with _durably(files, spec):
                table.alter.add_columns(
                    missing,
                    commit_properties=CommitProperties(max_commit_retries=0),
                    post_commithook_properties=_NO_HOOKS,
                )
        except DeltaError:
            again = open_table(files, spec)
            if again is None or again.version() == table.version():
                raise
            add_missing_columns(files, spec)


def checkpoint(files: Files, spec: TableSpec) -> None:
    """Write a checkpoint, then delete the commits that it replaces and that are older than Delta's 30 days."""
    if table := open_table(files, spec):
        with _durably(files, spec):
            table.create_checkpoint()
        table.cleanup_metadata()


def sync_log(files: Files, spec: TableSpec) -> None:
    """Sync the last two commits, since another writer's may have come between, and their checkpoints and folders."""
    log = log_of(spec)
    if files.is_local and (commits := commits_among(names := files.names_in(log), 2)):
        newest = [name for name in names if name[:20] >= commits[0][:20] and name[0].isdigit()]
        files.sync(*(f"{log}/{name}" for name in [*newest, LAST_CHECKPOINT]), log, spec.name, "")


@contextmanager
def _durably(files: Files, spec: TableSpec) -> Iterator[None]:
    files.require_atomic_commits()
    sync_log(files, spec)
    yield
    sync_log(files, spec)
