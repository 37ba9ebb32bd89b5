"""A stream's state, and its form in JSON. Every number is restored bit for bit."""

from collections.abc import Mapping
from copy import deepcopy
from datetime import date
from math import isfinite, isnan
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from tsclean.config import NightSettings
from tsclean.errors import InputError
from tsclean.pipeline.daily import DailyRows, day_number, day_of
from tsclean.pipeline.incremental.state import DAY_TYPES, InputDigests, LoggedFinding, PublishedSeries
from tsclean.settings import CleaningSettings

_FORMAT = 1
_DIGESTS = TypeAdapter(InputDigests)


class StreamState(NamedTuple):
    settings: CleaningSettings
    night: NightSettings
    updates: int = 0
    published: Mapping[str, PublishedSeries] = {}
    cohorts: Mapping[str, int] = {}
    waiting: Mapping[str, DailyRows] = {}
    """The readings of series whose cleaning failed."""
    temperature: Mapping[str, DailyRows] = {}
    """By station. It may run ahead of the load."""


def to_json(state: StreamState) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "settings": state.settings.model_dump(mode="json", exclude_defaults=True),
        "night": state.night.model_dump(mode="json", include={"settling_days", "refit_days"}),
        "updates": state.updates,
        "series": {name: _published_to_json(published) for name, published in state.published.items()},
        "cohorts": dict(state.cohorts),
        "waiting": _rows_to_json(state.waiting, "load"),
        "temperature": _rows_to_json(state.temperature, "temperature"),
    }


def from_json(data: Mapping[str, Any]) -> StreamState:
    try:
        if data["format"] <= _FORMAT:
            return StreamState(
                CleaningSettings.model_validate(data["settings"]),
                NightSettings.model_validate(data["night"]),
                int(data["updates"]),
                {name: _published_from_json(published) for name, published in data["series"].items()},
                dict(data["cohorts"]),
                _rows_from_json(data["waiting"], "load"),
                _rows_from_json(data["temperature"], "temperature"),
            )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"This is not a state that Stream.state() returned ({error!r}).") from None
    raise InputError(f"The state has format {data['format']}, and this tsclean knows only {_FORMAT}. Upgrade tsclean.")


def _published_to_json(published: PublishedSeries) -> dict[str, Any]:
    return {
        "first_date": day_of(published.first).isoformat(),
        "days": {name: list(map(_number, values.tolist())) for name, values in published.days.items()},
        "findings": [
            [day - published.first, variable, str(kind), str(action), _number(float(raw)), _number(float(value))]
            for (day, variable), (kind, action, raw, value) in published.logged.items()
        ],
        "model": deepcopy(published.model),
        "memory": _DIGESTS.dump_python(published.digests, mode="json"),
    }


def _published_from_json(data: Mapping[str, Any]) -> PublishedSeries:
    first = day_number(date.fromisoformat(data["first_date"]))
    days = {name: np.array(data["days"][name], kind) for name, kind in DAY_TYPES.items()}
    if len({values.shape for values in days.values()}) > 1:
        raise ValueError("its columns differ in length")
    logged = {
        (first + index, variable): LoggedFinding(kind, action, *np.array(values, float).tolist())
        for index, variable, kind, action, *values in data["findings"]
    }
    return PublishedSeries(first, days, logged, deepcopy(data["model"]), _DIGESTS.validate_python(data["memory"]))


def _rows_to_json(rows: Mapping[str, DailyRows], column: str) -> dict[str, Any]:
    return {
        name: [each.days.tolist(), list(map(_number, each.columns[column].tolist()))] for name, each in rows.items()
    }


def _rows_from_json(data: Mapping[str, Any], column: str) -> dict[str, DailyRows]:
    return {
        name: DailyRows(np.array(days, np.int32), {column: np.array(values, float)})
        for name, (days, values) in data.items()
    }


def _number(value: float) -> float | str | None:
    """JSON has neither NaN nor infinity."""
    return value if isfinite(value) else None if isnan(value) else str(value)
