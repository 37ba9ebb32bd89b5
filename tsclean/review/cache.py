"""Cached reads of the store: the latest published run, and the decisions so far."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from difflib import get_close_matches
from functools import cached_property
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Integers
from tsclean.episode import Episode, episodes_from_json
from tsclean.errors import InputError
from tsclean.formatting import listed
from tsclean.review.findings import AUDIT_COLUMNS, Findings
from tsclean.review.queue.index import DAY_COLUMNS, StoreIndex
from tsclean.review.queue.lines import Line
from tsclean.review.queue.reviewed import Queue
from tsclean.review.queue.triage import PAIRED_KINDS, Triage
from tsclean.store import RunRecord, Store, order
from tsclean.store.decisions import holds, latest
from tsclean.store.errors import storage_errors
from tsclean.store.schemas import AUDIT, HISTORY, SERIES, TableSpec
from tsclean.store.snapshot import Commit, without_deleted
from tsclean.tables import KEY, conformed
from tsclean.vocabulary import Choice, Quality

Row = dict[str, Any]
_RECENT_SERIES = 8


class NotFoundError(InputError):
    """A series, day or run that the store does not hold."""


class SeriesRows(NamedTuple):
    """What is published of one series."""

    days: pa.Table
    versions: pa.Table
    """Every version of its days that the retention has kept."""
    related_days: pa.Table
    """Those of its neighbours, and of its partners in a transfer or swap."""
    audit: pa.Table
    episodes: tuple[Episode, ...]
    triage: Triage


class PublishedRun:
    """The tables as of the latest run. Each is read on first use, or extended from what `earlier` had read."""

    def __init__(self, store: Store, commits: list[Commit], earlier: "PublishedRun | None" = None) -> None:
        self._store = store
        self._recent: dict[str, SeriesRows] = {}
        self.head, self.snapshot = len(commits), store.snapshot_after(commits)
        self.record = store.run(self.snapshot.run_id) if self.snapshot.run_id else None
        if earlier is not None and "index" in vars(earlier):
            # A run's own files outlast their compaction by days. If one is gone, everything is read again.
            with storage_errors(store.location), suppress(FileNotFoundError):
                self._extend(earlier)

    @cached_property
    def runs(self) -> dict[str, Commit]:
        return {commit.run_id: commit for commit in self.snapshot.commits}

    @cached_property
    def series(self) -> pa.Table:
        return self.snapshot.series()

    @cached_property
    def keys(self) -> Integers:
        """The key of each row of `series`."""
        return np.asarray(self.snapshot.state["series_key"].to_numpy(), dtype=np.int64)

    @cached_property
    def by_key(self) -> pa.Table:
        """The id, unit and calendar of each series, at the position of its key. A deleted series has nulls."""
        places = pc.index_in(pa.array(np.arange(self.keys.max(initial=-1) + 1)), pa.array(self.keys))
        return self.series.select(["series_id", "unit", "first_date", "last_date"]).combine_chunks().take(places)

    @cached_property
    def newest_day(self) -> date | None:
        newest: date | None = pc.max(self.series["last_date"]).as_py()
        return newest

    @cached_property
    def index(self) -> StoreIndex:
        with storage_errors(self._store.location):
            return StoreIndex.read(self.snapshot, np.sort(self.keys).astype(np.int32), len(self.by_key))

    @cached_property
    def triage(self) -> Triage:
        return self.triage_of(self.index.findings)

    @property
    def settings(self) -> Mapping[str, Any]:
        return self.record.settings if self.record else {}

    @property
    def reason_codes(self) -> Mapping[str, str]:
        """The config's reason codes, as of the last run, each with its description if it has one."""
        known = self.settings.get("review", {}).get("reason_codes") or {}
        return known if isinstance(known, Mapping) else dict.fromkeys(known, "")

    def triage_of(self, findings: Findings) -> Triage:
        nights = np.ones(self.head + 1, np.int64)
        for commit in self.snapshot.commits:
            nights[commit.run] = commit.night.toordinal()
        still_open = pc.unique(self.series["open_episode"]).drop_null().to_pylist()
        names = self.by_key["series_id"].combine_chunks()
        return Triage(findings, names, still_open, nights, self.newest_day or date.max)

    def unit_of(self, series_id: str) -> str | None:
        unit: str | None = self.series["unit"][self._places[series_id]].as_py()
        return unit

    def common_unit(self, line: Line) -> str | None:
        """The unit of a line's series, if they all have the same."""
        if line.series_count == 1:
            return self.unit_of(line.series_id)
        units = pc.unique(self.by_key["unit"].take(self.index.findings.series[line.positions])).to_pylist()
        return units[0] if len(units) == 1 else None

    def present_id(self, series_id: str) -> str:
        """A renamed series' present id, and any other id as it is."""
        return series_id if series_id in self._places else self.snapshot.aliases.get(series_id, series_id)

    def series_row(self, series_id: str) -> Row:
        if (place := self._places.get(series_id)) is not None:
            return dict(self.series.slice(place, 1).to_pylist()[0])
        names = list(self._places)
        if not names:
            raise NotFoundError("Nothing has been published to this store yet. Run a night first: tsclean run CONFIG")
        folded = {name.casefold(): name for name in names}
        close = [folded[name] for name in get_close_matches(series_id.casefold(), folded)]
        hint = f"Did you mean {listed(close)}?" if close else f"Its series include {listed(names, 5)}."
        raise NotFoundError(f"The store has no series '{series_id}'. {hint}")

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.series["series_id"].to_pylist())}

    def rows_of(self, series_id: str) -> SeriesRows:
        if (rows := self._recent.get(series_id)) is None:
            rows = self._read_series(series_id)
            self._recent = dict(list(self._recent.items())[1 - _RECENT_SERIES :]) | {series_id: rows}
        return rows

    def _read_series(self, series_id: str) -> SeriesRows:
        series = self.series_row(series_id)
        episodes = episodes_from_json(self.snapshot.state["episodes"][self._places[series_id]].as_py())
        partners = (name for episode in episodes if episode.kind in PAIRED_KINDS for name in episode.series)
        names = {series_id, *map(self.present_id, [*(series["neighbours"] or ()), *partners])}
        columns = [name for name in HISTORY.schema.names if name != "series_id"]
        with storage_errors(self._store.location):
            versions = self.snapshot.table(HISTORY).read(self.snapshot.run, self.snapshot.keys(names), columns, since=0)
        versions = versions.append_column("series_id", self.by_key["series_id"].take(versions["series_key"]))
        days, own = without_deleted(order.latest(versions, HISTORY.key)), pc.field("series_id") == series_id
        audit = self.snapshot.audit([series_id], columns=AUDIT.schema.names)
        triage = self.triage_of(Findings.none().with_audit(audit).with_days(days.filter(own)))
        return SeriesRows(
            days.filter(own), without_deleted(versions.filter(own)), days.filter(~own), audit, episodes, triage
        )

    def _extend(self, earlier: "PublishedRun") -> None:
        """Read only the later runs' files, unless one of them is a rollback, rename or erasure."""
        known = len(earlier.snapshot.commits)
        later = self.snapshot.commits[known:]
        if self.snapshot.commits[:known] != earlier.snapshot.commits or any(commit.remedy for commit in later):
            return
        series = pa.concat_tables(
            [earlier.snapshot.all_series, self._rows(later, SERIES, SERIES.schema.names)], promote_options="default"
        )
        self.snapshot.all_series = order.latest(series, SERIES.key).sort_by("series_id")
        audit, history = self._rows(later, AUDIT, AUDIT_COLUMNS), self._rows(later, HISTORY, DAY_COLUMNS)
        self.index = earlier.index.extended(audit, history, len(self.by_key))

    def _rows(self, commits: Sequence[Commit], spec: TableSpec, columns: Sequence[str]) -> pa.Table:
        schema = pa.schema(spec.schema.field(name) for name in dict.fromkeys([*columns, *spec.key, "run"]))
        files = (self._store.files.parquet(spec.file_of(commit.run, commit.attempt)) for commit in commits)
        return pa.concat_tables([schema.empty_table(), *(conformed(file.read(schema.names), schema) for file in files)])


