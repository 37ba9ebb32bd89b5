"""Cleaned series as the three tables that users get."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from tsclean import tables
from tsclean.arrays import Mask
from tsclean.cleaning.series import QUALITIES, CleanedSeries
from tsclean.vocabulary import Action, Kind, Quality


class Tables(NamedTuple):
    cleaned: pa.Table
    audit: pa.Table
    series: pa.Table


def tabulate(results: Sequence[CleanedSeries], run_id: str) -> Tables:
    """Rows follow the order of `results`, then the date. NaN becomes null, and no day is provisional."""
    audit = [row for result in results for row in _audit_rows(result, run_id)]
    return Tables(_days(results), _table(audit, tables.AUDIT), _table(list(map(_series_row, results)), tables.SERIES))


def _days(results: Sequence[CleanedSeries]) -> pa.Table:
    if not results:
        return tables.CLEANED.empty_table()

    def joined(name: str) -> Any:
        return np.concatenate([getattr(result, name) for result in results])

    owner = np.repeat(np.arange(len(results)), [len(result.load) for result in results])
    columns = {name: joined(name) for name in ("load", "lower", "upper", "expected", "expected_margin", "temperature")}
    columns |= {
        "series_id": pa.array([result.readings.series_id for result in results]).take(owner),
        "date": np.concatenate([np.datetime64(r.readings.start, "D") + np.arange(len(r.load)) for r in results]),
        "raw_load": np.concatenate([result.readings.load for result in results]),
        "quality": pa.array(QUALITIES, pa.string()).take(joined("quality")),
        "provisional": np.zeros(len(owner), dtype=bool),
        "event": np.concatenate(list(map(_event_days, results))),
    }
    return _from_columns(columns, tables.CLEANED)


def _event_days(result: CleanedSeries) -> Mask:
    events = np.zeros(len(result.load), dtype=bool) if result.readings.events is None else result.readings.events.copy()
    events[[finding.index for finding in result.findings if finding.kind is Kind.EVENT]] = True
    return events


def _audit_rows(result: CleanedSeries, run_id: str) -> list[dict[str, Any]]:
    shared = {"series_id": result.readings.series_id, "run_id": run_id}
    return [
        vars(finding)
        | shared
        | {"date": result.readings.day(finding.index), "agreed_by": ", ".join(finding.agreed_by) or None}
        for finding in sorted(result.findings, key=lambda finding: (finding.index, finding.variable))
    ]


def _series_row(result: CleanedSeries) -> dict[str, Any]:
    actions = Counter(finding.action for finding in result.findings if finding.variable == "load")
    last_date = result.readings.day(len(result.load) - 1)
    return vars(result.fit) | {
        "series_id": result.readings.series_id,
        "outcome": result.outcome,
        "reason": result.reason or None,
        "method": result.readings.settings.method,
        "model": result.fit.description or None,
        "first_date": result.readings.start,
        "last_date": last_date,
        "days": len(result.load),
        "replaced": actions[Action.REPLACED],
        "filled": actions[Action.FILLED],
        "flagged": actions[Action.FLAGGED],
        "missing": int(np.sum(result.quality == QUALITIES.index(Quality.MISSING))),
        "unit": result.readings.unit,
        "open_episode": next((episode.id for episode in result.episodes if episode.is_open(last_date)), None),
    }


def _table(rows: list[dict[str, Any]], schema: pa.Schema) -> pa.Table:
    return _from_columns({name: [row[name] for row in rows] for name in schema.names}, schema)


def _from_columns(columns: dict[str, Any], schema: pa.Schema) -> pa.Table:
    return pa.table([pa.array(columns[f.name], f.type, from_pandas=True) for f in schema], schema=schema)
