"""Rows of a tidy daily table as arrays over consecutive days, or as a DataFrame."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsclean.arrays import Floats

_EPOCH = date(1970, 1, 1).toordinal()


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


def rows_by_series(table: pa.Table | None) -> dict[str, DailyRows]:
    """Split a table in which each series' rows lie together, in date order. The arrays are views, not copies."""
    if table is None:
        return {}
    days = table["date"].cast(pa.int32()).to_numpy()
    columns = {name: table[name].to_numpy() for name in table.column_names if name not in ("series_id", "date")}
    return {
        name: DailyRows(days[span], {column: values[span] for column, values in columns.items()})
        for name, span in _spans(table).items()
    }


def overlaid(earlier: Mapping[str, DailyRows], later: Mapping[str, DailyRows]) -> dict[str, DailyRows]:
    """The rows of both, in which a later row replaces an earlier one of the same series and day."""
    rows = {**earlier, **later}
    for name in earlier.keys() & later.keys():
        new, old = later[name], earlier[name]
        days, first = np.unique(np.append(new.days, old.days), return_index=True)
        rows[name] = DailyRows(
            days, {key: np.append(values, old.columns[key])[first] for key, values in new.columns.items()}
        )
    return rows


def tables_by_series(table: pa.Table) -> dict[str, pa.Table]:
    return {name: table[span] for name, span in _spans(table).items()}


def _spans(table: pa.Table) -> dict[str, slice]:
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
