"""The cleaned load in the shape and the terms of the pandas object that was cleaned."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa

from tsclean.arrays import Floats, Integers
from tsclean.errors import InputError
from tsclean.formatting import counted, quoted
from tsclean.pipeline.daily import tables_by_series
from tsclean.reading.cells import LoadCells, LoadForm, SeriesCells, locate_cells
from tsclean.reading.formats.dataframe import Frame
from tsclean.reading.parsing.dates import DAY, HOUR
from tsclean.reading.resampling.timezones import to_instants

_ROUNDING = 1e-12
"""Power that is turned into energy and back differs from the reading by less than this share."""


def load_like(given: Frame, form: LoadForm, days: pa.Table, intervals: pa.Table) -> Frame:
    """`given` with the cleaned load in place of its readings, or as a Series if they are one column among others."""
    cells = locate_cells(given, form)
    readings = cells.readings.ravel()
    load = readings.copy()  # a cell stays as it is if it has no real date, or is of another quantity such as voltage
    own_intervals = tables_by_series(intervals) if len(intervals) else {}
    for name, own_days in tables_by_series(days).items():
        own = cells.series[name]
        if form.timing.step >= DAY:
            day = own.start // DAY - own_days["date"][0].value
            load[own.position] = _at(own_days["load"].to_numpy(), day)
        elif name in own_intervals:
            load[own.position] = _interval_load(own, readings[own.position], own_intervals[name], form, name)
        else:
            raise InputError(
                f"The readings of {quoted(name)} were only summed to days, because they are not of 5 to 60 minutes. "
                "Use the days in `cleaned`, or resample the readings first."
            )
    if lost := int(np.sum(np.isnan(load) & ~np.isnan(readings))):
        warnings.warn(
            f"The cleaned load is NaN in place of {counted(lost, 'reading')}: a register's first, a stray date, or a "
            "fault that could not be estimated. The audit log and the earlier warnings name them.",
            stacklevel=4,
        )
    return _shaped(given, cells, load.reshape(cells.readings.shape))


def _interval_load(cells: SeriesCells, readings: Floats, intervals: pa.Table, form: LoadForm, name: str) -> Floats:
    """A cell gets the energy of the cleaned intervals that it covers, or its share of one, or their mean power."""
    starts, energy = _instants(intervals["timestamp"], form.zone_of(name)), intervals["load"].to_numpy()
    step = int(np.diff(starts).min())
    first = np.searchsorted(starts, cells.start, "right") - 1
    first[cells.start >= starts[first] + step] = -1
    covered = np.maximum(cells.length // step, 1)
    load = np.zeros(len(first))
    for later in range(int(covered.max(initial=0))):
        load += np.where(later < covered, _at(energy, np.where(first < 0, -1, first + later)), 0)
    load /= covered * step
    load *= HOUR if form.timing.readings == "power" else cells.length / cells.parts
    if name in form.registers:
        return load
    is_part = (cells.length < step) | (cells.parts > 1)
    is_kept = _at(energy, first) == _at(intervals["raw_load"].to_numpy(), first)
    as_read = (is_part & is_kept & np.isfinite(readings)) | np.isclose(load, readings, rtol=_ROUNDING, atol=0)
    return np.where(as_read, readings, load)


def _instants(stamps: pa.ChunkedArray, zone: str | None) -> Integers:
    """Seconds since 1970 for stamps in time order, of which naive ones repeat when the clocks go back."""
    seconds: Integers = stamps.to_numpy().astype("datetime64[s]").astype(np.int64)
    if stamps.type.tz or zone is None:
        return seconds
    repeated = pd.Index(seconds).duplicated()
    return np.where(repeated, to_instants(seconds, zone, later=True), to_instants(seconds, zone))


def _at(values: Floats, positions: Integers) -> Floats:
    """NaN for a position outside the array."""
    return np.where((positions >= 0) & (positions < len(values)), values.take(positions, mode="clip"), np.nan)


def _shaped(given: Frame, cells: LoadCells, load: Floats) -> Frame:
    if isinstance(given, pd.Series):
        return pd.Series(load[:, 0], given.index, name=given.name)
    if load.shape[1] == 1 and (given.shape[1] > 1 or cells.columns != [0]):
        is_column = len(cells.columns) == 1 and cells.columns[0] >= 0
        return pd.Series(load[:, 0], given.index, name=given.columns[cells.columns[0]] if is_column else "load")
    cleaned = {position: load[:, n] for n, position in enumerate(cells.columns)}
    columns = {n: cleaned[n] if n in cleaned else given.iloc[:, n].array for n in range(given.shape[1])}
    return pd.DataFrame(columns, given.index).set_axis(given.columns, axis="columns")
