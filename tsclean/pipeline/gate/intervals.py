"""The tables on which the gate checks readings shorter than a day."""

import numpy as np
import pandas as pd
import pyarrow as pa

from tsclean import tables
from tsclean.pipeline.gate import frames
from tsclean.pipeline.gate.checks import Table
from tsclean.pipeline.gate.frames import as_frame, distance, lookup

_ROUNDING = 1e-8
"""A sum may differ from its day by this share of its terms' sizes: ten times what cleaning takes for equal."""


def gather_interval_evidence(
    readings: pa.Table, intervals: pa.Table, audit: pa.Table, cleaned: pa.Table
) -> dict[Table, pd.DataFrame]:
    """`readings` (of the source) and `intervals` (to publish) have a row per interval, in time order within each day.

    `audit` is the intervals' log, oldest row first, and `cleaned` holds the days to publish.
    """
    names = frames.series_of(readings, intervals, audit, cleaned)
    rows = as_frame(intervals.select([*tables.KEY, "load", "raw_load", "quality"]), names)
    source = as_frame(readings.select([*tables.KEY, "load"]), names)
    days = _sums(rows, as_frame(cleaned.select([*tables.KEY, "load"]), names))
    # A day that is not written again keeps its stored intervals, and so does a reading that the source has lost.
    source = _by_position(source[frames.places(source, days) >= 0]).dropna(subset="load", ignore_index=True)
    rows = _by_position(rows)
    findings = as_frame(audit.select([*tables.KEY, "position", "action", "value"]), names)
    finding = lookup(rows, findings.drop_duplicates("key", keep="last"), ["action", "value"])
    return {
        "interval_days": days,
        "interval_input": source.assign(
            raw_error=distance(source["load"], lookup(source, rows, ["raw_load"])["raw_load"])
        ),
        "intervals": rows.assign(
            mislabelled=frames.is_mislabelled(rows), unaudited_change=frames.unaudited_change(rows, finding)
        ),
    }


def _by_position(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(key=rows["key"] + rows.groupby("key").cumcount())


def _sums(intervals: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """A row for each day that has intervals. A sum is null if one of its terms is."""
    _, first, day = np.unique(intervals["key"], return_index=True, return_inverse=True)
    days = intervals.iloc[first][[*tables.KEY, "key"]].reset_index(drop=True)
    total, size = (np.bincount(day, terms) for terms in (intervals["load"], intervals["load"].abs()))
    error = distance(pd.Series(total, dtype=float), lookup(days, published, ["load"])["load"])
    return days.assign(sum_error=np.where(np.isfinite(error) & (error <= _ROUNDING * size), 0, error))
