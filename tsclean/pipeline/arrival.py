"""Lay what the sources hold tonight over what was published, and find the days that are open to a new verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tsclean.cleaning import Readings
from tsclean.cleaning.series import Mask
from tsclean.pipeline.batch import regressors_of
from tsclean.pipeline.daily import Rows, day_number, day_of, same, unless_empty
from tsclean.pipeline.standing import Days, Memory, Standing
from tsclean.settings import CleaningSettings
from tsclean.store.decisions import Choice, holds

Decision = Mapping[str, Any]


@dataclass(frozen=True)
class Delivery:
    """Rows of any age, by series and by station, and the decisions that stand."""

    load: Mapping[str, Rows]
    temperature: Mapping[str, Rows]
    regressors: Mapping[str, Rows]
    decisions: Mapping[str, pa.Table]


@dataclass(frozen=True)
class Arrival:
    """One series tonight. Every array covers its whole history."""

    readings: Readings
    standing: Standing
    before: Days
    decisions: Mapping[int, Decision]
    """Those in force, by the day's index."""
    memory: Memory

    @cached_property
    def first(self) -> int:
        return day_number(self.readings.start)

    @property
    def last(self) -> int:
        return self.first + len(self.readings.load) - 1

    @property
    def differs(self) -> bool:
        """Whether anything is new since the series was last published. Otherwise a night leaves it alone."""
        return self.memory.inputs_digest != self.standing.memory.inputs_digest

    @cached_property
    def known(self) -> Mask:
        """The days that have been published."""
        offset = np.arange(self.first, self.last + 1) - self.standing.first
        return (offset >= 0) & (offset < self.standing.length)

    @cached_property
    def corrected(self) -> Mask:
        return np.asarray(self.known & ~same(self.readings.load, self.before["raw_load"]))

    @cached_property
    def raw_temperature(self) -> NDArray[np.float64]:
        given = self.readings.temperature
        return np.full(len(self.readings.load), np.nan) if given is None else given

    @cached_property
    def temperature_corrected(self) -> Mask:
        return np.asarray(self.known & ~same(self.raw_temperature, self.before["raw_temperature"]))

    @cached_property
    def released(self) -> Mask:
        """The days whose decision was withdrawn, or was about a reading that has since changed."""
        released = np.zeros(len(self.readings.load), bool)
        lapsed = set(self.standing.memory.decided_days) - set(self.memory.decided_days)
        released[[day_number(day) - self.first for day in lapsed]] = True
        return released

    @cached_property
    def open(self) -> Mask:
        """The days on which the model may publish another load. All others have settled."""
        return np.asarray(~self.known | self.before["provisional"] | self.corrected | self.released)


def arrive(
    name: str, delivery: Delivery, standing: Standing, settings: CleaningSettings, station: str | None
) -> Arrival | None:
    """A day for which the source has no row keeps its stored reading. A series without any day gives None."""
    rows = delivery.load.get(name)
    ends = rows.days[:1].tolist() + rows.days[-1:].tolist() if rows else []
    ends += [standing.first, standing.first + standing.length - 1] if standing.length else []
    if not ends:
        return None
    span = first, length = min(ends), max(ends) - min(ends) + 1
    before = standing.over(*span)
    load = rows.on("load", *span, under=before["raw_load"]) if rows else before["raw_load"]
    temperature = before["raw_temperature"] if station == standing.memory.station else np.full(length, np.nan)
    if station is not None and station in delivery.temperature:
        temperature = delivery.temperature[station].on("temperature", *span, under=temperature)
    regressors = regressors_of(name, delivery.regressors, *span)
    readings = Readings(name, day_of(first), load, unless_empty(temperature), regressors, settings)
    decisions = _in_force(delivery.decisions.get(name), readings)
    memory = Memory(
        settings_text(settings),
        station,
        tuple(regressors),
        standing.memory.fitted_through,
        tuple(readings.day(index) for index in decisions),
        decisions_digest(delivery.decisions.get(name)),
    )
    told = [first, memory.settings, station, memory.decisions_digest, *regressors]
    digest = _digest(repr(told).encode(), load, temperature, *regressors.values())
    return Arrival(_informed(readings, decisions), standing, before, decisions, replace(memory, inputs_digest=digest))


def without_broken_days(rows: Rows, standing: Standing) -> Rows:
    """Leave out each null on a day that has a stored reading.

    Where days are sums of shorter readings, such a day has lost some of its rows, as when a partition vanishes.
    """
    read = standing.first + np.flatnonzero(~np.isnan(standing.days["raw_load"]))
    keep = ~(np.isnan(rows.columns["load"]) & np.isin(rows.days, read))
    return Rows(rows.days[keep], {"load": rows.columns["load"][keep]})


def vanished_days(rows: Rows | None, standing: Standing, night: date) -> NDArray[np.intp]:
    """The days up to `night` whose published reading no longer has a row in the source."""
    gone = ~np.isnan(standing.days["raw_load"][: max(day_number(night) - standing.first + 1, 0)])
    if rows:
        offset = rows.days - standing.first
        gone[offset[(offset >= 0) & (offset < len(gone))]] = False
    return np.flatnonzero(gone) + standing.first


def settings_text(settings: CleaningSettings) -> str:
    """Without the defaults, so that a setting added by a later version is no change."""
    return settings.model_dump_json(exclude_defaults=True)


def decisions_digest(decisions: pa.Table | None) -> str:
    return "" if decisions is None else _digest(" ".join(decisions["decision_id"].to_pylist()).encode())


def _digest(text: bytes, *arrays: NDArray[np.float64]) -> str:
    digest = blake2b(text, digest_size=16)
    for values in arrays:
        # NaN has many bit patterns, of which the store returns one.
        digest.update(np.where(np.isnan(values), np.nan, values).data)
    return digest.hexdigest()


def _in_force(decisions: pa.Table | None, readings: Readings) -> dict[int, Decision]:
    if decisions is None:
        return {}
    index = decisions["date"].cast(pa.int32()).to_numpy() - day_number(readings.start)
    inside = (index >= 0) & (index < len(readings.load))
    keep = (
        inside & holds(decisions, readings.load[np.where(inside, index, 0)]) & ~np.isinf(decisions["value"].to_numpy())
    )
    return dict(zip(index[keep].tolist(), decisions.filter(keep).to_pylist(), strict=True))


def _informed(readings: Readings, decisions: Mapping[int, Decision]) -> Readings:
    """Tell the model what people decided. A reading accepted as it is was unusual, so nothing is learnt from it."""
    if not decisions:
        return readings
    decided, events = np.full(len(readings.load), np.nan), np.zeros(len(readings.load), bool)
    for index, decision in decisions.items():
        if decision["value"] == readings.load[index] and decision["choice"] in (Choice.EVENT, Choice.ACCEPT):
            events[index] = True
        elif decision["value"] is not None:
            decided[index] = decision["value"]
    return replace(readings, decided=decided, events=events)
