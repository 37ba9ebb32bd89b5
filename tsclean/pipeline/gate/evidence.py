"""The tables that the expectations run on: a batch's input and output, joined by series and date.

An expectation sees one table, and skips nulls. So whatever compares two tables becomes a column here, and each such
column is zero where all is well. They are all int64 or float64: other types are compared row by row in Python.
"""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsclean.arrays import Integers
from tsclean.config import GateSettings
from tsclean.pipeline.gate.checks import Table
from tsclean.pipeline.gate.plausibility import implausible_by
from tsclean.vocabulary import Action, Kind, Quality

LEAST_DAYS = 150
"""A shorter stretch counts as this long in `estimated_share`, so that one outage of two months is no mass rewrite."""

_BEGINNING = np.datetime64("0001-01-01", "s")


def gather_evidence(
    readings: pa.Table, cleaned: pa.Table, audit: pa.Table, since: Mapping[str, date | None], settings: GateSettings
) -> dict[Table, pd.DataFrame]:
    """Every table has a plain range index and a categorical `series_id` over the same series."""
    ids = [pc.unique(table["series_id"]).cast(pa.string()) for table in (readings, cleaned, audit)]
    names = pc.unique(pa.concat_arrays(ids)).sort()
    starts = np.array([since.get(name) or _BEGINNING for name in names.to_pylist()], dtype=_BEGINNING.dtype)
    source, context = _split(_frame(readings, names), starts)
    columns = ["series_id", "date", "raw_value", "value", "kind", "action", "reason"]
    findings, _ = _split(_frame(audit.filter(pc.equal(audit["variable"], "load")).select(columns), names), starts)
    findings = findings.drop_duplicates(["series_id", "date"], keep="last", ignore_index=True)
    days = _frame(cleaned, names)

    finding = _lookup(days, findings, ["action", "kind", "value"])
    changed = finding["action"].isin([Action.REPLACED, Action.FILLED])
    restated = changed & (finding["kind"] == Kind.LEVEL_SHIFT)
    estimated = (days["quality"] == Quality.ESTIMATED) & (finding["kind"] != Kind.DECISION)
    sound = days["raw_load"].where(~changed | restated)
    output = days.assign(
        days_skipped=_days_skipped(days),
        unexplained_null=(~np.isfinite(days["load"]) & (days["quality"] != Quality.MISSING)).astype(int),
        raw_error=_distance(days["raw_load"], _lookup(days, source, ["load"])["load"]),
        mislabelled=(~_labelled_truly(days)).astype(int),
        unaudited_change=_distance(days["load"], finding["value"].where(changed, days["raw_load"])),
        implausible_by=implausible_by(days[estimated], days.assign(load=sound), context, settings.max_estimate_ratio),
        outside_interval_by=np.fmax(days["lower"] - days["load"], days["load"] - days["upper"]).clip(0),
    )
    reason = findings["reason"].mask(findings["reason"].astype("str").str.strip() == "")
    return {
        "input": source,
        "output": output,
        "findings": findings.assign(false_claim=_false_claims(findings, days), reason=reason),
        "series": _summary(days, source, estimated & ~restated),
    }


def _frame(table: pa.Table, names: pa.Array) -> pd.DataFrame:
    """Text becomes categorical where it repeats: Great Expectations hashes and copies each batch."""
    codes = pc.index_in(table["series_id"].cast(pa.string()), names).to_numpy()
    labels = [name for name in ("quality", "kind", "action") if name in table.column_names]
    rest = table.drop_columns(["series_id"])
    frame: pd.DataFrame = rest.to_pandas(date_as_object=False, categories=labels, ignore_metadata=True)
    frame["series_id"] = pd.Categorical.from_codes(codes, names.to_pylist())
    return frame.astype({"date": _BEGINNING.dtype})


def _split(frame: pd.DataFrame, starts: NDArray[np.datetime64]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows from each series' start on, and the context before it."""
    earlier = frame["date"] < starts[frame["series_id"].cat.codes]
    return frame[~earlier].reset_index(drop=True), frame[earlier]


def _keys(frame: pd.DataFrame) -> Integers:
    """One integer for a series and a day, in which consecutive days differ by one."""
    day = frame["date"].fillna(_BEGINNING).to_numpy("datetime64[D]") - _BEGINNING.astype("datetime64[D]")
    return np.asarray((frame["series_id"].cat.codes.to_numpy(np.int64) << 32) + day.astype(np.int64))


def _lookup(frame: pd.DataFrame, other: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """For each row of `frame`, the `columns` of the same day in `other`: null if it has none."""
    indexed = other[columns].set_axis(_keys(other))
    return indexed[~indexed.index.duplicated()].reindex(_keys(frame)).set_axis(frame.index)


def _distance(values: pd.Series, right: pd.Series) -> pd.Series:
    same = (values == right) | (values.isna() & right.isna())
    return (values - right).abs().fillna(np.inf).mask(same, 0.0)


def _days_skipped(days: pd.DataFrame) -> pd.Series:
    """How many days are absent before each one. A row without a date is infinitely far from its neighbours."""
    keys = pd.Series(_keys(days)).sort_values(kind="stable")
    same_series = (keys // 2**32).diff() == 0
    return (keys.diff() - 1).where(same_series, 0).clip(0).sort_index().mask(days["date"].isna(), np.inf)


def _labelled_truly(days: pd.DataFrame) -> pd.Series:
    quality = days["quality"]
    return (
        (quality.isin([Quality.ACTUAL, Quality.SUSPECT]) & (_distance(days["load"], days["raw_load"]) == 0))
        | quality.isin([Quality.ESTIMATED, Quality.EDITED])
        | ((quality == Quality.MISSING) & days["load"].isna())
    )


def _false_claims(findings: pd.DataFrame, days: pd.DataFrame) -> pd.Series:
    day = _lookup(findings, days, ["load", "raw_load"])
    happened = (
        (_distance(findings["raw_value"], day["raw_load"]) == 0)
        & (_distance(findings["value"], day["load"]) == 0)
        & (_distance(day["load"], day["raw_load"]) > 0)
    )
    return (findings["action"].isin([Action.REPLACED, Action.FILLED]) & ~happened).astype(int)


def _summary(days: pd.DataFrame, source: pd.DataFrame, estimated: pd.Series) -> pd.DataFrame:
    left_out = source["load"].notna() & _lookup(source, days, ["date"])["date"].isna()
    by_series = days.assign(estimated=estimated, missing=days["load"].isna()).groupby("series_id", observed=False)
    summary = by_series.agg(
        days=("load", "size"),
        estimated_days=("estimated", "sum"),
        missing_days=("missing", "sum"),
        min_load=("load", "min"),
        mean_load=("load", "mean"),
        max_load=("load", "max"),
    )
    return summary.assign(
        estimated_share=summary["estimated_days"] / summary["days"].clip(LEAST_DAYS),
        readings_left_out=left_out.groupby(source["series_id"], observed=False).sum(),
    ).reset_index()
