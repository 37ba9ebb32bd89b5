"""Mend the end of a local Delta log, which a power cut can leave empty or torn.

A torn commit is replaced, never removed, so that processes which mend it at the same time cannot undo a later commit.
"""

import json
import re
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from deltalake import CommitProperties, DeltaTable

from tsclean.store.errors import DamagedFileError
from tsclean.store.files import Files
from tsclean.store.schemas import DECISIONS, HISTORY, RUNS, TableSpec

ADDED = "tsclean-run"
"""The application transaction that holds the number of the last run added."""
LAST_CHECKPOINT = "_last_checkpoint"

_COMMIT = re.compile(r"\d{20}\.json")
_RUN_FILE = re.compile(r"run-(\d+)-(\w+)\.parquet")


def log_of(spec: TableSpec) -> str:
    return f"{spec.name}/_delta_log"


def commits_among(names: list[str], latest: int | None = None) -> list[str]:
    """All commits, or only the `latest` few, in the order of `names`."""
    return list(islice(filter(_COMMIT.fullmatch, reversed(names)), latest))[::-1]


def create_table(location: str, spec: TableSpec, options: dict[str, str]) -> DeltaTable:
    return DeltaTable.create(
        location,
        spec.schema,
        mode="ignore",
        configuration={"delta.appendOnly": "true"} if spec.append_only else None,
        storage_options=options,
        # A retried creation would commit the table's metadata again, and so fail the winner's first commit.
        commit_properties=CommitProperties(max_commit_retries=0),
    )


def repair_log(files: Files, spec: TableSpec, names: list[str]) -> None:
    """`names` are those in the log's folder. A whole log is not written to."""
    log, commits = log_of(spec), commits_among(names)
    _drop_torn_checkpoint(files, log, names)
    torn: list[str] = []
    while commits and _is_torn(files.read(f"{log}/{commits[-1]}")):
        torn.insert(0, commits.pop())
    for name in torn:
        content = _rewritten_commit(files, spec, int(name[:20]))
        if _is_torn(files.read(f"{log}/{name}")):
            files.write(f"{log}/{name}", content)


def waiting_file(files: Files, spec: TableSpec, added: int) -> tuple[int, str] | None:
    """The number and attempt of the next run or decision after `added` whose file was written.

    That file is written just before the commit, when everything else is on the disk. Of several attempts, the one
    that `history` knows has won, and otherwise the last one is taken.
    """
    found = [match for name in files.names_in(spec.name) if (match := _RUN_FILE.fullmatch(name))]
    if not (found := [match for match in found if int(match[1]) > added]):
        return None
    log = log_of(HISTORY)
    known = b"".join(files.read(f"{log}/{name}") for name in commits_among(files.names_in(log), 2))

    def preference(match: re.Match[str]) -> tuple[int, bool, float]:
        written = Path(files.path(f"{spec.name}/{match[0]}")).stat().st_mtime if files.is_local else 0
        return -int(match[1]), match[0].encode() in known, written

    chosen = max(found, key=preference)
    return int(chosen[1]), chosen[2]


def _is_torn(content: bytes) -> bool:
    """Whether the commit ends within a line, or before the action that closes a commit of its kind."""
    try:
        actions = {kind: body for line in content.splitlines() for kind, body in json.loads(line).items()}
        operation = actions["commitInfo"]["operation"] if "commitInfo" in actions else None
        if operation == "WRITE":  # format 1 let Delta write the decisions, without a transaction
            return "txn" not in actions and not actions["add"]["path"].startswith("part-")
    except (ValueError, KeyError, AttributeError):
        return True
    return not actions or (operation in ("CREATE TABLE", "ADD COLUMN") and "metaData" not in actions)


def _rewritten_commit(files: Files, spec: TableSpec, version: int) -> bytes:
    """The commit of the waiting run or decision, or one that changes nothing.

    The other tables get a run's file again when the run is completed, and compaction and upgrades are done again.
    """
    if version == 0:
        with TemporaryDirectory() as folder:
            create_table(folder, spec, {})
            return next(Path(folder).glob("_delta_log/*.json")).read_bytes()
    actions: list[dict[str, Any]] = []
    if spec in (RUNS, DECISIONS):
        added = DeltaTable(files.path(spec.name), version=version - 1).transaction_version(ADDED) or 0
        if waiting := waiting_file(files, spec, added):
            actions = [_addition(files, spec.file_of(*waiting)), {"txn": {"appId": ADDED, "version": waiting[0]}}]
        elif spec is DECISIONS and not added:
            actions = [_addition(files, name) for name in _unlisted_decisions(files)[:1]]
    about = {"timestamp": int(1000 * time.time()), "operation": "WRITE" if actions else "REPAIR"}
    return "\n".join(json.dumps(action) for action in [{"commitInfo": about}, *actions]).encode()


def _unlisted_decisions(files: Files) -> list[str]:
    """The whole files of format 1 that hold one decision and that no commit names."""
    log, found = log_of(DECISIONS), []
    commits = [files.read(f"{log}/{name}") for name in commits_among(files.names_in(log))]
    listed = b"".join(content for content in commits if not _is_torn(content))
    for name in files.names_in(DECISIONS.name):
        if name.startswith("part-") and name.encode() not in listed:
            with suppress(DamagedFileError):
                ids = files.parquet(path := f"{DECISIONS.name}/{name}").read(["decision_id"])["decision_id"]
                found += [path] if len(ids.unique()) == 1 else []
    return found


def _addition(files: Files, name: str) -> dict[str, Any]:
    about = {"partitionValues": {}, "size": files.size(name), "modificationTime": int(1000 * time.time())}
    return {"add": {"path": name.partition("/")[2], "dataChange": True, **about}}


def _drop_torn_checkpoint(files: Files, log: str, names: list[str]) -> None:
    """A checkpoint only saves time, while the commits before it are there."""
    with suppress(FileNotFoundError):
        for name in [name for name in names if name.endswith(".checkpoint.parquet")][-1:]:
            try:
                files.parquet(f"{log}/{name}")
            except DamagedFileError:
                files.remove(f"{log}/{name}")
        if LAST_CHECKPOINT in names:
            try:
                version = json.loads(files.read(f"{log}/{LAST_CHECKPOINT}"))["version"]
            except (ValueError, KeyError, TypeError):
                version = -1
            if not files.exists(f"{log}/{version:020}.checkpoint.parquet"):
                files.remove(f"{log}/{LAST_CHECKPOINT}")
