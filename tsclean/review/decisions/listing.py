"""The decisions as people made them: one line each, however many series and days it covers."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.review.cache import StoreView
from tsclean.vocabulary import Choice

_SIGNATURE = ["run", "decision_id", "decided_at", "reviewer", "choice", "reason_code", "reason"]
_TOTALS = {
    "series": ("series_id", "count_distinct"),
    "series_id": ("series_id", "min"),
    "variable": ("variable", "min"),
    "first_date": ("date", "min"),
    "last_date": ("date", "max"),
    "days": ("date", "count"),
    "days_in_force": ("in_force", "sum"),
    "value": ("value", "max"),
    "factor": ("factor", "max"),
    "warning": ("warning", "min"),
}
_SEARCHED = ("series_id", "reviewer", "reason", "reason_code")


@dataclass(frozen=True)
class DecisionFilter:
    """A decision matches if any of its days does. `first` and `last` bound the days decided."""

    search: str = ""
    choice: str = ""
    reviewer: str = ""
    reason_code: str = ""
    first: date = date.min
    last: date = date.max


def decision_lines(view: StoreView, wanted: DecisionFilter) -> pa.Table:
    """A row per decision, newest first, with the columns of `_SIGNATURE` and `_TOTALS`."""
    rows = view.decisions
    matches = (pc.field("date") >= wanted.first) & (pc.field("date") <= wanted.last)
    for name in ("choice", "reviewer", "reason_code"):
        if getattr(wanted, name):
            matches &= pc.field(name) == getattr(wanted, name)
    for word in wanted.search.split():
        in_any = pc.scalar(False)
        for name in _SEARCHED:
            in_any |= pc.match_substring(pc.coalesce(pc.field(name), ""), word, ignore_case=True)
        matches &= in_any
    chosen = pc.is_in(rows["run"], pc.unique(rows.filter(matches)["run"]))
    return _totals(_with_force(rows).filter(chosen), _SIGNATURE).sort_by([("run", "descending")])


def lines_by_series(view: StoreView, decision_id: str) -> pa.Table:
    """A row like those of `decision_lines` for each series of one decision."""
    rows = _with_force(view.decisions).filter(pc.field("decision_id") == decision_id)
    rows = rows.append_column("part", rows["series_id"])
    return _totals(rows, [*_SIGNATURE, "part"]).sort_by("series_id")


def _with_force(rows: pa.Table) -> pa.Table:
    """Add `in_force`, which is 1 for the latest row of a day unless it is a withdrawal, and `factor`."""
    days = rows.select(["series_id", "date", "variable", "run"]).append_column("row", pa.array(np.arange(len(rows))))
    latest = days.group_by(["series_id", "date", "variable"]).aggregate([("row", "max")])["row_max"].to_numpy()
    in_force = np.zeros(len(rows), np.int64)
    in_force[latest] = pc.not_equal(rows["choice"], Choice.WITHDRAW.value).to_numpy()[latest]
    scaled = pc.and_(pc.equal(rows["choice"], Choice.FACTOR.value), pc.not_equal(rows["raw_load"], 0))
    factor = pc.divide(rows["value"], pc.if_else(scaled, rows["raw_load"], None))
    return rows.append_column("in_force", pa.array(in_force)).append_column("factor", factor)


def _totals(rows: pa.Table, by: list[str]) -> pa.Table:
    totals = rows.group_by(by).aggregate(list(_TOTALS.values()))
    named = {name: totals["_".join(source)] for name, source in _TOTALS.items()}
    return pa.table({name: totals[name] for name in _SIGNATURE} | named)
