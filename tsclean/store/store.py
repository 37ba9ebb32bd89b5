"""Opening a store, and its runs."""

import os
import re
from datetime import UTC, date, datetime, time
from typing import Literal, Self

import pyarrow.compute as pc
import pyarrow.parquet as pq

from tsclean.errors import InputError
from tsclean.store.decisions import DecisionLog
from tsclean.store.errors import StoreError, storage_errors
from tsclean.store.feed.manifest import LATEST, kept_manifests, read_manifest
from tsclean.store.files import Files
from tsclean.store.migration import MARKER, needs_upgrade, write_marker
from tsclean.store.records import RunRecord
from tsclean.store.schemas import HISTORY, RUNS, SERIES
from tsclean.store.snapshot import Commit, Snapshot
from tsclean.store.table import RunTable

_MISREAD_BY_DELTA = re.compile(r"[\[|\\\x00-\x1f]|%[0-9a-fA-F]{2}")
# Delta Lake reads a location on S3 as a URL, and would write its log somewhere else than the store's other files.
_MISREAD_ON_S3 = re.compile(r"[#?]|(?<!:)//|/\.\.?(?=/|$)")


class Store:
    """A folder of Delta tables. A run exists once its row is in `runs`, and not before."""

    def __init__(self, files: Files) -> None:
        self.files = files
        self.location = files.location
        self.decisions = DecisionLog(files, lambda: self.snapshot().aliases, self._chained_decisions)
        self._commits: list[Commit] = []

    @classmethod
    def open(cls, location: str | os.PathLike[str], *, create: bool = False) -> Self:
        """With `create`, a folder that is absent or empty becomes a store."""
        files = Files(location)
        sign = _MISREAD_BY_DELTA.search(files.location)
        if sign := sign or (None if files.is_local else _MISREAD_ON_S3.search(files.location)):
            raise InputError(f"{files.location}: Delta Lake cannot work in a path with '{sign[0]}'. Choose another.")
        with storage_errors(files.location):
            names = [name for name in files.names_in("") if not name.startswith(".") and name != "lost+found"]
            if MARKER in names:
                needs_upgrade(files)
            elif create and not names:
                files.require_atomic_commits()
                write_marker(files)
            elif create:
                raise InputError(f"{files.location} holds other files and is no tsclean store. Name a new folder.")
            else:
                raise InputError(f"{files.location} is no tsclean store. Name the `store` of a config that has run.")
        return cls(files)

    def head(self) -> int:
        """The number of the newest run, published or refused, and 0 before the first."""
        with storage_errors(self.location):
            return RunTable(self.files, RUNS).added

    def commits(self) -> list[Commit]:
        """A `Commit` for every run, oldest first."""
        with storage_errors(self.location):
            table = RunTable(self.files, RUNS)
            commits = self._commits[: table.added]
            if len(commits) != table.added:
                rows = table.read(table.added, columns=Commit._fields, first_run=len(commits) + 1).sort_by("run")
                commits = self._commits = commits + [Commit(**row) for row in rows.to_pylist()]
        return list(commits)

    def runs(self, limit: int | None = None) -> list[RunRecord]:
        """The runs' records, newest first."""
        texts = self.record_texts(1 if limit is None or limit < 0 else self.head() - limit + 1)
        return [RunRecord.model_validate_json(text) for text in texts[::-1][:limit]]

    def record_texts(self, first: int = 1, last: int | None = None) -> list[str]:
        """The records of run numbers `first` to `last`, by default the newest, as they are stored, oldest first."""
        with storage_errors(self.location):
            table = RunTable(self.files, RUNS)
            rows = table.read(table.added if last is None else last, columns=["record"], first_run=first)
            return list(rows.sort_by("run")["record"].to_pylist())

    def run(self, run_id: str) -> RunRecord | None:
        if not (number := re.match(r"[0-9]{1,9}(?=-)", run_id)):
            return None
        with storage_errors(self.location):
            rows = RunTable(self.files, RUNS).read(int(number[0]), None, ["run_id", "record"], first_run=int(number[0]))
        rows = rows.filter(pc.field("run_id") == run_id)
        return RunRecord.model_validate_json(rows["record"][0].as_py()) if len(rows) else None

    def report(self, run_id: str) -> bytes | None:
        """A run's `report.html`, unless it is older than the retention, lost or cut short."""
        with storage_errors(self.location):
            known = run_id in self.files.names_in("reports") and self.files.exists(report_of(run_id))
            page = self.files.read(report_of(run_id)) if known else b""
        return page if page.rstrip().endswith(b"</html>") else None

    def open_feed(self, table: Literal["cleaned", "audit"]) -> pq.ParquetFile:
        """A file of the default layout. `feed_parts` serves both layouts."""
        return self.files.parquet(f"feed/{table}.parquet")

    def feed_parts(self, table: str) -> dict[str, pq.ParquetFile]:
        """The files in which a forecaster now finds a table of the feed, by their names in the store."""
        manifest = read_manifest(self.files, LATEST)
        if not manifest or manifest.layout == "single":
            names = [f"feed/{table}.parquet"]
        elif self.files.is_local:
            fixed = manifest.fixed_names(True)
            found = (f"feed/{table}/{name}" for name in self.files.names_in(f"feed/{table}") if name[0] not in "._")
            names = sorted({*found, *(fixed[name] for name in manifest.files.get(table, ()))})
        else:
            names = manifest.files.get(table, [])
        return {name: self.files.parquet(name) for name in names}

    def feed_manifest(self, run_id: str | None = None) -> str:
        """The path of the JSON file that lists the feed's files after a run, by default the latest."""
        return self.files.path(self._manifest_after(run_id))

    def feed_files(self, run_id: str | None = None) -> dict[str, list[str]]:
        """By table, the paths of the feed's files after a run. They never change, and outlast two newer feeds."""
        with storage_errors(self.location):
            manifest = read_manifest(self.files, name := self._manifest_after(run_id))
        if not manifest:
            raise StoreError(f"{self.files.path(name)} is damaged. The next run writes it again.")
        return {table: list(map(self.files.path, names)) for table, names in manifest.files.items()}

    def snapshot(self, as_of: str | int | date | None = None) -> Snapshot:
        """What is published now, or was then.

        `as_of` is a run's id or number, or a time by the clock. A time without a zone is UTC, and a date is its end.
        """
        commits = self.commits()
        if as_of is None:
            return self.snapshot_after(commits)
        snapshot = self.snapshot_after(_until(commits, as_of))
        if not snapshot.run:
            first = next((commit for commit in commits if commit.status == "published"), None)
            hint = f" The first run was {first.run_id}, at {first.finished_at.isoformat()}." if first else ""
            raise InputError(f"{self.location} had published nothing as of {as_of}.{hint}")
        with storage_errors(self.location):
            horizon = max(snapshot.table(spec).horizon for spec in (HISTORY, SERIES))
        if snapshot.run < horizon:
            oldest = commits[horizon - 1].run_id
            raise InputError(f"Run {snapshot.run_id} is beyond the store's retention. The oldest run kept is {oldest}.")
        return snapshot

    def snapshot_after(self, commits: list[Commit]) -> Snapshot:
        return Snapshot(self.files, [commit for commit in commits if commit.status == "published"])

    def _manifest_after(self, run_id: str | None) -> str:
        number = self.head() if run_id is None else len(_until(self.commits(), run_id))
        with storage_errors(self.location):
            if names := [name for run, name in kept_manifests(self.files).items() if run <= number]:
                return names[-1]
        raise StoreError(f"{self.location} keeps no feed of run {number}. `tsclean export --as-of` writes its tables.")

    def _chained_decisions(self) -> int:
        return max((record.chained_decisions for record in self.runs(1)), default=0)


def report_of(run_id: str) -> str:
    return f"reports/{run_id}/report.html"


def _until(commits: list[Commit], as_of: str | int | date) -> list[Commit]:
    if isinstance(as_of, date):
        as_of = as_of.isoformat()
    text = str(as_of).strip()
    if re.fullmatch(r"[0-9]{1,7}|[0-9]{6,}-[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
        for commit in commits:
            if text == commit.run_id or text.lstrip("0") == str(commit.run):
                return commits[: commit.run]
        newest = f" The newest is {commits[-1].run_id}." if commits else ""
        raise InputError(f"The store has no run {text}.{newest}")
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"'{text}' is neither a run, such as 12 or 000012-2024-03-01, nor a time, such as 2024-03-02T06:30."
        ) from None
    if len(text) <= len("2024-03-02"):
        moment = datetime.combine(moment, time.max)
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return [commit for commit in commits if commit.finished_at <= moment]
