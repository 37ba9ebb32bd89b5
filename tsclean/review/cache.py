"""Cached reads of the store: the latest published run, and the decisions so far."""

from difflib import get_close_matches
from functools import cached_property, lru_cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.errors import InputError
from tsclean.formatting import listed
from tsclean.review.queue import ModelFindings, Queue
from tsclean.store import RunRecord, Store
from tsclean.store.decisions import holds, latest
from tsclean.store.errors import storage_errors
from tsclean.store.schemas import AUDIT
from tsclean.store.snapshot import Commit
from tsclean.tables import KEY

Row = dict[str, Any]
_QUEUE_COLUMNS = ["date", "variable", "raw_value", "value", "kind", "action", "statistic"]


class NotFoundError(InputError):
    """A series, day or run that the store does not hold."""


class PublishedRun:
    """The tables as of the latest run. Each is read on first use."""

    def __init__(self, store: Store) -> None:
        self._location = store.location
        self.head = store.head()
        self.snapshot = store.snapshot()
        self.record = store.run(self.snapshot.run_id) if self.snapshot.run_id else None

    @cached_property
    def runs(self) -> dict[str, Commit]:
        return {commit.run_id: commit for commit in self.snapshot.commits}

    @cached_property
    def series(self) -> pa.Table:
        return self.snapshot.series()

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.series["series_id"].to_pylist())}

    @cached_property
    def model_findings(self) -> ModelFindings:
        """Read by series key and unsorted, because decoding and sorting a million names takes a second."""
        with storage_errors(self._location):
            rows = self.snapshot.table(AUDIT).read(self.snapshot.run, columns=_QUEUE_COLUMNS)
        known = self.snapshot.state
        places = pc.index_in(rows["series_key"], known["series_key"]).combine_chunks()
        names = pa.DictionaryArray.from_arrays(places, known["series_id"].combine_chunks())
        return ModelFindings.of(rows.append_column("series_id", names), rows["run"].to_numpy())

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


class SeriesView(NamedTuple):
    audit: pa.Table
    decisions: pa.Table
    active: pa.Table
    queue: Queue


class StoreView:
    """A published run, and the decisions up to `version`."""

    def __init__(self, store: Store, published: PublishedRun, version: int) -> None:
        self.store, self.published, self.version = store, published, version
        self.of_series = lru_cache(maxsize=8)(self._of_series)

    @cached_property
    def decisions(self) -> pa.Table:
        return self.store.decisions.history(self.version)

    @cached_property
    def active_decisions(self) -> pa.Table:
        return latest(self.decisions)

    @cached_property
    def queue(self) -> Queue:
        return Queue(self.published.model_findings, self.active_decisions)

    @cached_property
    def waiting(self) -> frozenset[str]:
        """The ids of the decisions that the feed does not show yet."""
        record = self.published.record
        if record is None or not len(self.decisions):
            return self.decided_after(-1)
        return self.decided_after(record.decisions_version) | self._not_applied(record)

    def _not_applied(self, record: RunRecord) -> set[str]:
        """Decisions that the last run knew of, in series that it held back or was not asked to clean."""
        names = self.active_decisions["series_id"]
        held = self.published.series.filter(pc.field("held_back").is_valid())["series_id"]
        left_out = pc.is_in(names, held.combine_chunks())
        if record.only is not None:
            left_out = pc.or_(left_out, pc.invert(pc.is_in(names, pa.array(record.only, pa.string()))))
        decisions = self.active_decisions.filter(left_out)
        days = self.published.snapshot.cleaned(pc.unique(decisions["series_id"]).to_pylist())
        both = decisions.join(days.select([*KEY, "load", "raw_load"]), KEY, right_suffix="_now", join_type="inner")
        due = both.filter(holds(both, both["raw_load_now"].to_numpy())).to_pylist()
        return {row["decision_id"] for row in due if row["value"] != row["load"]}

    def _of_series(self, series_id: str) -> SeriesView:
        audit = self.published.snapshot.audit([series_id])
        decisions = self.decisions.filter(pc.equal(self.decisions["series_id"], series_id))
        active = latest(decisions)
        run = np.array([self.published.runs[run_id].run for run_id in audit["run_id"].to_pylist()], dtype=np.int64)
        return SeriesView(audit, decisions, active, Queue(ModelFindings.of(audit, run), active))

    def decided_after(self, version: int) -> frozenset[str]:
        if version >= self.version:
            return frozenset()
        earlier = pc.unique(self.store.decisions.history(version)["decision_id"])
        return frozenset(pc.unique(self.decisions["decision_id"]).to_pylist()) - frozenset(earlier.to_pylist())


class SnapshotCache:
    """Gives the current `StoreView`, and reads again only what has changed since the last call."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._view: StoreView | None = None
        self._lock = Lock()

    def view(self) -> StoreView:
        with self._lock:
            last = self._view
            same_run = last is not None and last.published.head == self._store.head()
            published = last.published if last and same_run else PublishedRun(self._store)
            version = self._store.decisions.version()
            if last is None or not same_run or last.version != version:
                last = self._view = StoreView(self._store, published, version)
            return last
