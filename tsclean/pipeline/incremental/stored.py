"""Read published series from a store: their latest days, or their whole history."""

import json
from collections.abc import Callable, Collection, ItemsView, Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property, partial
from operator import itemgetter, sub
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic_core import from_json

from tsclean.cleaning import QUALITIES, SavedModel
from tsclean.cleaning.series import MARK_COLUMNS
from tsclean.episode import episodes_from_json
from tsclean.pipeline.daily import DailyRows, day_of, rows_by_series, spans_by_series
from tsclean.pipeline.incremental.state import (
    COUNTED_ACTIONS,
    DAY_TYPES,
    INTERVAL_TYPES,
    MISSING,
    DayCounts,
    InputDigests,
    IntervalColumns,
    LoggedFinding,
    PublishedSeries,
    marks_in,
    state_of,
)
from tsclean.store import Snapshot
from tsclean.store.intervals import unpacked
from tsclean.store.schemas import HISTORY, INTERVALS, MODELS
from tsclean.tables import is_among

Row = dict[str, Any]
Key = TypeVar("Key")
Value = TypeVar("Value")
_DIGESTS, _TOTALS = tuple(vars(InputDigests())), itemgetter(*DayCounts._fields)
_COLUMNS = (*DAY_TYPES, *MARK_COLUMNS)
_LISTS = ("regressors", "decided_days", "decided_temperature_days")


class _LazyMapping(Mapping[Key, Value]):
    """Its entries are made when they are first used. On most nights, those of most series never are."""

    def __init__(self, make: Callable[[], dict[Key, Value]]) -> None:
        self._make = make

    @cached_property
    def _entries(self) -> dict[Key, Value]:
        return self._make()

    def __getitem__(self, key: Key) -> Value:
        return self._entries[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def items(self) -> ItemsView[Key, Value]:
        return self._entries.items()


class _StoredModel(_LazyMapping[str, Any]):
    """A saved model, which is passed to a worker as text. An unreadable one is empty."""

    def __init__(self, text: str) -> None:
        super().__init__(partial(_parsed_model, text))
        self.text = text

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.text,)


def _parsed_model(text: str) -> dict[str, Any]:
    try:
        model = from_json(text)  # twice as fast as `json.loads`
    except ValueError:
        return {}
    return model if isinstance(model, dict) else {}


def model_text(model: SavedModel | None) -> str:
    return model.text if isinstance(model, _StoredModel) else json.dumps(model)


class _Read(NamedTuple):
    names: frozenset[str]
    start: date
    rows: tuple[pa.Table, pa.Table]


