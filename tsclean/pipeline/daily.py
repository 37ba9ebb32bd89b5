"""The rows of the reader's tables as arrays for each series, and a table as a DataFrame."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsclean.arrays import Floats, Integers
from tsclean.cleaning.series import MARK_COLUMNS, IntervalReadings, SourceMarks

_EPOCH = date(1970, 1, 1).toordinal()
_SHORTEST_MINUTES, _LONGEST_MINUTES = 5, 60
_LONGEST_WEATHER_GAP = 7 * 3600
"""Seconds. Temperature is interpolated between observations that are at most this far apart."""


def day_number(day: date) -> int:
    """Days since 1970, which is how Arrow counts them."""
    return day.toordinal() - _EPOCH


def day_of(number: int) -> date:
    return date.fromordinal(int(number) + _EPOCH)


@dataclass(frozen=True)
class DailyRows:
    """One series' rows in date order, perhaps with days left out. A null is NaN."""

    days: NDArray[np.int32]
    columns: Mapping[str, NDArray[Any]]

    def on(self, column: str, first: int, length: int, under: Floats | None = None) -> Floats:
        """A column over `length` days from `first`. A day without a row keeps its value in `under`, or is NaN."""
        values = np.full(length, np.nan) if under is None else under.copy()
        start, stop = np.searchsorted(self.days, [first, first + length])
        values[self.days[start:stop] - first] = self.columns[column][start:stop]
        return values

    def marks(self, first: int, length: int) -> SourceMarks | None:
        """What the source says about `length` days from `first`, if anything."""
        rows = slice(*np.searchsorted(self.days, [first, first + length]))
        found = SourceMarks.of(self.columns)
        return found and found[rows].placed(self.days[rows].astype(np.int64) - first, length)


def rows_by_series(table: pa.Table | None) -> dict[str, DailyRows]:
    """Split a table in which each series' rows lie together, in date order. The arrays are views, not copies."""
    if table is None:
        return {}
    days = table["date"].cast(pa.int32()).to_numpy()
    columns = {name: table[name].to_numpy() for name in table.column_names if name not in ("series_id", "date")}
    return {
        name: DailyRows(days[span], {column: values[span] for column, values in columns.items()})
        for name, span in spans_by_series(table).items()
    }


def intervals_by_series(
    load: pa.Table, temperature: pa.Table | None, stations: Mapping[str, str]
) -> dict[str, IntervalReadings]:
    """The reader's intervals of 5 to 60 minutes, each series' with the temperature of its station."""
    weather = tables_by_series(temperature) if temperature else {}
    aware = load.schema.field("timestamp").type.tz is not None
    return {
        name: IntervalReadings(
            minutes,
            rows["date"].cast(pa.int32()).to_numpy().astype(np.int64),
            _seconds(rows, on_clock=False),
            rows["load"].to_numpy(),
            (rows["timezone"][0].as_py() or "UTC") if aware else None,
            _temperature_of(rows, weather[stations[name]]) if stations.get(name) in weather else None,
            SourceMarks.of({each: rows[each].to_numpy() for each in MARK_COLUMNS if each in rows.column_names}),
        )
        for name, rows in tables_by_series(load).items()
        if _SHORTEST_MINUTES <= (minutes := rows["minutes"][0].as_py()) <= _LONGEST_MINUTES
    }


def _seconds(rows: pa.Table, *, on_clock: bool) -> Integers:
    if on_clock:
        days, minutes = (each.to_numpy().astype(np.int64) for each in (rows["date"].cast(pa.int32()), rows["minute"]))
        return np.asarray(86400 * days + 60 * minutes)
    return np.asarray(rows["timestamp"].cast(pa.int64()).to_numpy())


def _temperature_of(load: pa.Table, weather: pa.Table) -> Floats | None:
    """Interpolated to the middle of each interval. The times are those of the local clock unless both are in UTC."""
    if not len(weather := weather.filter(pc.is_valid(weather["temperature"]))):
        return None
    on_clock = any(rows.schema.field("timestamp").type.tz is None for rows in (load, weather))
    wanted, known = (_seconds(rows, on_clock=on_clock) + 30 * rows["minutes"][0].as_py() for rows in (load, weather))
    known, first = np.unique(known, return_index=True)
    before, after = np.searchsorted(known, wanted, "right") - 1, np.searchsorted(known, wanted)
    edges = np.r_[known, known[-1] + _LONGEST_WEATHER_GAP, known[0] - _LONGEST_WEATHER_GAP]
    covered = (edges[after] - edges[before] <= _LONGEST_WEATHER_GAP) & (edges[-1] < wanted) & (wanted < edges[-2])
    return unless_empty(np.where(covered, np.interp(wanted, known, weather["temperature"].to_numpy()[first]), np.nan))


def overlaid(earlier: Mapping[str, DailyRows], later: Mapping[str, DailyRows]) -> dict[str, DailyRows]:
    """The rows of both, in which a later row replaces an earlier one of the same series and day."""
    rows = {**earlier, **later}
    for name in earlier.keys() & later.keys():
        new, old = later[name], earlier[name]
        days, first = np.unique(np.append(new.days, old.days), return_index=True)
        keys = {**new.columns, **old.columns}
        rows[name] = DailyRows(days, {key: np.append(_column(new, key), _column(old, key))[first] for key in keys})
    return rows


def _column(rows: DailyRows, name: str) -> NDArray[Any]:
    """Only some tables have the source's marks."""
    return rows.columns.get(name, np.full(len(rows.days), None if name in ("mark", "marked") else np.nan))


def tables_by_series(table: pa.Table) -> dict[str, pa.Table]:
    return {name: table[span] for name, span in spans_by_series(table).items()}


def spans_by_series(table: pa.Table) -> dict[str, slice]:
    runs = pc.run_end_encode(table["series_id"].cast(pa.string()).combine_chunks())
    ends = runs.run_ends.to_pylist()
    return dict(zip(runs.values.to_pylist(), map(slice, [0, *ends], ends), strict=True))


def unless_empty(values: Floats) -> Floats | None:
    return None if np.isnan(values).all() else values


def as_frame(table: pa.Table) -> pd.DataFrame:
    """The table as the library returns it: with dates of pandas' usual type, so that they join with the user's own."""
    days = [pa.field(each.name, pa.timestamp("us")) if each.type == pa.date32() else each for each in table.schema]
    frame: pd.DataFrame = table.cast(pa.schema(days)).to_pandas()
    return frame
