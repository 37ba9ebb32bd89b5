"""Reviewers' decisions: an append-only Delta table, in which a day's latest row replaces its earlier ones."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from deltalake import CommitProperties, DeltaTable, write_deltalake
from deltalake.exceptions import DeltaError, TableNotFoundError
from numpy.typing import ArrayLike

from tsclean.arrays import Mask, last_rows, same
from tsclean.store.errors import StoreError, storage_errors
from tsclean.tables import is_among


class Choice(StrEnum):
    """What a person decided about a day's load."""

    ACCEPT = "accept"  # what was published is right
    KEEP_RAW = "keep_raw"  # the reading is right
    VALUE = "value"  # the person's own value is right
    EVENT = "event"  # the reading is right, and too unusual to learn from
    WITHDRAW = "withdraw"  # the day goes back to the model


DECISIONS = pa.schema(
    [
        ("series_id", pa.string()),
        ("date", pa.date32()),
        ("choice", pa.string()),
        # What to publish.
        ("value", pa.float64()),
        ("quality", pa.string()),
        ("lower", pa.float64()),
        ("upper", pa.float64()),
        # The reading that the person saw.
        ("raw_load", pa.float64()),
        ("reviewer", pa.string()),
        ("reason", pa.string()),
        ("decided_at", pa.timestamp("us", "UTC")),
        ("decision_id", pa.string()),
    ]
)

# Runs name the version that they applied, so every version stays readable.
_PROPERTIES = {"delta.appendOnly": "true", "delta.enableExpiredLogCleanup": "false"}
_DAY_THEN_TIME = [(name, "ascending") for name in ("series_id", "date", "decided_at", "decision_id")]
_MAX_COMMIT_RETRIES = 100
_MAX_FILES = 64
DID = {
    Choice.ACCEPT: "accepted the published value",
    Choice.KEEP_RAW: "kept the raw reading",
    Choice.VALUE: "entered a value",
    Choice.EVENT: "marked a real event",
    Choice.WITHDRAW: "withdrew the decision",
}


class DecisionLog:
    """The table at `location`, which the first decision creates. Appends never conflict, so writers take no lock."""

    def __init__(self, location: str, storage_options: Mapping[str, str] | None = None) -> None:
        self._location = location
        self._options = dict(storage_options) if storage_options else None

    def version(self) -> int:
        """The Delta version, which every decision increases. It is -1 before the first."""
        with storage_errors(self._location):
            table = self._open()
        return -1 if table is None else table.version()

    def history(self, version: int | None = None, series: Collection[str] | None = None) -> pa.Table:
        """Every row up to `version`, by series and date, oldest first."""
        with storage_errors(self._location):
            table = self._open(version)
            rows = DECISIONS.empty_table() if table is None else _scan(table).cast(DECISIONS)
        if series is not None:
            rows = rows.filter(is_among(rows, series))
        return rows.sort_by(_DAY_THEN_TIME)

    def latest(self, version: int | None = None, series: Collection[str] | None = None) -> pa.Table:
        """The latest row of each day, withdrawals included, by series and date."""
        return latest(self.history(version, series))

    def series_changed(self, after: int, upto: int) -> set[str]:
        """The series with a decision in the versions after `after`, up to and including `upto`."""
        if upto <= after:
            return set()
        rows, known = self.history(upto), pc.unique(self.history(after)["decision_id"])
        return set(rows["series_id"].filter(pc.invert(pc.is_in(rows["decision_id"], known))).to_pylist())

    def record(self, days: Sequence[Mapping[str, Any]], *, reviewer: str, reason: str) -> None:
        """Append one decision about any number of days, whole or not at all. Each day gives the columns to raw_load."""
        with storage_errors(self._location):
            table = self._open() or self._create()
            when = _next_timestamp(table)
            signed = {"reviewer": reviewer, "reason": reason, "decided_at": when, "decision_id": uuid4().hex}
            rows = pa.Table.from_pylist([{**day, **signed} for day in days], DECISIONS)
            retries = CommitProperties(max_commit_retries=_MAX_COMMIT_RETRIES)
            write_deltalake(table, rows, mode="append", commit_properties=retries)
        if len(table.file_uris()) > _MAX_FILES:
            # The decision is safe by now. If another writer compacts first, there is nothing left to do.
            with suppress(DeltaError, OSError):
                table.optimize.compact()

    def _open(self, version: int | None = None) -> DeltaTable | None:
        if version is not None and version < 0:
            return None
        if version is None and not DeltaTable.is_deltatable(self._location, self._options):
            return None
        try:
            return DeltaTable(self._location, version=version, storage_options=self._options)
        except TableNotFoundError:
            if version is None:
                return None
            raise StoreError(f"{self._location} has lost its decisions. Restore it from a backup.") from None

    def _create(self) -> DeltaTable:
        try:
            # A retried creation would commit the table's metadata again, and so fail the winner's first append.
            once = CommitProperties(max_commit_retries=0)
            return DeltaTable.create(
                self._location,
                DECISIONS,
                configuration=_PROPERTIES,
                storage_options=self._options,
                commit_properties=once,
            )
        except DeltaError:
            # Of two first decisions at once, one creates the table and the other finds it.
            if table := self._open():
                return table
            raise


def _scan(table: DeltaTable, columns: list[str] | None = None) -> pa.Table:
    try:
        return pa.table(table.scan(columns))
    except pa.ArrowException as error:
        # A file that cannot be read fails inside the stream, as one of Arrow's errors.
        raise DeltaError(str(error)) from None


def _next_timestamp(table: DeltaTable) -> datetime:
    """Now, but after every recorded decision: a slow clock must not put a decision behind the one it replaces."""
    now, newest = datetime.now(UTC), pc.max(_scan(table, ["decided_at"])["decided_at"]).as_py()
    return now if newest is None else max(now, newest + timedelta(microseconds=1))


def latest(history: pa.Table) -> pa.Table:
    """The last row of each day in a `DecisionLog.history`."""
    series = pc.index_in(history["series_id"], pc.unique(history["series_id"])).to_numpy().astype(np.int64)
    return history.take(last_rows((series << 32) + history["date"].cast(pa.int32()).to_numpy()))


def holds(decisions: pa.Table, raw_load: ArrayLike) -> Mask:
    """Which decisions are active: not withdrawn, and made on the reading that `raw_load` now gives for their day."""
    unchanged = same(decisions["raw_load"].to_numpy(), np.asarray(raw_load, dtype=np.float64))
    return np.asarray(unchanged & pc.not_equal(decisions["choice"], Choice.WITHDRAW.value).to_numpy(), dtype=bool)


def describe(decision: Mapping[str, Any]) -> str:
    """Who did what, when and why, as the reason of an audit row."""
    did = DID[Choice(decision["choice"])]
    return f"{decision['reviewer']} {did} on {decision['decided_at']:%Y-%m-%d}: {decision['reason']}"
