"""pandas objects, so that they are read by the same rules as files."""

from collections import Counter

import pandas as pd
import pyarrow as pa

from tsclean.errors import InputError
from tsclean.formatting import listed
from tsclean.reading.columns import aliases
from tsclean.reading.formats.raw_table import RawTable, column_of, column_type_errors, unique_names

Frame = pd.DataFrame | pd.Series


def frame_table(frame: Frame, name: str) -> RawTable:
    """The index becomes columns, unless it only counts the rows. `name` is that of the source's section."""
    if isinstance(frame, pd.Series):
        frame = _as_frame(frame, name)
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    if len(levels) == 1 and levels[0].name is None and pd.api.types.is_integer_dtype(levels[0]):
        levels = []
    columns = [(level.name, pd.Series(level)) for level in levels if level.name not in list(frame.columns)]
    columns += frame.items()
    labels = [label_text(label) for label, _ in columns]
    if repeated := [label for label, count in Counter(labels).items() if label and count > 1]:
        raise InputError(f"The {name} table has several columns called {listed(repeated)}. Rename or drop one.")
    with column_type_errors(f"The {name} table"):
        table = pa.table([_array(values) for _, values in columns], names=unique_names(labels))
    return RawTable.holding(f"the {name} table", table)


def _as_frame(values: pd.Series, section: str) -> pd.DataFrame:
    """A Series holds the section's quantity whatever it is called, and its name is that of the series."""
    name = label_text(values.name)
    if section == "regressors":
        return values.to_frame(name or "regressor")
    unit = aliases.load_unit(name) if section == "load" else aliases.temperature_unit(name)
    frame = values.to_frame(f"{section} [{unit}]" if unit else section)
    return frame.assign(series_id=name) if name and section == "load" and values.index.nlevels == 1 else frame


def label_text(label: object) -> str:
    if isinstance(label, tuple):
        return " ".join(str(part) for part in label if part != "")
    return "" if label is None else str(label)


def _array(values: pd.Series) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if isinstance(values.dtype, pd.SparseDtype):
        values = pd.Series(values.to_numpy())
    if values.dtype != object or pd.api.types.infer_dtype(values) in ("string", "decimal") or _only_dates(values):
        return pa.array(values, from_pandas=True)
    return column_of(values.where(values.notna(), None).tolist())


def _only_dates(values: pd.Series) -> bool:
    """Arrow would cut the time off a datetime that follows a date."""
    return {kind.__name__ for kind in set(map(type, values.dropna()))} == {"date"}
