"""What static/chart.js draws. It holds no user-supplied text, because Plotly reads markup in labels."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Floats
from tsclean.review import words
from tsclean.review.cache import StoreView
from tsclean.review.explain import DayExplanation
from tsclean.review.findings import ACTIONS, KINDS, floats, ordinals
from tsclean.review.queue.lines import Line
from tsclean.review.queue.reviewed import Filter
from tsclean.vocabulary import Action, Choice, Kind

MAX_CURVES = 5
_CONTEXT_DAYS = 21
_COLUMNS = ("load", "raw_load", "expected", "expected_margin", "temperature")


def chart(view: StoreView, series_id: str) -> dict[str, Any] | None:
    """Arrays with an entry a day, and marks keyed by position. None for a series without days."""
    own = view.of_series(series_id)
    days, found = own.rows.days, own.queue.findings
    if not len(days):
        return None
    places = {day: place for place, day in enumerate(ordinals(days["date"]).tolist())}
    marked = np.flatnonzero(own.queue.matching(Filter(status=None)) & (found.action != ACTIONS.index(Action.RESTORED)))
    with np.errstate(invalid="ignore"):
        departures = np.nan_to_num(found.raw_value[marked] - found.reference(marked))
    marks: dict[int, dict[str, str]] = {}
    estimates = []
    for position, departure in zip(marked, departures.tolist(), strict=True):
        if (place := places.get(int(found.ordinal[position]))) is None:
            continue
        if found.of_temperature[position]:
            estimates.append(place)
        else:
            marks[place] = {
                "kind": words.kind(KINDS[found.kind[position]], departure),
                "action": ACTIONS[found.action[position]],
            }
    decided = own.active.filter((pc.field("choice") != Choice.WITHDRAW.value) & (pc.field("variable") == "load"))
    return {name: _finite(floats(days[name])) for name in _COLUMNS} | {
        "date": days["date"].cast(pa.string()).to_pylist(),
        "has_temperature": days["temperature"].null_count < len(days),
        "marks": marks,
        "temperature_estimates": estimates,
        "decided": {
            place: days["load"][place].as_py() if row["choice"] == Choice.ESTIMATE else row["value"]
            for row in decided.to_pylist()
            if (place := places.get(row["date"].toordinal())) is not None
        },
    }


def day_charts(view: StoreView, explanation: DayExplanation, line: Line | None) -> dict[str, Any]:
    """The `chart` of a day's page, with the curves of other series, whose names are given beside it for the legends."""
    series_id, day = explanation.day["series_id"], explanation.day["date"]
    rows, drawn = view.of_series(series_id).rows, chart(view, series_id) or {}
    calendar = ordinals(rows.days["date"])
    focus = (day, line.first, line.last) if line else (day, day, day)
    middle, first, last = np.searchsorted(calendar, [each.toordinal() for each in focus]).tolist()
    context = max(_CONTEXT_DAYS, (last - first) // 3)
    start, stop = max(0, first - context), min(len(calendar), last + context + 1)

    def readings(name: str) -> Floats:
        days = rows.days if name == series_id else rows.related_days.filter(pc.field("series_id") == name)
        raw = floats(days["raw_load"].take(pc.index_in(rows.days["date"][start:stop], days["date"].combine_chunks())))
        return np.where(np.isfinite(raw), raw, np.nan)

    neighbours = [row["series_id"] for row in explanation.neighbours][:MAX_CURVES]
    drawn["focus"] = {"day": middle, "first": first, "last": last}
    if neighbours:
        curves = [
            _as_percent(readings(name), slice(first - start, last + 1 - start)) for name in (series_id, *neighbours)
        ]
        drawn["neighbours"] = {"start": start, "curves": [_finite(curve) for curve in curves]}
    if explanation.partners and explanation.episode:
        curves = [readings(name) for name in (series_id, *explanation.partners)]
        total = _finite(np.sum(curves, axis=0)) if explanation.episode.kind is Kind.TRANSFER else None
        drawn["partners"] = {"start": start, "curves": [_finite(c) for c in curves[: MAX_CURVES + 1]], "sum": total}
    if explanation.intervals:
        drawn["intervals"] = {
            "time": [f"{row['timestamp']:%H:%M}" for row in explanation.intervals],
            **{
                name: _finite(np.array([row[name] for row in explanation.intervals], float))
                for name in ("load", "raw_load")
            },
        }
    return {"chart": drawn, "drawn_neighbours": neighbours, "drawn_partners": explanation.partners[:MAX_CURVES]}


def _as_percent(readings: Floats, finding: slice) -> Floats:
    """Of their median size outside the finding, so that series of any size share an axis."""
    for sizes in (np.abs(np.delete(readings, finding)), np.abs(readings)):
        if (sizes > 0).any():
            with np.errstate(over="ignore"):
                return np.asarray(100 * (readings / np.median(sizes[sizes > 0])))
    return readings


def _finite(values: Floats) -> list[float | None]:
    return list(pa.array(values, mask=~np.isfinite(values)).to_pylist())
