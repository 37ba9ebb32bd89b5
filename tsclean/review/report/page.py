"""report.html: one file that opens offline, and stays small because it shows only the largest findings."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import timedelta
from types import MappingProxyType
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.review.findings import Findings
from tsclean.review.report.svg_chart import GRID, svg_chart
from tsclean.review.templating import base_style, render
from tsclean.tables import is_among
from tsclean.vocabulary import Action, Outcome

MAX_CHARTS = 12
MAX_ROWS = 100
_RECENT = timedelta(days=60)
_NONE: Mapping[str, str] = MappingProxyType({})


def charted_series(audit: pa.Table, series: pa.Table) -> list[str]:
    """The series that a report charts: alternately those whose energy changed most and those with most findings."""
    return _series_to_chart(Findings.of(_about_load(audit)), series)


def render_report(
    cleaned: pa.Table,
    audit: pa.Table,
    series: pa.Table,
    *,
    title: str,
    facts: Mapping[str, str] = _NONE,
    warnings: Sequence[str] = (),
    held_back: Mapping[str, str] = _NONE,
) -> str:
    """The page as text. `cleaned` needs to hold only the days of `charted_series`."""
    load = _about_load(audit)
    findings = Findings.of(load)
    groups, group_count = findings.ranked(np.ones(len(findings.key), dtype=bool), slice(0, MAX_ROWS))
    names = _series_to_chart(findings, series)
    days = cleaned.filter(is_among(cleaned, names))
    charts = [_chart(name, days, load, findings, series) for name in names]
    not_cleaned = series.filter(pc.field("outcome") != Outcome.CLEANED.value).sort_by("series_id")
    return render(
        "report.html",
        style=base_style(),
        title=title,
        facts=facts,
        warnings=warnings,
        held_back=sorted(held_back.items()),
        series_count=len(series),
        day_count=pc.sum(series["days"]).as_py() or 0,
        actions=Counter({row["values"]: row["counts"] for row in pc.value_counts(load["action"]).to_pylist()}),
        kinds=_by_kind(audit),
        groups=[(group, load["reason"][findings.row[group.worst]].as_py()) for group in groups],
        group_count=group_count,
        charts=[chart for chart in charts if chart["svg"]],
        not_cleaned=not_cleaned.slice(0, MAX_ROWS).to_pylist(),
        not_cleaned_count=len(not_cleaned),
        max_rows=MAX_ROWS,
        grid=GRID,
    )


def _about_load(audit: pa.Table) -> pa.Table:
    return audit.filter(pc.equal(audit["variable"], "load"))


def _series_to_chart(findings: Findings, series: pa.Table) -> list[str]:
    impact, days = np.bincount(findings.series, findings.impact), np.bincount(findings.series)
    # By energy alone, a few filled days of the largest series would crowd out a small one that is badly broken.
    alternating = np.column_stack([np.lexsort((-days, -impact)), np.lexsort((-impact, -days))])[:MAX_CHARTS].ravel()
    with_findings = findings.names.take(alternating).to_pylist()
    others = series["series_id"].sort()[: 2 * MAX_CHARTS].to_pylist()
    return list(dict.fromkeys(with_findings + others))[:MAX_CHARTS]


def _by_kind(audit: pa.Table) -> list[dict[str, Any]]:
    counts = audit.group_by(["variable", "kind"]).aggregate([("series_id", "count_distinct"), ([], "count_all")])
    order = [("variable", "ascending"), ("count_all", "descending"), ("kind", "ascending")]
    return list(counts.sort_by(order).to_pylist())


def _chart(name: str, cleaned: pa.Table, audit: pa.Table, findings: Findings, series: pa.Table) -> dict[str, Any]:
    days = cleaned.filter(pc.equal(cleaned["series_id"], name)).sort_by("date")
    own = np.flatnonzero(findings.series == findings.names.index(name).as_py())
    rows = audit.take(findings.row[own[np.argsort(-findings.impact[own], kind="stable")]])
    if len(days) and len(rows):
        # A night's findings are all recent, and would be lost at the edge of many years.
        last = days["date"][-1].as_py()
        if last - pc.min(rows["date"]).as_py() <= _RECENT:
            days = days.slice(max(0, len(days) - 3 * _RECENT.days))
        rows = rows.filter(pc.is_in(rows["date"], days["date"].combine_chunks()))
    actions = Counter(rows["action"].to_pylist())
    return {
        "name": name,
        "svg": svg_chart(days, rows.filter(pc.field("action") != Action.RESTORED.value)),
        "actions": [(action, actions[action]) for action in Action if actions[action]],
        "model": next(iter(series.filter(pc.equal(series["series_id"], name))["model"].to_pylist()), None),
    }
