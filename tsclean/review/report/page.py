"""report.html: one file that opens offline, and stays small because it shows only the largest findings."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from types import MappingProxyType
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.alerts import Alert
from tsclean.arrays import last_rows
from tsclean.review import words
from tsclean.review.findings import Findings, numbered, variable_keys
from tsclean.review.queue.lines import Line, Lines, Sort
from tsclean.review.queue.triage import Triage
from tsclean.review.report.svg_chart import GRID, svg_chart
from tsclean.review.templating import base_style, render
from tsclean.tables import conformed, is_among
from tsclean.vocabulary import Action, Method, Outcome

MAX_CHARTS = 12
MAX_ROWS = 100
_RECENT, _CHARTED = timedelta(days=60), timedelta(days=180)
_NONE: Mapping[str, str] = MappingProxyType({})


def charted_series(audit: pa.Table, series: pa.Table) -> list[str]:
    """The series that a report charts: alternately those whose energy changed most and those with most findings."""
    return _series_to_chart(_triage(_about_load(audit)), series)


def first_charted_day(audit: pa.Table) -> date | None:
    """No chart of a night's findings needs an earlier day."""
    first = pc.min(audit["date"]).as_py()
    return first and max(first, date.min + _CHARTED) - _CHARTED


def render_report(
    cleaned: pa.Table,
    audit: pa.Table,
    series: pa.Table,
    *,
    title: str,
    facts: Mapping[str, str] = _NONE,
    warnings: Sequence[str] = (),
    held_back: Mapping[str, str] = _NONE,
    alerts: Sequence[Alert] = (),
) -> str:
    """The page as text. `cleaned` needs to hold only the days of `charted_series`."""
    load = _about_load(audit)
    triage = _triage(load)
    count = len(triage.findings.key)
    lines = Lines(triage, np.ones(count, dtype=bool), np.zeros(count, np.int8))
    rows = load.take(last_rows(variable_keys(load, triage.names)))
    names = _series_to_chart(triage, series)
    days = cleaned.filter(is_among(cleaned, names))
    charts = [_chart(name, days, rows, triage, series) for name in names]
    not_cleaned = series.filter(pc.field("outcome") != Outcome.CLEANED.value).sort_by("series_id")
    return render(
        "report.html",
        style=base_style(),
        title=title,
        facts=facts,
        warnings=warnings,
        alerts=alerts,
        held_back=sorted(held_back.items()),
        series_count=len(series),
        day_count=pc.sum(series["days"]).as_py() or 0,
        actions=Counter({row["values"]: row["counts"] for row in pc.value_counts(load["action"]).to_pylist()}),
        kinds=_by_kind(audit),
        groups=[_described(line, rows) for line in lines.top(slice(0, MAX_ROWS), Sort.ENERGY)],
        group_count=len(lines),
        units=_units(series),
        charts=[chart for chart in charts if chart["svg"]],
        not_cleaned=not_cleaned.slice(0, MAX_ROWS).to_pylist(),
        not_cleaned_count=len(not_cleaned),
        max_rows=MAX_ROWS,
        grid=GRID,
    )


def _about_load(audit: pa.Table) -> pa.Table:
    return audit.filter(pc.equal(audit["variable"], "load"))


def _triage(audit: pa.Table) -> Triage:
    names = pc.unique(audit["series_id"]).sort()
    return Triage(Findings.none().with_audit(numbered(conformed(audit, tables.AUDIT), names)), names)


def _described(line: Line, rows: pa.Table) -> tuple[Line, str | None]:
    """The line and its reason. Without the expected load, only our own statistic tells a kept dip from a spike."""
    (row,) = rows.slice(line.worst, 1).to_pylist()
    if line.action == Action.FLAGGED and row["method"] == Method.AUTO:
        line = replace(line, name=words.kind(line.kind, row["statistic"] or 0))
    return line, row["reason"]


def _units(series: pa.Table) -> dict[str, str]:
    known = conformed(series, tables.SERIES).filter(pc.field("unit").is_valid())
    return dict(zip(known["series_id"].to_pylist(), known["unit"].to_pylist(), strict=True))


def _series_to_chart(triage: Triage, series: pa.Table) -> list[str]:
    findings = triage.findings
    impact = np.bincount(findings.series, findings.energy(np.arange(len(findings.key))))
    days = np.bincount(findings.series)
    # By energy alone, a few filled days of the largest series would crowd out a small one that is badly broken.
    alternating = np.column_stack([np.lexsort((-days, -impact)), np.lexsort((-impact, -days))])[:MAX_CHARTS].ravel()
    with_findings = triage.names.take(alternating).to_pylist()
    others = series["series_id"].sort()[: 2 * MAX_CHARTS].to_pylist()
    return list(dict.fromkeys(with_findings + others))[:MAX_CHARTS]


def _by_kind(audit: pa.Table) -> list[dict[str, Any]]:
    counts = audit.group_by(["variable", "kind"]).aggregate([("series_id", "count_distinct"), ([], "count_all")])
    order = [("variable", "ascending"), ("count_all", "descending"), ("kind", "ascending")]
    return list(counts.sort_by(order).to_pylist())


def _chart(name: str, cleaned: pa.Table, audit: pa.Table, triage: Triage, series: pa.Table) -> dict[str, Any]:
    """`audit` has a row for each of the findings."""
    days = cleaned.filter(pc.equal(cleaned["series_id"], name)).sort_by("date")
    own = np.flatnonzero(triage.findings.series == triage.names.index(name).as_py())
    rows = audit.take(own[np.argsort(-triage.findings.energy(own), kind="stable")])
    if len(days) and len(rows):
        # A night's findings are all recent, and would be lost at the edge of many years.
        last = days["date"][-1].as_py()
        if last - pc.min(rows["date"]).as_py() <= _RECENT:
            days = days.slice(max(0, len(days) - _CHARTED.days))
        rows = rows.filter(pc.is_in(rows["date"], days["date"].combine_chunks()))
    actions = Counter(rows["action"].to_pylist())
    return {
        "name": name,
        "svg": svg_chart(days, rows.filter(pc.field("action") != Action.RESTORED.value)),
        "actions": [(action, actions[action]) for action in Action if actions[action]],
        "model": next(iter(series.filter(pc.equal(series["series_id"], name))["model"].to_pylist()), None),
    }
