"""A stream's state, and its form in JSON. Every number survives the trip bit for bit."""

from collections.abc import Mapping
from copy import deepcopy
from datetime import date
from math import isfinite, isnan
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from tsclean.config import NightSettings
from tsclean.errors import InputError
from tsclean.pipeline.daily import Rows, day_number, day_of
from tsclean.pipeline.standing import DAY_TYPES, Logged, Memory, Standing
from tsclean.settings import CleaningSettings

_FORMAT = 1
_MEMORY = TypeAdapter(Memory)


class StreamState(NamedTuple):
    settings: CleaningSettings
    night: NightSettings
    updates: int = 0
    standings: Mapping[str, Standing] = {}
    cohorts: Mapping[str, int] = {}
    waiting: Mapping[str, Rows] = {}
    """The readings of series whose cleaning failed."""
    temperature: Mapping[str, Rows] = {}
    """By station. It may run ahead of the load."""


def to_json(state: StreamState) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "settings": state.settings.model_dump(mode="json", exclude_defaults=True),
        "night": state.night.model_dump(mode="json", include={"settling_days", "refit_days"}),
        "updates": state.updates,
        "series": {name: _standing_to_json(standing) for name, standing in state.standings.items()},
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
                {name: _standing_from_json(standing) for name, standing in data["series"].items()},
                dict(data["cohorts"]),
                _rows_from_json(data["waiting"], "load"),
                _rows_from_json(data["temperature"], "temperature"),
            )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"This is not a state that Stream.state() returned ({error!r}).") from None
    raise InputError(f"The state has format {data['format']}, and this tsclean knows only {_FORMAT}. Upgrade tsclean.")


def _standing_to_json(standing: Standing) -> dict[str, Any]:
    return {
        "first_date": day_of(standing.first).isoformat(),
        "days": {name: list(map(_number, values.tolist())) for name, values in standing.days.items()},
        "findings": [
            [day - standing.first, variable, str(kind), str(action), _number(float(raw)), _number(float(value))]
            for (day, variable), (kind, action, raw, value) in standing.logged.items()
        ],
        "model": deepcopy(standing.model),
        "memory": _MEMORY.dump_python(standing.memory, mode="json"),
    }


def _standing_from_json(data: Mapping[str, Any]) -> Standing:
    first = day_number(date.fromisoformat(data["first_date"]))
    days = {name: np.array(data["days"][name], kind) for name, kind in DAY_TYPES.items()}
    if len({values.shape for values in days.values()}) > 1:
        raise ValueError("its columns differ in length")
    logged = {
        (first + index, variable): Logged(kind, action, *np.array(values, float).tolist())
        for index, variable, kind, action, *values in data["findings"]
    }
    return Standing(first, days, logged, deepcopy(data["model"]), _MEMORY.validate_python(data["memory"]))


def _rows_to_json(rows: Mapping[str, Rows], column: str) -> dict[str, Any]:
    return {
        name: [each.days.tolist(), list(map(_number, each.columns[column].tolist()))] for name, each in rows.items()
    }


def _rows_from_json(data: Mapping[str, Any], column: str) -> dict[str, Rows]:
    return {
        name: Rows(np.array(days, np.int32), {column: np.array(values, float)}) for name, (days, values) in data.items()
    }


def _number(value: float) -> float | str | None:
    """JSON has neither NaN nor infinity."""
    return value if isfinite(value) else None if isnan(value) else str(value)
