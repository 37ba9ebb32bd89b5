"""`rename`: give a series a new id. Its key in the store stays, and with it its history, model and decisions."""

import json
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from tsclean.errors import InputError
from tsclean.formatting import counted, quoted
from tsclean.pipeline.incremental.state import state_of
from tsclean.pipeline.remedies.run import Confirm, RemedyPlan, ids_of, latest_stretch, run_remedy, series_row
from tsclean.store import RunRecord, Snapshot, Store
from tsclean.store.records import Remedy
from tsclean.store.schemas import MODELS, SERIES, TableSpec

_KEYS_OF_IDS = ("neighbours", "series")
"""The keys under which a saved model or an episode names series."""


def rename(store: Store, old: str, new: str, *, reviewer: str, reason: str, confirm: Confirm) -> RunRecord | None:
    def propose(base: Snapshot, last: RunRecord) -> RemedyPlan:
        row = series_row(base, old)
        name = row["series_id"]
        _check_free(base, name, new)
        earlier = [each for each in ids_of(base, name) if each != new]
        remedy = Remedy(
            command="rename",
            reviewer=reviewer,
            reason=reason,
            series_ids=(new, *earlier),
            series_keys=(row["series_key"],),
        )
        decided = len(store.decisions.latest(series=[name]))
        effects = [
            f"{quoted(name)} becomes {quoted(new)}, with its {counted(row['days'], 'day')}, its audit log, its model "
            f"and the decisions on {counted(decided, 'day')}.",
            "Rows of the sources reach it under either id. Earlier runs still export it under the id that it had.",
        ]
        gated = {new: latest_stretch(row)} if row["days"] else {}
        return RemedyPlan(remedy, _rows(base, name, new), last, effects, gated)

    return run_remedy(store, propose, confirm)


def _check_free(base: Snapshot, old: str, new: str) -> None:
    if not new or new != new.strip() or new.encode(errors="replace").decode() != new:
        raise InputError(f"{new!r} cannot be an id. Give one that is not empty, and has no space at either end.")
    if new == old:
        raise InputError(f"The series is already called {quoted(new)}.")
    if len(taken := state_of(base, [new])):
        first = min(base.table(SERIES).read(base.run, base.keys([new]), ["run"], since=0)["run"].to_pylist())
        before = [commit.run for commit in base.commits if commit.run < first]
        hint = (
            f" If it is the same meter, first undo its runs with `tsclean rollback --to {before[-1]}`."
            if before
            else ""
        )
        raise InputError(
            f"The store already has a series {quoted(new)}, of {counted(taken['days'][0].as_py(), 'day')}.{hint}"
        )
    if base.aliases.get(new, old) != old:
        raise InputError(f"{quoted(new)} is an earlier id of {quoted(base.aliases[new])}. Choose another.")
    if new in base.forgotten:
        raise InputError(f"{quoted(new)} was forgotten, so rows under that id are ignored. Choose another.")


def _rows(base: Snapshot, old: str, new: str) -> Iterator[tuple[TableSpec, pa.Table]]:
    """The series' own row, and the rows and models of the series that name it."""
    changed = []
    for row in base.state.sort_by("series_key").to_pylist():
        renamed = row | {name: _replaced(row[name], old, new) for name in ("series_id", "station", "neighbours")}
        renamed["episodes"] = _renamed_in_json(row["episodes"], old, new)
        if renamed != row:
            changed.append(renamed)
    yield SERIES, pa.Table.from_pylist(changed, SERIES.schema)
    cohort = series_row(base, old)["cohort"]
    members = [
        row["series_id"] for row in base.state.select(["series_id", "cohort"]).to_pylist() if row["cohort"] == cohort
    ]
    models = [
        row | {"model": model}
        for row in base.latest(MODELS, members).sort_by("series_key").to_pylist()
        if (model := _renamed_in_json(row["model"], old, new)) != row["model"]
    ]
    yield MODELS, pa.Table.from_pylist(models, MODELS.schema)


def _renamed_in_json(text: str | None, old: str, new: str) -> str | None:
    def renamed(entry: dict[str, Any]) -> dict[str, Any]:
        return entry | {key: _replaced(entry[key], old, new) for key in _KEYS_OF_IDS if key in entry}

    if not text or (data := json.loads(text, object_hook=renamed)) == json.loads(text):
        return text
    return json.dumps(data)


def _replaced(value: Any, old: str, new: str) -> Any:
    if isinstance(value, list):
        return [_replaced(each, old, new) for each in value]
    if isinstance(value, dict):
        return {_replaced(key, old, new): each for key, each in value.items()}
    return new if value == old else value
