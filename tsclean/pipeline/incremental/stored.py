"""Read published series from a store: their latest days, or their whole history."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import pyarrow as pa
import pyarrow.compute as pc
from pydantic_core import from_json

from tsclean.cleaning import QUALITIES, SavedModel
from tsclean.cleaning.series import MARK_COLUMNS
from tsclean.episode import episodes_from_json
from tsclean.pipeline.daily import DailyRows, day_of, rows_by_series
from tsclean.pipeline.incremental.state import (
    DAY_TYPES,
    INTERVAL_TYPES,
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

Row = dict[str, Any]
_LISTS = ("regressors", "decided_days", "decided_temperature_days")


class _StoredModel(Mapping[str, Any]):
    """A saved model that is parsed only where it is used, which is in a worker. An unreadable one is empty."""

    def __init__(self, text: str) -> None:
        self.text = text

    @cached_property
    def _parsed(self) -> dict[str, Any]:
        try:
            model = from_json(self.text)  # twice as fast as `json.loads`
        except ValueError:
            return {}
        return model if isinstance(model, dict) else {}

    def __getitem__(self, key: str) -> Any:
        return self._parsed[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parsed)

    def __len__(self) -> int:
        return len(self._parsed)

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.text,)


def model_text(model: SavedModel | None) -> str:
    return model.text if isinstance(model, _StoredModel) else json.dumps(model)


class StoredSeries:
    """Those of some series that a snapshot has."""

    def __init__(self, snapshot: Snapshot, names: Collection[str]) -> None:
        self._snapshot = snapshot
        self.rows: dict[str, Row] = {row["series_id"]: row for row in state_of(snapshot, names).to_pylist()}
        """Their rows of the series table."""
        saved = snapshot.latest(MODELS, names)
        self._models = dict(zip(saved["series_id"].to_pylist(), saved["model"].to_pylist(), strict=True))

    def read(self, names: Collection[str], start: date | None = None) -> tuple[dict[str, PublishedSeries], pa.Table]:
        """The series from `start` on, without their intervals, and the active audit rows of those days."""
        columns = [*DAY_TYPES, *MARK_COLUMNS]
        history = self._snapshot.latest(HISTORY, names, ["series_id", *columns], start=start)
        present = [name for name in columns if name in DAY_TYPES or history[name].null_count < len(history)]
        days = rows_by_series(_with_quality_codes(history.select(["series_id", "date", *present])))
        findings = self._snapshot.findings(names, start=start)
        logged, published = _logged(findings), {}
        for name, rows in days.items():
            row = self.rows[name]
            digests: Row = {key: tuple(row[key] or ()) if key in _LISTS else row[key] for key in vars(InputDigests())}
            series = PublishedSeries(
                int(rows.days[0]),
                {column: rows.columns[column] for column in DAY_TYPES},
                logged[name],
                None if (text := self._models.get(name)) in (None, "null") else _StoredModel(text),
                InputDigests(**digests),
                episodes_from_json(row["episodes"]),
                row["unit"],
                marks_in(rows.columns),
                is_format_1=row["episodes"] is None,
            )
            if series.length < row["days"]:
                unread = (row[column] - read for column, read in series.counts._asdict().items())
                series = replace(series, unread=DayCounts(*unread))
            published[name] = series
        return published, findings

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


def _with_quality_codes(rows: pa.Table) -> pa.Table:
    codes = pc.index_in(rows["quality"], pa.array(QUALITIES, pa.string())).cast(pa.int8())
    return rows.drop_columns("quality").append_column("quality", codes)


def _logged(findings: pa.Table) -> dict[str, dict[tuple[int, str], LoggedFinding]]:
    names, variables, *entries = (
        findings[name].to_numpy().tolist() for name in ("series_id", "variable", *LoggedFinding._fields)
    )
    days = findings["date"].cast(pa.int32()).to_numpy().tolist()
    logged: dict[str, dict[tuple[int, str], LoggedFinding]] = defaultdict(dict)
    for name, day, variable, entry in zip(names, days, variables, map(LoggedFinding, *entries), strict=True):
        logged[name][day, variable] = entry
    return logged
