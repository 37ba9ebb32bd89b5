"""A cleaning's summary as HTML. It takes the notebook's own fonts and colours, and whatever it prints is escaped."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from tsclean.formatting import counted
from tsclean.review.templating import render

_ROWS = 8


def summary_html(
    headline: str, series: pa.Table, audit: pa.Table, notes: Sequence[str], warnings: Sequence[str]
) -> str:
    """The series that were not cleaned or changed most, the largest changes of load, and how the input was read."""
    rows = sorted(series.to_pylist(), key=lambda row: (row["outcome"] == "cleaned", -row["replaced"] - row["filled"]))
    load = audit.filter(pc.field("variable") == "load")
    change = pc.abs(pc.subtract(load["value"], load["raw_value"]))
    ranked = load.take(pc.array_sort_indices(change, "descending"))
    # The days of an episode share one reason, so its largest change stands for them all.
    reasons = ranked.select(["series_id", "reason"]).append_column("rank", pa.array(range(len(ranked)), pa.int64()))
    firsts = reasons.group_by(["series_id", "reason"]).aggregate([("rank", "min")])["rank_min"].sort()
    largest = ranked.take(firsts[:_ROWS]).to_pylist()
    return render(
        "notebook.html",
        headline=headline,
        series=rows[:_ROWS],
        series_caption=_caption(len(rows[:_ROWS]), len(rows), "series"),
        audit=largest,
        audit_caption=_caption(len(largest), len(load), "row"),
        notes=notes,
        warnings=warnings,
    )


def _caption(shown: int, count: int, noun: str) -> str:
    return f"{f'{shown} of ' * (count > shown)}{counted(count, noun)}"
