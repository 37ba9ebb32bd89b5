"""The tables that the expectations run on: a batch's input and output, joined by series and date.

An expectation sees one table, and skips nulls. So whatever compares two rows or tables becomes a column here, and each
such column is zero where all is well.
"""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsclean.config import GateSettings
from tsclean.pipeline.gate import frames
from tsclean.pipeline.gate.checks import Table
from tsclean.pipeline.gate.frames import BEGINNING, as_frame, distance, is_change, lookup
from tsclean.pipeline.gate.plausibility import implausible_by
from tsclean.vocabulary import Kind, Quality

LEAST_DAYS = 150
"""A shorter stretch counts as this long in `estimated_share`, so that one outage of two months is no mass rewrite."""

MEASURED = (Kind.DECLARED_CHANGE, Kind.PARTIAL_DAY, Kind.MULTI_DAY_READ)
"""Such a day's load rests on what the source measured, and on no model of the day. It counts as a sound reading."""
_UNDONE = (
    Kind.UNIT_SLIP, Kind.SIGN_SLIP, Kind.MULTIPLIER, Kind.CONSTANT_OFFSET, Kind.SWAP, Kind.TRANSFER, Kind.DATE_SHIFT,
    Kind.DRIFT, Kind.BAD_DELIVERY,
)  # fmt: skip
"""Such a day's load is computed from readings, which may go on for months."""
_AUDIT_COLUMNS = ["series_id", "date", "raw_value", "value", "kind", "action", "episode"]


def gather_evidence(
    readings: pa.Table, cleaned: pa.Table, audit: pa.Table, since: Mapping[str, date | None], settings: GateSettings
) -> dict[Table, pd.DataFrame]:
    """Every table has a plain range index and a categorical `series_id` over the same series."""
    names = frames.series_of(readings, cleaned, audit)
    starts = np.array([since.get(name) or BEGINNING for name in names.to_pylist()], dtype=BEGINNING.dtype)
    source, context = _split(as_frame(readings, names), starts)
    audit = audit.filter(pc.equal(audit["variable"], "load"))
    unexplained = pc.equal(pc.utf8_trim_whitespace(audit["reason"].fill_null("")), "")
    findings, _ = _split(
        as_frame(audit.select(_AUDIT_COLUMNS).append_column("unexplained", unexplained), names), starts
    )
    findings = findings.drop_duplicates("key", keep="last", ignore_index=True)
    days = as_frame(cleaned, names)

    finding = lookup(days, findings, ["action", "kind", "value", "episode"])
    estimated = (days["quality"] == Quality.ESTIMATED) & ~finding["kind"].isin([Kind.DECISION, *MEASURED])
    sound = days[["series_id"]].assign(load=_sound_load(days, finding))
    tested = _tested_load(days[estimated], finding[estimated])
    if "changed" in days:
        tested = tested[days.pop("changed")[estimated]]
    output = days.assign(
        repeated=days["key"].duplicated(keep=False),
        days_skipped=_days_skipped(days),
        unexplained_null=~np.isfinite(days["load"]) & (days["quality"] != Quality.MISSING),
        raw_error=distance(days["raw_load"], lookup(days, source, ["load"])["load"]),
        mislabelled=frames.is_mislabelled(days),
        unaudited_change=frames.unaudited_change(days, finding),
        implausible_by=implausible_by(tested, sound, context, settings.max_estimate_ratio),
        outside_interval_by=np.maximum(np.fmax(days["lower"] - days["load"], days["load"] - days["upper"]), 0),
    )
    computed = is_change(finding) & finding["kind"].isin([Kind.LEVEL_SHIFT, *_UNDONE])
    return {
        "input": source.assign(undated=source["date"].isna(), repeated=source["key"].duplicated(keep=False)),
        "output": output,
        "findings": findings.assign(false_claim=_false_claims(findings, days)),
        "series": _summary(days, source, estimated & ~computed),
    }


def _split(frame: pd.DataFrame, starts: NDArray[np.datetime64]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows from each series' start on, and the context before it."""
    earlier = frame["date"].to_numpy() < starts[frame["series_id"].cat.codes]
    return frame[~earlier].reset_index(drop=True), frame[earlier]


def _sound_load(days: pd.DataFrame, finding: pd.DataFrame) -> pd.Series:
    """The readings that were kept or restated, and the load of `MEASURED` days.

    An undone episode that covers a series' first day counts too. The readings from before it, against which its days
    were first checked, may lie too far back for the gate to see.
    """
    sound = days["raw_load"].where(~is_change(finding) | (finding["kind"] == Kind.LEVEL_SHIFT))
    trusted = finding["kind"].isin(MEASURED)
    undone = finding["kind"].isin(_UNDONE) & finding["episode"].notna()
    if undone.any():
        keys, series = days["key"].groupby(days["series_id"], observed=True), days["series_id"].cat.codes.astype(int)
        episodes = series * len(finding["episode"].cat.categories) + finding["episode"].cat.codes
        trusted |= undone & episodes.isin(episodes[undone & (days["key"] == keys.transform("min"))])
    return sound.mask(trusted, days["load"])


def _tested_load(estimates: pd.DataFrame, finding: pd.DataFrame) -> pd.DataFrame:
    """An undone episode is tested by its median, since its days keep what really happened, such as a shutdown."""
    episode = finding["episode"].where(finding["kind"].isin(_UNDONE))
    if episode.isna().all():
        return estimates
    medians = estimates["load"].groupby([estimates["series_id"], episode], observed=True).transform("median")
    return estimates.assign(load=medians.fillna(estimates["load"]))


def _days_skipped(days: pd.DataFrame) -> NDArray[np.float64]:
    """How many days are absent before each one. A row without a date is infinitely far from its neighbours."""
    order = np.argsort(days["key"].to_numpy(), kind="stable")
    keys, skipped = days["key"].to_numpy()[order], np.zeros(len(days))
    same_series = np.diff(keys // frames.SERIES_KEYS) == 0
    skipped[order[1:]] = np.where(same_series, np.diff(keys) // frames.DAY_KEYS - 1, 0).clip(0)
    return np.where(days["date"].isna(), np.inf, skipped)


def _false_claims(findings: pd.DataFrame, days: pd.DataFrame) -> pd.Series:
    day = lookup(findings, days, ["load", "raw_load"])
    happened = (
        (distance(findings["raw_value"], day["raw_load"]) == 0)
        & (distance(findings["value"], day["load"]) == 0)
        & (distance(day["load"], day["raw_load"]) > 0)
    )
    return pd.Series(is_change(findings) & ~happened)


def _summary(days: pd.DataFrame, source: pd.DataFrame, estimated: pd.Series) -> pd.DataFrame:
    def count(frame: pd.DataFrame, rows: pd.Series | slice) -> NDArray[np.intp]:
        series = frame["series_id"].cat
        return np.bincount(series.codes[rows], minlength=len(series.categories))

    load = days["load"].groupby(days["series_id"], observed=False)
    summary = pd.DataFrame({"min_load": load.min(), "mean_load": load.mean(), "max_load": load.max()})
    lengths, estimates = count(days, slice(None)), count(days, estimated)
    left_out = source["load"].notna() & (source["date"].isna() | (frames.places(source, days) < 0))
    return summary.assign(
        days=lengths,
        estimated_days=estimates,
        missing_days=count(days, days["load"].isna()),
        estimated_share=estimates / lengths.clip(LEAST_DAYS),
        readings_left_out=count(source, left_out),
    ).reset_index()
