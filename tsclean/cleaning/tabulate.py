"""Cleaned series as the tables that users get."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from tsclean import tables
from tsclean.arrays import Mask, same
from tsclean.cleaning.series import QUALITIES, Cause, CleanedIntervals, CleanedSeries, untouched_intervals
from tsclean.vocabulary import Action, Kind, Quality

_MICROSECONDS = 1_000_000


class Tables(NamedTuple):
    cleaned: pa.Table
    audit: pa.Table
    series: pa.Table


def tabulate(results: Sequence[CleanedSeries], run_id: str) -> Tables:
    """Rows follow the order of `results`, then the date. NaN becomes null, and no day is provisional."""
    return Tables(_days(results), audit_table(results, run_id), series_table(results))


def audit_table(results: Sequence[CleanedSeries], run_id: str) -> pa.Table:
    return _table([row for result in results for row in _audit_rows(result, run_id)], tables.AUDIT)


def series_table(results: Sequence[CleanedSeries]) -> pa.Table:
    return _table(list(map(_series_row, results)), tables.SERIES)


class IntervalTables(NamedTuple):
    intervals: pa.Table
    interval_audit: pa.Table


def tabulate_intervals(results: Sequence[CleanedSeries], run_id: str, zones: Collection[str | None]) -> IntervalTables:
    """Rows follow the order of `results`, then the time. `zones` are those of all series that share the tables."""
    cleaned = [
        (result.readings.series_id, result.intervals or untouched_intervals(result.readings.intervals))
        for result in results
        if result.readings.intervals
    ]
    values, audit = (tables.in_zones(schema, zones) for schema in (tables.INTERVALS, tables.INTERVAL_AUDIT))
    return IntervalTables(
        _stacked([_interval_values(*each) for each in cleaned], values),
        _stacked([interval_audit_columns(*each, run_id) for each in cleaned], audit),
    )


def interval_audit_columns(series_id: str, cleaned: CleanedIntervals, run_id: str) -> dict[str, Any]:
    """The audit rows of one series' intervals as columns, and each interval's `position` in its day."""
    readings, rows = cleaned.readings, np.flatnonzero(cleaned.cause >= 0)
    raw, value, day = readings.load[rows], cleaned.load[rows], readings.day[rows]
    changed = np.where(np.isnan(raw), Action.FILLED, Action.REPLACED)
    constants = {"series_id": series_id, "variable": "load", "agreed_by": None, "opinions": None, "run_id": run_id}
    columns = {name: pa.repeat(pa.scalar(text, pa.string()), len(rows)) for name, text in constants.items()}
    for each in fields(Cause):
        of_causes = [getattr(cause, each.name) for cause in cleaned.causes]
        column = pa.array(of_causes, tables.AUDIT.field(each.name).type, from_pandas=True)
        columns[each.name] = column.take(cleaned.cause[rows])
    return columns | {
        "date": day.astype("datetime64[D]"),
        "timestamp": readings.stamp[rows] * _MICROSECONDS,
        "position": rows - np.searchsorted(readings.day, day),
        "raw_value": raw,
        "value": value,
        "action": np.where(same(raw, value), Action.FLAGGED, changed),
    }


def _interval_values(series_id: str, cleaned: CleanedIntervals) -> dict[str, Any]:
    return vars(cleaned) | {
        "series_id": pa.repeat(series_id, len(cleaned.load)),
        "timestamp": cleaned.readings.stamp * _MICROSECONDS,
        "raw_load": cleaned.readings.load,
        "quality": pa.array(QUALITIES, pa.string()).take(cleaned.quality),
    }


def _stacked(parts: Sequence[dict[str, Any]], schema: pa.Schema) -> pa.Table:
    return pa.concat_tables([_from_columns(part, schema) for part in parts]) if parts else schema.empty_table()


def _days(results: Sequence[CleanedSeries]) -> pa.Table:
    if not results:
        return tables.CLEANED.empty_table()

    def joined(name: str) -> Any:
        return np.concatenate([getattr(result, name) for result in results])

    owner = np.repeat(np.arange(len(results)), [len(result.load) for result in results])
    columns = {name: joined(name) for name in ("load", "lower", "upper", "expected", "expected_margin", "temperature")}
    columns |= {
        "series_id": pa.array([result.readings.series_id for result in results]).take(owner),
        "date": np.concatenate(
            [np.datetime64(r.readings.start, "D") + np.arange(len(r.load)).astype("m8[D]") for r in results]
        ),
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
        "missing": int(np.count_nonzero(result.quality == QUALITIES.index(Quality.MISSING))),
        "unit": result.readings.unit,
        "open_episode": next((episode.id for episode in result.episodes if episode.is_open(last_date)), None),
    }


def _table(rows: list[dict[str, Any]], schema: pa.Schema) -> pa.Table:
    return _from_columns({name: [row[name] for row in rows] for name in schema.names}, schema)


def _from_columns(columns: dict[str, Any], schema: pa.Schema) -> pa.Table:
    return pa.table([pa.array(columns[f.name], f.type, from_pandas=True) for f in schema], schema=schema)
