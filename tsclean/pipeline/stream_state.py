"""A stream's state, and its form in JSON. Every number is restored bit for bit."""

import json
from collections.abc import Mapping
from copy import deepcopy
from datetime import date
from math import isfinite, isnan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from tsclean.cleaning.series import MARK_COLUMNS, SourceMarks
from tsclean.config import NightSettings
from tsclean.episode import episodes_from_json, episodes_to_json
from tsclean.errors import InputError
from tsclean.pipeline.daily import DailyRows, day_number, day_of
from tsclean.pipeline.incremental.state import (
    DAY_TYPES,
    INTERVAL_TYPES,
    InputDigests,
    IntervalColumns,
    LoggedFinding,
    PublishedSeries,
    marks_in,
)
from tsclean.settings import CleaningSettings
from tsclean.sources import LoadSource, TemperatureSource

_FORMAT = 2
_MARK_TYPES = {name: INTERVAL_TYPES[name] for name in MARK_COLUMNS}
_DIGESTS = TypeAdapter(InputDigests)


class StreamState(NamedTuple):
    settings: CleaningSettings
    night: NightSettings
    load_source: LoadSource
    temperature_source: TemperatureSource
    updates: int = 0
    published: Mapping[str, PublishedSeries] = {}
    cohorts: Mapping[str, int] = {}
    waiting: Mapping[str, DailyRows] = {}
    """The readings of series whose cleaning failed."""
    waiting_intervals: Mapping[str, IntervalColumns] = {}
    temperature: Mapping[str, DailyRows] = {}
    """By station. It may run ahead of the load."""


def to_json(state: StreamState) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "settings": state.settings.model_dump(mode="json", exclude_defaults=True),
        "night": state.night.model_dump(mode="json", include={"settling_days", "refit_days"}),
        "load_options": state.load_source.model_dump(mode="json", exclude_defaults=True),
        "temperature_options": state.temperature_source.model_dump(mode="json", exclude_defaults=True),
        "updates": state.updates,
        "series": {name: _published_to_json(published) for name, published in state.published.items()},
        "cohorts": dict(state.cohorts),
        "waiting": _rows_to_json(state.waiting, "load"),
        "waiting_intervals": {name: _to_lists(columns) for name, columns in state.waiting_intervals.items()},
        "temperature": _rows_to_json(state.temperature, "temperature"),
    }


def from_json(data: Mapping[str, Any]) -> StreamState:
    try:
        if data["format"] <= _FORMAT:
            return StreamState(
                CleaningSettings.model_validate(data["settings"]),
                NightSettings.model_validate(data["night"]),
                LoadSource.model_validate(data.get("load_options", {"path": "load"})),
                TemperatureSource.model_validate(data.get("temperature_options", {"path": "temperature"})),
                int(data["updates"]),
                {name: _published_from_json(published) for name, published in data["series"].items()},
                dict(data["cohorts"]),
                _rows_from_json(data["waiting"], "load"),
                {name: _to_arrays(each, INTERVAL_TYPES) for name, each in data.get("waiting_intervals", {}).items()},
                _rows_from_json(data["temperature"], "temperature"),
            )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"This is not a state that Stream.state() returned ({error!r}).") from None
    raise InputError(f"The state has format {data['format']}, and this tsclean knows only {_FORMAT}. Upgrade tsclean.")


def _published_to_json(published: PublishedSeries) -> dict[str, Any]:
    return {
        "first_date": day_of(published.first).isoformat(),
        "days": _to_lists(published.days),
        "findings": [
            [day - published.first, variable, str(kind), str(action), _number(float(raw)), _number(float(value))]
            for (day, variable), (kind, action, raw, value) in published.logged.items()
        ],
        "model": deepcopy(published.model),
        "memory": _DIGESTS.dump_python(published.digests, mode="json"),
        "episodes": json.loads(episodes_to_json(published.episodes)),
        "unit": published.unit,
        "marks": published.marks and _to_lists(vars(published.marks)),
        "intervals": published.intervals and _to_lists(published.intervals),
    }


def _published_from_json(data: Mapping[str, Any]) -> PublishedSeries:
    first = day_number(date.fromisoformat(data["first_date"]))
    days = _to_arrays({"event": [False] * len(data["days"]["load"])} | data["days"], DAY_TYPES)  # format 1 has none
    logged = {
        (first + index, variable): LoggedFinding(kind, action, *np.array(values, float).tolist())
        for index, variable, kind, action, *values in data["findings"]
    }
    return PublishedSeries(
        first,
        days,
        logged,
        deepcopy(data["model"]),
        _DIGESTS.validate_python(data["memory"]),
        episodes_from_json(json.dumps(data.get("episodes", []))),
        data.get("unit"),
        SourceMarks.of(_to_arrays(data["marks"], _MARK_TYPES)) if data.get("marks") else None,
        _to_arrays(data["intervals"], INTERVAL_TYPES) if data.get("intervals") else None,
    )


def _rows_to_json(rows: Mapping[str, DailyRows], column: str) -> dict[str, Any]:
    """The days, the readings, and the source's marks if there are any."""
    return {
        name: [each.days.tolist(), _to_list(each.columns[column]), *([_to_lists(vars(marks))] if marks else [])]
        for name, each in rows.items()
        for marks in [marks_in(each.columns)]
    }


def _rows_from_json(data: Mapping[str, Any], column: str) -> dict[str, DailyRows]:
    return {
        name: DailyRows(
            np.array(days, np.int32),
            {column: np.array(values, float)} | (_to_arrays(marks[0], _MARK_TYPES) if marks else {}),
        )
        for name, (days, values, *marks) in data.items()
    }


def _to_lists(columns: Mapping[str, NDArray[Any]]) -> dict[str, list[Any]]:
    return {name: _to_list(values) for name, values in columns.items()}


def _to_list(values: NDArray[Any]) -> list[Any]:
    return list(map(_number, values.tolist()) if values.dtype.kind == "f" else values.tolist())


def _to_arrays(data: Mapping[str, Any], types: Mapping[str, type[np.generic]]) -> dict[str, NDArray[Any]]:
    columns = {name: np.array(data[name], kind) for name, kind in types.items()}
    if len({values.shape for values in columns.values()}) > 1:
        raise ValueError("its columns differ in length")
    return columns


def _number(value: float) -> float | str | None:
    """JSON has neither NaN nor infinity."""
    return value if isfinite(value) else None if isnan(value) else str(value)
