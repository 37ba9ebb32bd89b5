"""Arrow tables as data frames over one list of series, and their rows matched by series, day and interval."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Floats, Integers, Mask, same
from tsclean.vocabulary import Action, Quality

BEGINNING = np.datetime64("0001-01-01", "s")
DAY_KEYS = 2**12
"""The keys of one day: more than it can have intervals."""
SERIES_KEYS = 2**36

_REPEATING_TEXT = ("quality", "kind", "action", "episode", "variable")


def series_of(*tables: pa.Table) -> pa.Array:
    return pc.unique(pa.concat_arrays([pc.unique(table["series_id"]).cast(pa.string()) for table in tables])).sort()


def as_frame(table: pa.Table, names: pa.Array) -> pd.DataFrame:
    """With a categorical `series_id` over `names`, and a `key` that orders the rows by series, day and `position`."""
    codes = pc.index_in(table["series_id"].cast(pa.string()), names).to_numpy()
    labels = [name for name in _REPEATING_TEXT if name in table.column_names]
    rest = table.drop_columns(["series_id", "date"])
    frame: pd.DataFrame = rest.to_pandas(categories=labels, ignore_metadata=True)
    frame["series_id"] = pd.Categorical.from_codes(codes, names.to_pylist())
    dates = table["date"].cast(pa.date32())
    frame["date"] = dates.cast(pa.timestamp("s")).to_numpy()
    first = BEGINNING.astype("datetime64[D]").astype(int)
    days = dates.cast(pa.int32()).fill_null(int(first)).to_numpy() - first
    frame["key"] = codes.astype(np.int64) * SERIES_KEYS + days.astype(np.int64) * DAY_KEYS + frame.get("position", 0)
    return frame


def places(frame: pd.DataFrame, other: pd.DataFrame) -> Integers:
    """For each row of `frame`, the number of the first row of `other` with its key, or -1."""
    keys, wanted = other["key"].to_numpy(), frame["key"].to_numpy()
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.argsort(keys, kind="stable")
    found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def lookup(frame: pd.DataFrame, other: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """For each row of `frame`, the `columns` of the row of `other` with its key: null if there is none."""
    rows = places(frame, other)
    return pd.DataFrame({name: other[name].array.take(rows, allow_fill=True) for name in columns}, frame.index)


def distance(values: pd.Series, right: pd.Series) -> Floats:
    """Zero if both are null, and infinite if one is."""
    these, those = values.to_numpy(np.float64), right.to_numpy(np.float64)
    distances, differing = np.zeros(len(these)), ~same(these, those)
    distances[differing] = np.nan_to_num(np.abs(these[differing] - those[differing]), nan=np.inf, posinf=np.inf)
    return distances


def is_mislabelled(rows: pd.DataFrame) -> Mask:
    quality = rows["quality"]
    true = (
        (quality.isin([Quality.ACTUAL, Quality.SUSPECT]) & (distance(rows["load"], rows["raw_load"]) == 0))
        | quality.isin([Quality.ESTIMATED, Quality.EDITED])
        | ((quality == Quality.MISSING) & rows["load"].isna())
    )
    return np.asarray(~true)


def is_change(findings: pd.DataFrame) -> pd.Series:
    return findings["action"].isin([Action.REPLACED, Action.FILLED])


def unaudited_change(rows: pd.DataFrame, finding: pd.DataFrame) -> Floats:
    """How far the load is from what the reading and its audit row give."""
    return distance(rows["load"], finding["value"].where(is_change(finding), rows["raw_load"]))
