"""Reviewers' decisions: an append-only Delta table, in which a day's latest row replaces its earlier ones."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from deltalake.exceptions import DeltaError
from numpy.typing import ArrayLike

from tsclean.arrays import Mask, last_rows, same
from tsclean.store.errors import StoreError, storage_errors
from tsclean.store.files import Files
from tsclean.store.migration import is_unnumbered, numbered_decisions, upgrade
from tsclean.store.schemas import DECISION_COLUMNS
from tsclean.store.schemas import DECISIONS as _TABLE
from tsclean.store.table import RunTable, append
from tsclean.tables import is_among
from tsclean.vocabulary import DID, Choice

DECISIONS = DECISION_COLUMNS
_DAY_THEN_NUMBER = [(name, "ascending") for name in ("series_id", "date", "run")]
_MAX_COMMIT_RETRIES = 100
_MAX_FILES = 64


class DecisionLog:
    """The decisions of a store, numbered from 1. Of two writers at once, one takes the number and one the next.

    `aliases` gives the present ids of renamed series, and `chained` the last number that a run has recorded, which is
    never used again even if that decision is lost.
    """

    def __init__(
        self, files: Files, aliases: Callable[[], Mapping[str, str]] = dict, chained: Callable[[], int] = int
    ) -> None:
        self._files, self._aliases, self._chained = files, aliases, chained
        self._location = files.path(_TABLE.name)

    def version(self) -> int:
        """The number of the last decision, or -1 before the first."""
        with storage_errors(self._location):
            table = RunTable(self._files, _TABLE)
            return int(pc.max(numbered_decisions(table)["run"]).as_py()) if is_unnumbered(table) else table.added or -1

    def history(self, version: int | None = None, series: Collection[str] | None = None) -> pa.Table:
        """Every row up to decision number `version`, by series and date, oldest first."""
        return self.numbered(version, series).select(DECISIONS.names)

    def numbered(self, version: int | None = None, series: Collection[str] | None = None) -> pa.Table:
        """`history`, with each decision's number in the column `run`."""
        with storage_errors(self._location):
            table = RunTable(self._files, _TABLE)
            rows = numbered_decisions(table) if is_unnumbered(table) else table.read(table.added)
        if version is not None:
            rows = rows.filter(pc.field("run") <= version)
        if len(rows) and (aliases := self._aliases()):
            present = pa.array(aliases.values()).take(pc.index_in(rows["series_id"], pa.array(aliases.keys())))
            rows = rows.set_column(0, "series_id", pc.coalesce(present, rows["series_id"]))
        if series is not None:
            rows = rows.filter(is_among(rows, series))
        rows = rows.set_column(rows.column_names.index("variable"), "variable", rows["variable"].fill_null("load"))
        return rows.sort_by(_DAY_THEN_NUMBER)

    def latest(self, version: int | None = None, series: Collection[str] | None = None) -> pa.Table:
        """The latest row of each day and variable, withdrawals included, by series and date."""
        return latest(self.history(version, series))

    def series_changed(self, after: int, upto: int) -> set[str]:
        """The series with a decision in the versions after `after`, up to and including `upto`."""
        return set(self.numbered(upto).filter(pc.field("run") > after)["series_id"].to_pylist())

    def record(self, days: Sequence[Mapping[str, Any]], *, reviewer: str, reason: str) -> None:
        """Append one decision about any number of days, whole or not at all. Each day gives the other columns."""
        token = uuid4().hex
        with storage_errors(self._location):
            upgrade(self._files)
            for _ in range(_MAX_COMMIT_RETRIES):
                table = RunTable(self._files, _TABLE)
                number = max(table.added, self._chained()) + 1
                signed = {"reviewer": reviewer, "reason": reason, "decided_at": _next_timestamp(table)}
                rows = [{**day, **signed, "decision_id": token, "run": number} for day in days]
                with table.writer(_TABLE.file_of(number, token)) as writer:
                    append(writer, pa.Table.from_pylist(rows, _TABLE.schema))
                if table.add(number, token):
                    break
                self._files.remove(_TABLE.file_of(number, token))
            else:
                raise StoreError(f"{self._location} is too busy to take the decision. Try again.")
        if len(table.names) >= _MAX_FILES:
            # The decision is safe by now. If another writer compacts first, there is nothing left to do.
            with suppress(DeltaError, OSError, StoreError):
                RunTable(self._files, _TABLE).compact(0)


def _next_timestamp(table: RunTable) -> datetime:
    """Now, but after every recorded decision, so that their times are in the order of their numbers."""
    now, newest = datetime.now(UTC), pc.max(table.read(table.added, columns=["decided_at"])["decided_at"]).as_py()
    return now if newest is None else max(now, newest + timedelta(microseconds=1))


def latest(history: pa.Table) -> pa.Table:
    """The last row of each day and variable in a `DecisionLog.history`."""
    series = pc.index_in(history["series_id"], pc.unique(history["series_id"])).to_numpy().astype(np.int64)
    days = (series << 32) + history["date"].cast(pa.int32()).to_numpy()
    return history.take(last_rows(2 * days + pc.equal(history["variable"], "temperature").to_numpy()))


def holds(decisions: pa.Table, raw_load: ArrayLike) -> Mask:
    """Which decisions are active: not withdrawn, and made on the reading that `raw_load` now gives for their day."""
    unchanged = same(decisions["raw_load"].to_numpy(), np.asarray(raw_load, dtype=np.float64))
    return np.asarray(unchanged & pc.not_equal(decisions["choice"], Choice.WITHDRAW.value).to_numpy(), dtype=bool)


def describe(decision: Mapping[str, Any]) -> str:
    """Who did what, when and why, as the reason of an audit row."""
    did = DID[Choice(decision["choice"])]
    return f"{decision['reviewer']} {did} on {decision['decided_at']:%Y-%m-%d}: {decision['reason']}"
