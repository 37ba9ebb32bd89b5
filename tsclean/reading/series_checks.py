"""Warnings about daily series that can be read but look wrong, collected over any number of shards."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.formatting import counted, listed, quoted
from tsclean.reading.parsing.readings import SHARED
from tsclean.reading.rows import counting

_MIN_DAYS = 60
"""A shorter series may be sparse by chance."""
_MAX_DAYS_PER_READING = 3


class _Extent(NamedTuple):
    """A series' first and last date with a value, and its number of values."""

    first: date
    last: date
    readings: int

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    def overlaps(self, other: "_Extent | None") -> bool:
        return other is not None and self.first <= other.last and other.first <= self.last


@dataclass
class SeriesChecks:
    """For a series in `stored`, the source may hold only a few late days, so its dates are not checked."""

    stored: Collection[str] = ()
    stations: Mapping[str, str] = field(default_factory=dict)
    total_days: int = 0
    without_temperature: dict[str, tuple[_Extent, _Extent | None]] = field(default_factory=dict)
    """The series whose station covers none of their dates, with the spans of both."""
    _blank: set[str] = field(default_factory=set)
    _sparse: dict[str, _Extent] = field(default_factory=dict)
    _regressor_matches: dict[str, bool] = field(default_factory=dict)

    def add(self, load: pa.Table, temperature: pa.Table, regressors: pa.Table, *, has_intervals: bool) -> None:
        """If the load `has_intervals`, a day without a value may have most of its readings."""
        spans = _spans(load, "load", every_row=has_intervals)
        self._blank.update(name for name, span in spans.items() if span is None and name not in self.stored)
        filled = {name: span for name, span in spans.items() if span}
        new = {name: span for name, span in filled.items() if name not in self.stored}
        self.total_days += sum(span.days for span in filled.values())
        weather = _spans(temperature, "temperature") if new else {}
        for name, span in new.items():
            if span.days > max(_MIN_DAYS, _MAX_DAYS_PER_READING * span.readings):
                self._sparse[name] = span
            if name in self.stations and (at := self.stations[name]) in weather and not span.overlaps(weather[at]):
                self.without_temperature[name] = span, weather[at]
        for regressor in regressors.column_names[2:] if new and not self.stored else ():
            own = _spans(regressors, regressor)
            matches = any(span.overlaps(own.get(name) or own.get(SHARED)) for name, span in new.items())
            self._regressor_matches[regressor] = matches or self._regressor_matches.get(regressor, False)

    def warnings(self) -> list[str]:
        """Their number does not grow with the number of series."""
        found = [f"There is no reading at all for {listed(sorted(self._blank))}."] if self._blank else []
        found += [
            f"{quoted(name)} has only {counted(span.readings, 'reading')} from {span.first} to {span.last}. "
            "Is a date mistyped, or is the series not daily?"
            for name, span in sorted(self._sparse.items())[:3]
        ]
        if names := sorted(self.without_temperature):
            load, weather = self.without_temperature[names[0]]
            found.append(
                f"The temperature covers none of the dates of {listed(names, 4)}, and is not used. The load runs from "
                f"{load.first} to {load.last}, and the temperature "
                + (f"from {weather.first} to {weather.last}." if weather else "is blank.")
            )
        unmatched = [name for name, matches in self._regressor_matches.items() if not matches]
        return found + [
            f"The regressor {quoted(name)} matches none of the load's series and dates." for name in unmatched
        ]


def _spans(table: pa.Table, quantity: str, *, every_row: bool = False) -> dict[str, _Extent | None]:
    """The span of each series in the table, or None if all its values are null."""
    if not len(table):
        return {}
    runs = pc.run_end_encode(table["series_id"].combine_chunks())
    read = np.full(len(table), True) if every_row else ~np.isnan(table[quantity].to_numpy())
    if "span" in table.column_names:  # a total stands for all its days
        spans_to = table["span"].fill_null(0).to_numpy().astype(np.int64)
        read[np.arange(len(table)).repeat(spans_to) - counting(spans_to)] = True
    rows = np.flatnonzero(read)
    dates, ends = table["date"].to_numpy()[rows], np.searchsorted(rows, runs.run_ends.to_numpy()).tolist()
    spans: dict[str, _Extent | None] = dict.fromkeys(runs.values.to_pylist())
    for name, start, end in zip(spans, [0, *ends], ends, strict=False):
        if start < end:
            spans[name] = _Extent(dates[start].item(), dates[end - 1].item(), end - start)
    return spans