class SeriesView(NamedTuple):
    rows: SeriesRows
    decisions: pa.Table
    active: pa.Table
    queue: Queue


class StoreView:
    """A published run, and the decisions up to `version`."""

    def __init__(self, store: Store, published: PublishedRun, version: int, earlier: "StoreView | None" = None) -> None:
        self.store, self.published, self.version = store, published, version
        # Only a rename or an erasure changes the rows of decisions already made.
        if (
            earlier
            and earlier.version == version
            and earlier.published.snapshot.remedies == published.snapshot.remedies
        ):
            self.decisions = earlier.decisions

    @cached_property
    def decisions(self) -> pa.Table:
        """Every row of the decisions table, with its decision's number in `run`."""
        return self.store.decisions.numbered(self.version)

    @cached_property
    def active_decisions(self) -> pa.Table:
        return latest(self.decisions)

    @cached_property
    def queue(self) -> Queue:
        return Queue(self.published.triage, self.active_decisions)

    @cached_property
    def waiting(self) -> frozenset[str]:
        """The ids of the decisions that the feed does not show yet."""
        record = self.published.record
        if record is None or not len(self.decisions):
            return self.decided_after(-1)
        return self.decided_after(record.decisions_version) | self._not_applied(record)

    def of_series(self, series_id: str) -> SeriesView:
        decisions = self.decisions.filter(pc.equal(self.decisions["series_id"], series_id))
        active, rows = latest(decisions), self.published.rows_of(series_id)
        return SeriesView(rows, decisions, active, Queue(rows.triage, active))

    def decided_after(self, version: int) -> frozenset[str]:
        later = self.decisions["decision_id"].filter(pc.greater(self.decisions["run"], version))
        return frozenset(pc.unique(later).to_pylist())

    def _not_applied(self, record: RunRecord) -> set[str]:
        """Decisions that the last run knew of, in series that it held back or was not asked to clean."""
        names = self.active_decisions["series_id"]
        held = self.published.series.filter(pc.field("held_back").is_valid())["series_id"]
        left_out = pc.is_in(names, held.combine_chunks())
        if record.only is not None:
            left_out = pc.or_(left_out, pc.invert(pc.is_in(names, pa.array(record.only, pa.string()))))
        decisions = self.active_decisions.filter(left_out)
        if not len(decisions):
            return set()
        columns = [*KEY, "load", "raw_load", "quality", "temperature", "raw_temperature"]
        days = self.published.snapshot.latest(HISTORY, pc.unique(decisions["series_id"]).to_pylist(), columns)
        both = decisions.join(days.select(columns), KEY, right_suffix="_now", join_type="inner")
        of_load = pc.equal(both["variable"], "load")
        both = both.append_column("now", pc.if_else(of_load, both["load"], both["temperature"]))
        due = both.filter(holds(both, pc.if_else(of_load, both["raw_load_now"], both["raw_temperature"]).to_numpy()))
        return {
            row["decision_id"]
            for row in due.to_pylist()
            if (
                row["quality_now"] in (Quality.ACTUAL, Quality.SUSPECT, Quality.EDITED)
                if row["choice"] == Choice.ESTIMATE
                else row["value"] != row["now"]
            )
        }


class SnapshotCache:
    """Gives the current `StoreView`, and reads again only what has changed since the last call."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._view: StoreView | None = None
        self._lock = Lock()

    def view(self) -> StoreView:
        with self._lock:
            last, commits, version = self._view, self._store.commits(), self._store.decisions.version()
            published = last.published if last else None
            if published is None or published.head != len(commits):
                published = PublishedRun(self._store, commits, published)
            if last is None or last.published is not published or last.version != version:
                last = self._view = StoreView(self._store, published, version, last)
            return last
