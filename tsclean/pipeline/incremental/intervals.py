"""Merge the source's intervals with the stored ones."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tsclean.arrays import Floats, Integers, Mask, same
from tsclean.cleaning.series import MARK_COLUMNS, IntervalReadings
from tsclean.pipeline.incremental.state import INTERVAL_TYPES, IntervalColumns, blank_columns, marks_in

VERDICT_COLUMNS = ("load", "quality", "lower", "upper", "kind")
_READ_COLUMNS = ("raw_load", *MARK_COLUMNS)
_MAX_INTERVALS_A_DAY = 2048


@dataclass(frozen=True)
class IntervalUpdate:
    """A series' merged intervals, each with its stored verdict if it has one. The masks are over days from `first`."""

    columns: IntervalColumns
    stored: IntervalColumns
    first: int
    corrected: Mask
    """The days whose stored readings or marks have changed."""
    unpublished: Mask
    """The days that have no stored intervals."""
    to_store: Mask
    """Those of both kinds, and the days whose temperature has changed."""
    given: Mask
    """The days that the source has intervals for."""
    patched: Mask
    """The days on which stored readings stand in for some that the source lacks."""

    def daily_load(self, summed: Floats, stored: Floats) -> Floats:
        """The reading of each day. `summed` are the reader's sums, which know nothing of the stored intervals."""
        sums = np.bincount(self.columns["day"] - self.first, self.columns["raw_load"], len(summed))
        load = np.where(self.patched, sums, summed)
        unchanged = self.given & ~self.corrected & (self.patched | np.isnan(load))
        return np.where(unchanged, stored, load)

    def readings(self, load: Floats) -> IntervalReadings | None:
        """The intervals since the meter last changed their length or time zone, or reported a whole day instead."""
        columns = self.columns
        other = (columns["minutes"] != columns["minutes"][-1]) | (columns["timezone"] != columns["timezone"][-1])
        whole_days = np.setdiff1d(self.first + np.flatnonzero(~np.isnan(load)), columns["day"])
        since = np.r_[columns["day"][other], whole_days, self.first - 1].max() + 1
        latest = rows_of(columns, slice(np.searchsorted(columns["day"], since), None))
        return readings_of(latest) if len(latest["day"]) else None

    def known_totals(self) -> list[tuple[int, int]]:
        """The first and last day of each run of intervals whose sum the source gives."""
        day, marks = self.columns["day"], marks_in(self.columns)
        return [(int(day[start]), int(day[stop - 1])) for start, stop, _ in marks.known_totals()] if marks else []


def merge_intervals(
    given: IntervalReadings | None, stored: IntervalColumns | None, first: int, length: int
) -> IntervalUpdate | None:
    """A day for which the source has no intervals keeps its stored ones."""
    if given is None and stored is None:
        return None
    stored = stored or blank_columns(INTERVAL_TYPES, 0)
    read = columns_of(given) if given else blank_columns(INTERVAL_TYPES, 0)
    old, found = matched(read, stored)
    new = with_stored(read, old)

    def days_with(intervals: Mask) -> Mask:
        return np.bincount(new["day"][intervals] - first, minlength=length) > 0

    unpublished = days_with(~np.isin(new["day"], stored["day"]))
    changed = days_with(~found | differing(new, old, _READ_COLUMNS))
    return IntervalUpdate(
        overlay(stored, new),
        stored,
        first,
        corrected=changed & ~unpublished,
        unpublished=unpublished,
        to_store=changed | days_with(differing(new, old, ["temperature"])),
        given=days_with(np.ones(len(found), bool)),
        patched=days_with(differing(new, read, ["raw_load"])),
    )


def with_stored(read: IntervalColumns, old: IntervalColumns) -> IntervalColumns:
    """The intervals with the verdicts of their matches, and with those readings of which the source says nothing."""
    lacking = np.isnan(read["raw_load"]) & ~read["mark"].astype(bool)
    marks = marks_in(read)
    for start, stop, _ in marks.known_totals() if marks else ():
        lacking[start:stop] = False
    columns = read | {name: np.where(lacking, old[name], read[name]) for name in _READ_COLUMNS}
    columns["temperature"] = np.where(np.isnan(read["temperature"]), old["temperature"], read["temperature"])
    return columns | {name: old[name] for name in VERDICT_COLUMNS}


def columns_of(readings: IntervalReadings) -> IntervalColumns:
    """The readings, without a verdict."""
    columns = blank_columns(INTERVAL_TYPES, len(readings.day))
    columns["minutes"][:], columns["timezone"][:] = readings.minutes, readings.timezone
    columns |= {"day": readings.day, "timestamp": readings.stamp, "raw_load": readings.load}
    if readings.temperature is not None:
        columns["temperature"] = readings.temperature
    return columns | (vars(readings.marks) if readings.marks else {})


def readings_of(columns: IntervalColumns) -> IntervalReadings:
    """Of intervals that share one length and time zone."""
    temperature = None if np.isnan(columns["temperature"]).all() else columns["temperature"]
    return IntervalReadings(
        int(columns["minutes"][0]), columns["day"], columns["timestamp"], columns["raw_load"], columns["timezone"][0],
        temperature, marks_in(columns),
    )  # fmt: skip


def rows_of(columns: IntervalColumns, rows: slice | Mask | Integers) -> IntervalColumns:
    return {name: values[rows] for name, values in columns.items()}


def overlay(earlier: IntervalColumns, later: IntervalColumns) -> IntervalColumns:
    """The days of both, in which a later day replaces an earlier one as a whole."""
    kept = ~np.isin(earlier["day"], later["day"])
    order = np.argsort(np.append(earlier["day"][kept], later["day"]), kind="stable")
    return {name: np.append(earlier[name][kept], later[name])[order] for name in INTERVAL_TYPES}


def matched(columns: IntervalColumns, others: IntervalColumns) -> tuple[IntervalColumns, Mask]:
    """For each interval, that of `others` with the same day, position, start and length, and whether there is one."""
    result = blank_columns(INTERVAL_TYPES, len(columns["day"]))
    _, here, there = np.intersect1d(_keys(columns), _keys(others), assume_unique=True, return_indices=True)
    alike = np.all([columns[name][here] == others[name][there] for name in ("timestamp", "minutes", "timezone")], 0)
    for name, values in result.items():
        values[here[alike]] = others[name][there[alike]]
    return result, result["minutes"] > 0


def differing(these: IntervalColumns, those: IntervalColumns, names: Iterable[str]) -> Mask:
    return np.asarray(np.any([~same(these[name], those[name]) for name in names], axis=0))


def positions(day: Integers) -> Integers:
    """Each interval's place in its day."""
    return np.asarray(np.arange(len(day)) - np.searchsorted(day, day))


def _keys(columns: IntervalColumns) -> Integers:
    return np.asarray(columns["day"] * _MAX_INTERVALS_A_DAY + positions(columns["day"]))
