"""A read-only view of a store as of one run. Later runs and compaction do not change it."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date, datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.store.errors import StoreError, storage_errors
from tsclean.store.files import Files
from tsclean.store.order import Keys, in_order, latest
from tsclean.store.records import Remedy, RunRecord
from tsclean.store.schemas import AUDIT, HISTORY, SERIES, SERIES_SHOWN, TableSpec
from tsclean.store.table import BATCH, RunTable
from tsclean.vocabulary import Action

Names = Collection[str] | None
"""Some series, or all."""
Columns = Sequence[str] | None
Day = date | None
"""The first or last day to read, if there is a limit."""


class Commit(NamedTuple):
    """The short form of a run's record."""

    run: int
    run_id: str
    attempt: str
    status: str
    night: date
    finished_at: datetime
    feed_changed: bool
    remedy: str | None = None
    """A `Remedy` as JSON."""

    @classmethod
    def of(cls, record: RunRecord) -> "Commit":
        remedy = record.remedy.model_dump_json() if record.remedy else None
        return cls(
            record.number, record.run_id, record.attempt, record.status, record.night, record.finished_at,
            record.feed_changed, remedy,
        )  # fmt: skip


class Snapshot:
    """`commits` are the published runs up to and including the snapshot's run, oldest first."""

    def __init__(self, files: Files, commits: Sequence[Commit]) -> None:
        self._files = files
        self._tables: dict[str, RunTable] = {}
        self.commits = commits
        self.run = commits[-1].run if commits else 0
        self.run_id = commits[-1].run_id if commits else None

    def series(self) -> pa.Table:
        """A row per series, sorted, with `held_back` giving the reason why its latest readings are not published."""
        return self.state.select(SERIES_SHOWN.names)

    def cleaned(
        self, series: Collection[str] | None = None, *, start: date | None = None, end: date | None = None
    ) -> pa.Table:
        """The published days from `start` to `end`, both included, by series and date."""
        return self.latest(HISTORY, series, tables.CLEANED.names, start=start, end=end).select(tables.CLEANED.names)

    def audit(self, series: Names = None, *, columns: Columns = None, start: Day = None, end: Day = None) -> pa.Table:
        """The whole log, by series, date and variable, oldest first."""
        names = list(columns or tables.AUDIT.names)
        return self.log(AUDIT, series, names, start=start, end=end).select(names)

    def findings(
        self, series: Names = None, *, columns: Columns = None, start: Day = None, end: Day = None
    ) -> pa.Table:
        """The active audit rows: the latest of each day and variable, unless its action is `restored`."""
        names = list(columns or tables.AUDIT.names)
        rows = self.latest(AUDIT, series, [*names, "action"], start=start, end=end)
        active = pc.not_equal(rows["action"], Action.RESTORED.value)
        return rows.select(names) if pc.all(active).as_py() else rows.select(names).filter(active)

    def history(self, series_id: str, day: date) -> pa.Table:
        """Every version of a day that the retention has kept, oldest first, with the run that published it."""
        rows = self._read(HISTORY, [series_id], tables.CLEANED.names, since=0)
        rows = self._named(without_deleted(rows.filter(pc.field("date") == day)).sort_by("run"))
        ids = {commit.run: commit.run_id for commit in self.commits}
        run_ids = pa.array([ids[run] for run in rows["run"].to_pylist()], pa.string())
        return rows.select(tables.CLEANED.names).append_column("run_id", run_ids)

    def batches(self) -> Iterator[list[str]]:
        """All series, a few hundred at a time, in the order of the feed. A deleted one may still have audit rows."""
        names = sorted(self._keys, key=self._keys.__getitem__)
        return (sorted(names[start : start + BATCH]) for start in range(0, len(names), BATCH))

    @cached_property
    def state(self) -> pa.Table:
        """The series table with its internal columns, such as the cohort and the input digests."""
        return without_deleted(self.all_series)

    @cached_property
    def all_series(self) -> pa.Table:
        """`state`, and the last row of each series that a rollback or `forget` deleted."""
        with storage_errors(self._files.location):
            # Each night writes most rows again, so the earlier nights' are read only for the series that need them.
            table = self.table(SERIES)
            newest = latest(table.read(self.run, columns=SERIES.key), SERIES.key)
            keys, runs = (newest[name].to_numpy() for name in ("series_key", "run"))
            usual = int(np.median(runs)) if len(runs) else 0
            parts = [table.read(self.run, first_run=usual)]
            if len(older := keys[runs < usual]):
                parts.append(table.read(self.run, older))
            return latest(pa.concat_tables(parts), SERIES.key).sort_by("series_id")

    @cached_property
    def remedies(self) -> list[Remedy]:
        return [Remedy.model_validate_json(commit.remedy) for commit in self.commits if commit.remedy]

    @cached_property
    def aliases(self) -> dict[str, str]:
        """The present id of each renamed series, by each of its other ids."""
        renames = [remedy for remedy in self.remedies if remedy.command == "rename"]
        ids = {old: self._names[remedy.series_keys[0]].as_py() for remedy in renames for old in remedy.series_ids}
        return {old: new for old, new in ids.items() if old != new}

    @cached_property
    def forgotten(self) -> dict[str, list[tuple[date, date]]]:
        """The first and last days that `forget` erased, by present id. A whole series has `date.min` to `date.max`."""
        spans: dict[str, list[tuple[date, date]]] = {}
        for remedy in self.remedies:
            if remedy.command == "forget":
                name = self.aliases.get(remedy.series_ids[0], remedy.series_ids[0])
                spans.setdefault(name, []).append((remedy.first_date or date.min, remedy.last_date or date.max))
        return spans

    def latest(
        self, spec: TableSpec, series: Names, columns: Columns = None, *, start: Day = None, end: Day = None
    ) -> pa.Table:
        """The current row of each key in one of the store's tables, by series."""
        rows = latest(self._read(spec, series, columns, start=start, end=end), spec.key, self._ranks)
        return self._named(without_deleted(rows), columns)

    def last_rows(self, spec: TableSpec, series: Names, columns: Columns = None) -> pa.Table:
        """The last row of each key, even if it is marked as deleted."""
        return self._named(latest(self._read(spec, series, columns), spec.key, self._ranks), columns)

    def log(
        self, spec: TableSpec, series: Names, columns: Columns = None, *, start: Day = None, end: Day = None
    ) -> pa.Table:
        """Every row of one of the two audit tables, by key, oldest first."""
        rows, _ = in_order(self._read(spec, series, columns, start=start, end=end), spec.key, self._ranks)
        return self._named(rows, columns)

    def keys(self, series: Collection[str]) -> Keys:
        return np.array([self._keys[name] for name in series if name in self._keys], np.int32)

    def table(self, spec: TableSpec) -> RunTable:
        """A table, with the last run's file even if that run was stopped between its commit and adding the file."""
        if spec.name not in self._tables:
            table = RunTable(self._files, spec)
            behind = [commit for commit in self.commits if commit.run > table.added]
            if spec.sparse:
                behind = [last for last in behind[-1:] if self._files.exists(spec.file_of(last.run, last.attempt))]
            if len(behind) > 1:
                raise StoreError(f"{self._files.path(spec.name)} has lost run {behind[0].run_id}. Restore a backup.")
            table.names += [spec.file_of(commit.run, commit.attempt) for commit in behind]
            self._tables[spec.name] = table
        return self._tables[spec.name]

    @cached_property
    def _keys(self) -> dict[str, int]:
        """A series can be renamed to the id of a deleted one, and then hides it."""
        rows = pa.concat_tables([self.all_series, self.state]) if len(self.state) < len(self.all_series) else self.state
        return dict(zip(rows["series_id"].to_pylist(), rows["series_key"].to_pylist(), strict=True))

    @cached_property
    def _names(self) -> pa.Array:
        """The series' ids, by key."""
        return self.all_series["series_id"].combine_chunks().take(self._ranks)

    @cached_property
    def _ranks(self) -> Keys:
        """Each series key's position when the series are sorted by name."""
        keys = self.all_series["series_key"].to_numpy()
        ranks = np.zeros(keys.max(initial=-1) + 1, np.int32)
        ranks[keys] = np.arange(len(keys))
        return ranks

    def _read(
        self,
        spec: TableSpec,
        series: Names,
        columns: Columns,
        since: int | None = None,
        start: Day = None,
        end: Day = None,
    ) -> pa.Table:
        """Unsorted rows, without their `series_id`."""
        wanted = [*(columns or spec.schema.names), *{"deleted"}.intersection(spec.schema.names)]
        with storage_errors(self._files.location):
            hidden = len(self._keys) < len(self.all_series)
            keys = self.keys(series) if series is not None else self.keys(self._keys) if hidden else None
            stored = [name for name in wanted if name != "series_id"]
            rows = self.table(spec).read(self.run, keys, stored or spec.key, since=since, start=start, end=end)
        if "event" in wanted:  # format 1 has no such column
            rows = rows.set_column(rows.column_names.index("event"), "event", rows["event"].fill_null(False))
        return rows

    def _named(self, rows: pa.Table, columns: Columns = None) -> pa.Table:
        """A row keeps the id under which it was written, so the id is taken from the series table."""
        if columns and "series_id" not in columns:
            return rows
        return rows.append_column("series_id", self._names.take(rows["series_key"]))


def without_deleted(rows: pa.Table) -> pa.Table:
    if "deleted" not in rows.column_names or not pc.any(rows["deleted"]).as_py():
        return rows
    return rows.filter(pc.invert(rows["deleted"].fill_null(False)))
