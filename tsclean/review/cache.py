"""The store as a reviewer sees it: one whole night and the decisions so far, each read at most once."""

from difflib import get_close_matches
from functools import cached_property, lru_cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.errors import InputError
from tsclean.review.queue import ModelFindings, Queue
from tsclean.store import RunRecord, Store
from tsclean.store.decisions import holds, latest
from tsclean.store.errors import storage_errors
from tsclean.store.schemas import AUDIT
from tsclean.store.snapshot import Commit
from tsclean.tables import KEY

Row = dict[str, Any]
_QUEUED = ["date", "variable", "raw_value", "value", "kind", "action", "statistic"]


class NotFoundError(InputError):
    """A series, day or run that the store does not hold."""


class Night:
    """What is published, until the next run."""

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
    def found(self) -> ModelFindings:
        """From the audit log as it lies in its files. Reading a million names and sorting them would take a second."""
        with storage_errors(self._location):
            rows = self.snapshot.table(AUDIT).read(self.snapshot.run, columns=_QUEUED)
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
        hint = f"Did you mean {_listed(close)}?" if close else f"Its series include {_listed(names[:5])}."
        raise NotFoundError(f"The store has no series '{series_id}'. {hint}")


def _listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


class SeriesView(NamedTuple):
    audit: pa.Table
    decisions: pa.Table
    standing: pa.Table
    queue: Queue


class View:
    """A night, and the decisions up to `version`."""

    def __init__(self, store: Store, night: Night, version: int) -> None:
        self.store, self.night, self.version = store, night, version
        self.of_series = lru_cache(maxsize=8)(self._of_series)

    @cached_property
    def decisions(self) -> pa.Table:
        return self.store.decisions.history(self.version)

    @cached_property
    def active_decisions(self) -> pa.Table:
        return latest(self.decisions)

    @cached_property
    def queue(self) -> Queue:
        return Queue(self.night.found, self.active_decisions)

    @cached_property
    def waiting(self) -> frozenset[str]:
        """The ids of the decisions that the feed does not show yet."""
        record = self.night.record
        if record is None or not len(self.decisions):
            return self.decided_after(-1)
        return self.decided_after(record.decisions_version) | self._passed_over(record)

    def _passed_over(self, record: RunRecord) -> set[str]:
        """Decisions that the last run knew of, in series that it held back or was not asked to clean."""
        names = self.active_decisions["series_id"]
        held = self.night.series.filter(pc.field("held_back").is_valid())["series_id"]
        left_out = pc.is_in(names, held.combine_chunks())
        if record.only is not None:
            left_out = pc.or_(left_out, pc.invert(pc.is_in(names, pa.array(record.only, pa.string()))))
        decisions = self.active_decisions.filter(left_out)
        days = self.night.snapshot.cleaned(pc.unique(decisions["series_id"]).to_pylist())
        both = decisions.join(days.select([*KEY, "load", "raw_load"]), KEY, right_suffix="_now", join_type="inner")
        due = both.filter(holds(both, both["raw_load_now"].to_numpy())).to_pylist()
        return {row["decision_id"] for row in due if row["value"] != row["load"]}

    def _of_series(self, series_id: str) -> SeriesView:
        audit = self.night.snapshot.audit([series_id])
        decisions = self.decisions.filter(pc.equal(self.decisions["series_id"], series_id))
        standing = latest(decisions)
        run = np.array([self.night.runs[run_id].run for run_id in audit["run_id"].to_pylist()], dtype=np.int64)
        return SeriesView(audit, decisions, standing, Queue(ModelFindings.of(audit, run), standing))

    def decided_after(self, version: int) -> frozenset[str]:
        if version >= self.version:
            return frozenset()
        earlier = pc.unique(self.store.decisions.history(version)["decision_id"])
        return frozenset(pc.unique(self.decisions["decision_id"]).to_pylist()) - frozenset(earlier.to_pylist())


class SnapshotCache:
    """Hands out the present view, and keeps what has not changed since the last one."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._view: View | None = None
        self._lock = Lock()

    def view(self) -> View:
        with self._lock:
            last = self._view
            night = last.night if last and last.night.head == self._store.head() else Night(self._store)
            version = self._store.decisions.version()
            if last is None or last.night is not night or last.version != version:
                last = self._view = View(self._store, night, version)
            return last
