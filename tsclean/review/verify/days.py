"""Replay the audit log on the raw readings, and name every published day that differs from the result."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Floats, Integers, Mask, last_rows, same
from tsclean.review.findings import day_keys, floats, look_up
from tsclean.review.verify.mismatch import Mismatch, each_row, in_full
from tsclean.vocabulary import Action, Kind, Quality


def unexplained(days: pa.Table, audit: pa.Table, decisions: pa.Table) -> Iterator[Mismatch]:
    """A day's last audit row must hold its reading and lead to its value. Without one, the value is the reading."""
    names = pc.unique(pa.chunked_array([*days["series_id"].chunks, *audit["series_id"].chunks], pa.string()))
    days = days.take(np.argsort(day_keys(days, names), kind="stable"))
    keys = day_keys(days, names)
    steps, same_series = np.diff(keys), pc.equal(days["series_id"][1:], days["series_id"][:-1]).to_numpy()
    yield from each_row(days[1:].filter(steps == 0), "the day is published twice")
    yield from each_row(days[1:].filter((steps > 1) & same_series), "the day before is not published")

    for variable in ("load", "temperature"):
        rows = audit.filter(pc.equal(audit["variable"], variable))
        rows = rows.take(last_rows(day_keys(rows, names)))
        # Such a row of a rollback says that the day left the feed. A later night may have published it again.
        withdrawn = pc.and_(pc.equal(rows["kind"], Kind.ROLLBACK.value).fill_null(False), rows["raw_value"].is_null())
        rows = rows.filter(pc.invert(withdrawn))
        published, places = look_up(keys, day_keys(rows, names))
        yield from each_row(rows.filter(~published), "the audit log has a row about a day that is not published")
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
    yield from each_row(rows.filter(changes & same(logged, logged_raw)), "the audit log claims a change of nothing")


def _replay_temperature(days: pa.Table, rows: pa.Table, places: Integers) -> Iterator[Mismatch]:
    changes = _changes(rows)
    published, logged = floats(days["temperature"])[places[changes]], floats(rows["value"])[changes]
    yield from _compared(rows.filter(changes), published, logged, "the temperature is {}, but the audit log has {}")


def _changes(rows: pa.Table) -> Mask:
    changing = pa.array([Action.REPLACED.value, Action.FILLED.value])
    return np.asarray(pc.is_in(rows["action"], changing).to_numpy(), dtype=bool)


def _compared(rows: pa.Table, found: Floats, expected: Floats, problem: str) -> Iterator[Mismatch]:
    for row in np.flatnonzero(~same(found, expected)):
        text = problem.format(in_full(float(found[row])), in_full(float(expected[row])))
        yield Mismatch(rows["series_id"][row].as_py(), rows["date"][row].as_py(), text)
