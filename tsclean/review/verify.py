"""Replay the audit log on the raw readings, and list every published row that this does not reproduce."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.arrays import Floats, Integers, Mask, last_rows, same
from tsclean.errors import TscleanError
from tsclean.review.findings import day_keys, floats, look_up
from tsclean.store import Store
from tsclean.store.table import conformed
from tsclean.tables import is_among
from tsclean.vocabulary import Action, Quality

_SCHEMAS = {"cleaned": tables.CLEANED, "audit": tables.AUDIT}


@dataclass(frozen=True)
class Mismatch:
    series_id: str
    date: date
    problem: str


@dataclass
class Tally:
    """What has been checked so far."""

    series: int = 0
    days: int = 0
    audit_rows: int = 0
    run_id: str | None = None


def mismatches(store: Store, tally: Tally, progress: Callable[[int, int], None]) -> Iterator[Mismatch]:
    """Check the published history against its audit log and decisions, and the feed against the history."""
    head, snapshot = store.head(), store.snapshot()
    if not any(commit.feed_changed for commit in snapshot.commits):
        return
    tally.run_id = snapshot.run_id
    feeds, decisions = [_Feed(store, "cleaned"), _Feed(store, "audit")], store.decisions.history()
    if store.head() != head:
        raise TscleanError("A run finished just as the check began. Verify again.")
    batches = list(snapshot.batches())
    for done, names in enumerate(batches, start=1):
        days, audit = snapshot.cleaned(names), snapshot.audit(names)
        yield from unexplained(days, audit, decisions)
        for feed, stored in zip(feeds, (days, audit), strict=True):
            yield from differences(stored, feed.take(names), feed.file_name)
        tally.series += len(names)
        tally.days += len(days)
        tally.audit_rows += len(audit)
        progress(done, len(batches))
    for feed in feeds:
        rest = feed.take(list(set().union(*feed.unread)))
        yield from _each_row(rest, f"{feed.file_name} has a series that the store never published")


def unexplained(days: pa.Table, audit: pa.Table, decisions: pa.Table) -> Iterator[Mismatch]:
    """A day's last audit row must hold its reading and lead to its value. Without one, the value is the reading."""
    names = pc.unique(days["series_id"])
    days = days.take(np.argsort(day_keys(days, names), kind="stable"))
    keys = day_keys(days, names)
    steps, same_series = np.diff(keys), pc.equal(days["series_id"][1:], days["series_id"][:-1]).to_numpy()
    yield from _each_row(days[1:].filter(steps == 0), "the day is published twice")
    yield from _each_row(days[1:].filter((steps > 1) & same_series), "the day before is not published")

    for variable in ("load", "temperature"):
        rows = audit.filter(pc.equal(audit["variable"], variable))
        rows = rows.take(last_rows(day_keys(rows, names)))
        published, places = look_up(keys, day_keys(rows, names))
        yield from _each_row(rows.filter(~published), "the audit log has a row about a day that is not published")
        check = _replay_load if variable == "load" else _replay_temperature
        yield from check(days, rows.filter(published), places)

    edited = days.filter(pc.equal(days["quality"], Quality.EDITED.value))
    decided = set(zip(*(decisions[name].to_pylist() for name in ("series_id", "date", "value")), strict=True))
    for day in edited.to_pylist():
        if (day["series_id"], day["date"], day["load"]) not in decided:
            yield Mismatch(day["series_id"], day["date"], f"marked as edited, but nobody decided on {day['load']!r}")


def _replay_load(days: pa.Table, rows: pa.Table, places: Integers) -> Iterator[Mismatch]:
    raw, logged_raw, logged = floats(days["raw_load"]), floats(rows["raw_value"]), floats(rows["value"])
    changes, replayed = _changes(rows), raw.copy()
    replayed[places[changes]] = logged[changes]
    yield from _compared(days, floats(days["load"]), replayed, "published as {}, but reading and audit log give {}")
    yield from _compared(rows, raw[places], logged_raw, "the reading is {}, but the audit log has {}")
    yield from _each_row(rows.filter(changes & same(logged, logged_raw)), "the audit log claims a change of nothing")


def _replay_temperature(days: pa.Table, rows: pa.Table, places: Integers) -> Iterator[Mismatch]:
    changes = _changes(rows)
    published, logged = floats(days["temperature"])[places[changes]], floats(rows["value"])[changes]
    yield from _compared(rows.filter(changes), published, logged, "the temperature is {}, but the audit log has {}")