class StoredSeries:
    """Those of some series that a snapshot has."""

    def __init__(self, snapshot: Snapshot, names: Collection[str]) -> None:
        self._snapshot = snapshot
        self.rows: dict[str, Row] = {row["series_id"]: row for row in state_of(snapshot, names).to_pylist()}
        """Their rows of the series table."""
        saved = snapshot.latest(MODELS, names)
        self._models = dict(zip(saved["series_id"].to_pylist(), saved["model"].to_pylist(), strict=True))
        self._first_read: _Read | None = None

    def read(self, names: Collection[str], start: date | None = None) -> tuple[dict[str, PublishedSeries], pa.Table]:
        """The series from `start` on, without their intervals, and the active audit rows of those days."""
        history, findings = self._rows_since(names, start)
        present = [name for name in _COLUMNS if name in DAY_TYPES or history[name].null_count < len(history)]
        has_marks = len(present) > len(DAY_TYPES)
        days = rows_by_series(history.select(["series_id", "date", *present]))
        logged, published = _logged(findings), {}
        for (name, rows), read in zip(days.items(), _counts(days, findings), strict=True):
            row = self.rows[name]
            digests: Row = {key: tuple(row[key] or ()) if key in _LISTS else row[key] for key in _DIGESTS}
            published[name] = PublishedSeries(
                int(rows.days[0]),
                {column: rows.columns[column] for column in DAY_TYPES},
                logged.get(name, {}),
                None if (text := self._models.get(name)) in (None, "null") else _StoredModel(text),
                InputDigests(**digests),
                episodes_from_json(row["episodes"]),
                row["unit"],
                marks_in(rows.columns) if has_marks else None,
                unread=DayCounts(*map(sub, _TOTALS(row), read)) if read[0] < row["days"] else DayCounts(),
                is_format_1=row["episodes"] is None,
            )
        return published, findings

    def _rows_since(self, names: Collection[str], start: date | None) -> tuple[pa.Table, pa.Table]:
        """Rows of the history and the audit log. The first read of latest days is kept, and later ones add to it."""
        kept = self._first_read
        if not (kept and start and start < kept.start and kept.names.issuperset(names)):
            rows = self._rows_between(names, start, None)
            self._first_read = kept or (_Read(frozenset(names), start, rows) if start else None)
            return rows
        earlier = self._rows_between(names, start, kept.start - timedelta(days=1))
        history, findings = (
            _by_series(pa.concat_tables([old, new.filter(is_among(new, names))]))
            for old, new in zip(earlier, kept.rows, strict=True)
        )
        return history, findings

    def _rows_between(self, names: Collection[str], start: date | None, end: date | None) -> tuple[pa.Table, pa.Table]:
        history = self._snapshot.latest(HISTORY, names, ["series_id", *_COLUMNS], start=start, end=end)
        return _with_quality_codes(history), self._snapshot.findings(names, start=start, end=end)

    def with_intervals(self, published: Mapping[str, PublishedSeries]) -> dict[str, PublishedSeries]:
        """The series with the intervals of their days. Intervals are many, so ask for a few series at a time."""
        if not (published and self._snapshot.table(INTERVALS).names):
            return dict(published)
        start = day_of(min(series.first for series in published.values()))
        rows = rows_by_series(_with_quality_codes(unpacked(self._snapshot.latest(INTERVALS, published, start=start))))
        return {
            name: replace(series, intervals=_intervals_since(rows[name], series.first)) if name in rows else series
            for name, series in published.items()
        }


def _intervals_since(rows: DailyRows, first: int) -> IntervalColumns | None:
    columns, start = {"day": rows.days, **rows.columns}, int(rows.days.searchsorted(first))
    if start == len(rows.days):
        return None
    return {name: columns[name][start:].astype(kind, copy=False) for name, kind in INTERVAL_TYPES.items()}


def _by_series(rows: pa.Table) -> pa.Table:
    """Each series' rows together, in the order that they had."""
    codes = rows["series_id"].combine_chunks().dictionary_encode().indices
    return rows.take(np.argsort(codes.to_numpy(), kind="stable"))


def _with_quality_codes(rows: pa.Table) -> pa.Table:
    codes = pc.index_in(rows["quality"], pa.array(QUALITIES, pa.string())).cast(pa.int8())
    return rows.drop_columns("quality").append_column("quality", codes)


def _counts(days: Mapping[str, DailyRows], findings: pa.Table) -> list[list[int]]:
    """The `DayCounts` of the days that were read of each series."""
    on_load = findings.select(["series_id", "action"]).filter(pc.equal(findings["variable"], "load"))
    owners = pc.index_in(on_load["series_id"], pa.array(list(days), pa.string())).fill_null(len(days)).to_numpy()
    columns: list[Any] = [
        [len(rows.days) for rows in days.values()],
        [np.count_nonzero(rows.columns["quality"] == MISSING) for rows in days.values()],
        *(
            np.bincount(owners[pc.equal(on_load["action"], action.value).to_numpy()], minlength=len(days))[: len(days)]
            for action in COUNTED_ACTIONS
        ),
    ]
    return list(np.transpose(columns).tolist())


def _logged(findings: pa.Table) -> dict[str, Mapping[tuple[int, str], LoggedFinding]]:
    columns = [findings["date"].cast(pa.int32()), *(findings[name] for name in ("variable", *LoggedFinding._fields))]
    arrays = [column.to_numpy() for column in columns]

    def entries(rows: slice) -> dict[tuple[int, str], LoggedFinding]:
        days, variables, *fields = (values[rows].tolist() for values in arrays)
        return dict(zip(zip(days, variables, strict=True), map(LoggedFinding, *fields), strict=True))

    return {name: _LazyMapping(partial(entries, rows)) for name, rows in spans_by_series(findings).items()}
