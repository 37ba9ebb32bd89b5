"""The decisions that are in force on a series, and how they reach the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import nan
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Floats, Mask
from tsclean.cleaning import Readings
from tsclean.pipeline.daily import day_number, unless_empty
from tsclean.store.decisions import holds
from tsclean.vocabulary import Choice

Decision = Mapping[str, Any]


@dataclass(frozen=True)
class ActiveDecisions:
    """By the day's index."""

    values: Mapping[int, Decision] = field(default_factory=dict)
    """Those that fix a day's load."""
    faults: Mapping[int, Decision] = field(default_factory=dict)
    """Those that have the model estimate a day's load."""
    temperature: Mapping[int, Decision] = field(default_factory=dict)

    @property
    def on_load(self) -> dict[int, Decision]:
        return {**self.values, **self.faults}


def active_decisions(
    latest: pa.Table | None, first: int, load: Floats, temperature: Floats, forgotten: Mask
) -> ActiveDecisions:
    """Those that were not withdrawn, and were made on the reading that their day still has."""
    if latest is None:
        return ActiveDecisions()
    index = latest["date"].cast(pa.int32()).to_numpy() - first
    inside = (index >= 0) & (index < len(load))
    index = np.where(inside, index, 0)
    on_temperature = pc.equal(latest["variable"], "temperature").to_numpy()
    estimate = pc.equal(latest["choice"], Choice.ESTIMATE.value).to_numpy()
    active = holds(latest, np.where(on_temperature, temperature[index], load[index]))
    active &= inside & ~forgotten[index] & ~np.isinf(latest["value"].to_numpy())

    def by_index(chosen: Mask) -> dict[int, Decision]:
        return dict(zip(index[active & chosen].tolist(), latest.filter(active & chosen).to_pylist(), strict=True))

    return ActiveDecisions(*map(by_index, (~on_temperature & ~estimate, ~on_temperature & estimate, on_temperature)))


def with_decisions(readings: Readings, decisions: ActiveDecisions) -> Readings:
    """Add the decisions to the model's input. A reading accepted unchanged was unusual, so it is not fitted."""
    length = len(readings.load)
    if decisions.values:
        decided, events = np.full(length, np.nan), np.zeros(length, bool)
        for index, decision in decisions.values.items():
            if decision["value"] == readings.load[index] and decision["choice"] in (Choice.EVENT, Choice.ACCEPT):
                events[index] = True
            else:
                decided[index] = number(decision, "value")
        readings = replace(readings, decided=decided, events=events)
    if decisions.faults:
        readings = replace(readings, faults=mask_of(decisions.faults, length))
    if decisions.temperature:
        temperature = np.full(length, np.nan) if readings.temperature is None else readings.temperature.copy()
        temperature[list(decisions.temperature)] = [number(each, "value") for each in decisions.temperature.values()]
        fixed = mask_of(decisions.temperature, length) & ~np.isnan(temperature)
        readings = replace(readings, temperature=unless_empty(temperature), temperature_decided=fixed)
    return readings


def number(decision: Decision, column: str) -> float:
    return nan if decision[column] is None else float(decision[column])


def mask_of(decisions: Mapping[int, Decision], length: int) -> Mask:
    mask = np.zeros(length, bool)
    mask[list(decisions)] = True
    return mask


def lapsed(then: tuple[Any, ...], now: tuple[Any, ...], first: int, length: int) -> Mask:
    """Of `length` days from `first`, those that had a decision and have none now."""
    days = np.zeros(length, bool)
    if then != now:
        days[[index for day in set(then) - set(now) if 0 <= (index := day_number(day) - first) < length]] = True
    return days