def differences(stored: pa.Table, fed: pa.Table, file_name: str) -> Iterator[Mismatch]:
    """Where a feed file departs from the store's rows of the same series. The order of the days does not matter."""
    if stored.equals(fed):
        return
    names = pc.unique(stored["series_id"])
    (stored, stored_keys), (fed, fed_keys) = _numbered(stored, names), _numbered(fed, names)
    known, places = look_up(stored_keys, fed_keys)
    yield from _each_row(stored.filter(~np.isin(stored_keys, fed_keys)), f"{file_name} lacks this row")
    yield from _each_row(fed.filter(~known), f"{file_name} has a row that the store never published")
    stored, fed = stored.take(places), fed.filter(known)
    for column in stored.column_names:
        ours, theirs = stored[column], fed[column]
        equal = pc.equal(ours, theirs).fill_null(False).to_numpy()
        absent = pc.and_(ours.is_null(nan_is_null=True), theirs.is_null(nan_is_null=True)).to_numpy()
        for row in np.flatnonzero(~(equal | absent)):
            problem = (
                f"{file_name} has {column} {_in_full(theirs[row].as_py())}, the store {_in_full(ours[row].as_py())}"
            )
            yield Mismatch(stored["series_id"][row].as_py(), stored["date"][row].as_py(), problem)


def _numbered(table: pa.Table, names: pa.Array) -> tuple[pa.Table, Integers]:
    """Sorted, with a key for each row: its day, and how many rows of that day come before it."""
    keys = day_keys(table, names)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    return table.take(order), keys << 20 | np.arange(len(keys)) - np.searchsorted(keys, keys)


class _Feed:
    """A feed file, read a few series at a time whatever the order of its rows."""

    def __init__(self, store: Store, name: Literal["cleaned", "audit"]) -> None:
        self.file_name, self._schema = f"feed/{name}.parquet", _SCHEMAS[name]
        self._last: dict[int, pa.Table] = {}
        try:
            self._file = store.open_feed(name)
            groups = (self._file.read_row_group(n, ["series_id"]) for n in range(self._file.num_row_groups))
            self.unread = [set(pc.unique(group["series_id"]).to_pylist()) for group in groups]
        except (OSError, KeyError, pa.ArrowException) as error:
            raise self._damaged(error) from None

    def take(self, names: list[str]) -> pa.Table:
        groups = [number for number, unread in enumerate(self.unread) if not unread.isdisjoint(names)]
        self._last = {number: self._last[number] if number in self._last else self._read(number) for number in groups}
        for number in groups:
            self.unread[number].difference_update(names)
        rows = pa.concat_tables([self._schema.empty_table(), *self._last.values()])
        return rows.filter(is_among(rows, names))

    def _read(self, group: int) -> pa.Table:
        try:
            rows = self._file.read_row_group(group)
            if "event" in self._schema.names and "event" not in rows.column_names:  # a feed of format 1
                rows = rows.append_column("event", pa.repeat(False, len(rows)))
            rows = conformed(rows, self._schema)
        except (OSError, KeyError, pa.ArrowException) as error:
            raise self._damaged(error) from None
        if rows["date"].null_count:
            raise self._damaged("a row has no date")
        return rows

    def _damaged(self, cause: object) -> TscleanError:
        return TscleanError(f"{self.file_name} is missing or damaged: {cause}")


def _changes(rows: pa.Table) -> Mask:
    changing = pa.array([Action.REPLACED.value, Action.FILLED.value])
    return np.asarray(pc.is_in(rows["action"], changing).to_numpy(), dtype=bool)


def _compared(rows: pa.Table, found: Floats, expected: Floats, problem: str) -> Iterator[Mismatch]:
    for row in np.flatnonzero(~same(found, expected)):
        text = problem.format(_in_full(float(found[row])), _in_full(float(expected[row])))
        yield Mismatch(rows["series_id"][row].as_py(), rows["date"][row].as_py(), text)


def _each_row(rows: pa.Table, problem: str) -> Iterator[Mismatch]:
    for row in rows.select(tables.KEY).to_pylist():
        yield Mismatch(row["series_id"], row["date"], problem)


def _in_full(value: object) -> str:
    """Every digit, since the values may differ in the last one."""
    return "none" if value is None or value != value else repr(value)
