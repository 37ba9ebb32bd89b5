"""What static/chart.js draws. It holds no user-supplied text, because Plotly reads markup in labels."""

from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.review import words
from tsclean.review.cache import StoreView
from tsclean.review.findings import FindingGroup, floats
from tsclean.store.decisions import Choice
from tsclean.vocabulary import Action

_COLUMNS = ("load", "raw_load", "expected", "expected_margin", "temperature")
_ESTIMATING = (Action.REPLACED, Action.FILLED)


def chart(
    view: StoreView, series_id: str, focus: tuple[date, FindingGroup | None] | None = None
) -> dict[str, Any] | None:
    """Arrays with an entry a day, and marks keyed by position. None for a series without days."""
    days, own = view.published.snapshot.cleaned([series_id]), view.of_series(series_id)
    if not len(days):
        return None
    start = days["date"][0].as_py()
    marks: dict[int, dict[str, str]] = {}
    for group in own.queue.all_groups():
        mark = {"kind": words.kind(group.kind), "action": group.action}
        if group.action != Action.RESTORED:
            marks |= dict.fromkeys(range((group.first - start).days, (group.last - start).days + 1), mark)
    about_temperature = own.audit.filter(pc.field("variable") == "temperature").to_pylist()
    actions = {row["date"]: row["action"] for row in about_temperature}
    decided = own.active.filter(pc.not_equal(own.active["choice"], Choice.WITHDRAW.value))
    drawn = {name: _finite(days[name]) for name in _COLUMNS} | {
        "date": days["date"].cast(pa.string()).to_pylist(),
        "has_temperature": days["temperature"].null_count < len(days),
        "marks": marks,
        "temperature_estimates": [(day - start).days for day, action in actions.items() if action in _ESTIMATING],
        "decided": {(row["date"] - start).days: row["value"] for row in decided.to_pylist()},
    }
    if focus is None:
        return drawn
    day, around = focus
    first, last = (around.first, around.last) if around else (day, day)
    return drawn | {"focus": {"day": (day - start).days, "first": (first - start).days, "last": (last - start).days}}


def _finite(column: pa.ChunkedArray) -> list[float | None]:
    values = floats(column)
    return list(pa.array(values, mask=~np.isfinite(values)).to_pylist())
