"""Revisions as the tables that the gate inspects and the store receives."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from math import isnan
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsclean import tables
from tsclean.arrays import Integers
from tsclean.cleaning import QUALITIES, CleanedSeries
from tsclean.cleaning.series import MARK_COLUMNS, CleanedIntervals
from tsclean.cleaning.tabulate import audit_table, interval_audit_columns, series_table
from tsclean.episode import episodes_to_json
from tsclean.pipeline.daily import day_of
from tsclean.pipeline.incremental.append import AppendedDays
from tsclean.pipeline.incremental.intervals import rows_of
from tsclean.pipeline.incremental.revise import Revision
from tsclean.pipeline.incremental.state import DAY_TYPES, ESTIMATED, GATE_DAYS
from tsclean.store.intervals import INTERVAL_ROWS, MICROSECONDS, packed
from tsclean.store.schemas import HISTORY, INTERVAL_AUDIT
from tsclean.vocabulary import Action, Kind, Outcome

_DAYS = pa.schema(
    [
        *tables.CLEANED,
        *(HISTORY.schema.field(name) for name in ("raw_temperature", *MARK_COLUMNS)),
        ("changed", pa.bool_()),
    ]
)
_QUALITIES = pa.array(QUALITIES, pa.string())
_NO_AUDIT = tables.AUDIT.empty_table()
_INTERVAL_AUDIT = pa.schema(field for field in INTERVAL_AUDIT.schema if field.name not in ("series_key", "run"))


class Staged(NamedTuple):
    days: pa.Table
    """An unbroken stretch of each series: the columns of the history, and whether the day `changed`."""
    audit: pa.Table
    series: list[dict[str, Any]]
    since: list[date]
    """The first day of each stretch."""


def stage(revisions: Sequence[Revision], run_id: str) -> Staged:
    results = list(map(_new_findings, revisions))
    audit, series = audit_table(results, run_id), series_table(results)
    rows = [row | _whole_history(each) for row, each in zip(series.to_pylist(), revisions, strict=True)]
    since = [each.update.readings.day(stretch_start(each)) for each in revisions]
    return Staged(_stacked(revisions, list(map(_stretch, revisions)), _DAYS), audit, rows, since)


def stage_readings(revisions: Sequence[Revision]) -> pa.Table:
    """What was read, for the gate to compare with: the stretch to publish, and the days before it."""
    parts = [
        {"date": np.arange(update.first + start, update.last + 1), "load": update.readings.load[start:]}
        for each in revisions
        for update, start in [(each.update, max(stretch_start(each) - _days_of_context(each), 0))]
    ]
    return _stacked(revisions, parts, pa.schema(map(_DAYS.field, [*tables.KEY, "load"])))


def stage_appended(appended: AppendedDays, least_days: int) -> Staged:
    """Each stretch has `least_days`, or all from the first changed day on. A series' row has only what changed."""
    places, owners = np.arange(appended.is_own.shape[1]), appended.is_own
    stops = len(places) - owners[:, ::-1].argmax(axis=1)
    shown = owners & (places >= np.minimum(stops - least_days, appended.changed.argmax(axis=1))[:, None])
    days = {name: values[shown] for name, values in (appended.days | {"changed": appended.changed}).items()}
    days["date"] = appended.first + shown.nonzero()[1]
    rows = [
        {"series_id": name, "outcome": Outcome.CLEANED, "reason": None, "model": fit.description}
        | {"neighbours": list(fit.neighbours), "residual_scale": fit.residual_scale, "converged": fit.converged}
        | {"ljung_box_p": None if isnan(fit.ljung_box_p) else fit.ljung_box_p, "inputs_digest": digest}
        | {"last_date": day_of(stop - 1), "days": stop - before.origin}
        for (name, before), fit, digest, stop in zip(
            appended.before.items(),
            appended.fits,
            appended.inputs_digests,
            (appended.first + stops).tolist(),
            strict=True,
        )
    ]
    since = list(map(day_of, (appended.first + shown.argmax(axis=1)).tolist()))
    return Staged(_as_table(list(appended.before), shown.sum(axis=1), days, _DAYS), _NO_AUDIT, rows, since)


def readings_of(days: pa.Table) -> pa.Table:
    """What `stage_readings` gives for staged days that have no new estimate."""
    return days.select([*tables.KEY, "raw_load"]).rename_columns([*tables.KEY, "load"])


def stage_intervals(revisions: Sequence[Revision], run_id: str) -> tuple[pa.Table, pa.Table]:
    """The new rows of the store's `intervals` and `interval_audit`, without their key and run."""
    owners, parts, audit = [], [], [_INTERVAL_AUDIT.empty_table()]
    for each in revisions:
        if revised := each.intervals:
            rows = rows_of(revised.columns, revised.changed[revised.columns["day"] - each.update.first])
            owners.append(each)
            parts.append(rows | {"date": rows["day"]})
            name = each.update.readings.series_id
            audit += [_interval_audit(name, part, run_id) for part in revised.logged]
    return packed(_stacked(owners, parts, INTERVAL_ROWS)), pa.concat_tables(audit)


def stretch_start(revision: Revision) -> int:
    changed = revision.changed
    return max(min(len(changed) - GATE_DAYS, int(changed.argmax()) if changed.any() else len(changed)), 0)


def _days_of_context(revision: Revision) -> int:
    """The gate needs earlier readings only to judge new estimates."""
    return GATE_DAYS if (revision.published.days["quality"][revision.changed] == ESTIMATED).any() else 0


def _stretch(revision: Revision) -> dict[str, NDArray[Any]]:
    published, start = revision.published, stretch_start(revision)
    days = {name: published.days[name][start:] for name in DAY_TYPES}
    days |= {"date": np.arange(start, published.length) + published.first, "changed": revision.changed[start:]}
    return days | (vars(published.marks[start:]) if published.marks else {})


def _stacked(revisions: Sequence[Revision], parts: Sequence[Mapping[str, NDArray[Any]]], schema: pa.Schema) -> pa.Table:
    """The series' columns one below the other. A column that a series lacks is null."""
    columns = {
        name: np.concatenate([part[name] if name in part else [None] * len(part["date"]) for part in parts])
        for name in schema.names
        if any(name in part for part in parts)
    }
    names = [each.update.readings.series_id for each in revisions]
    return _as_table(names, np.array([len(part["date"]) for part in parts], int), columns, schema)


def _as_table(names: list[str], lengths: Integers, columns: Mapping[str, NDArray[Any]], schema: pa.Schema) -> pa.Table:
    """The `columns` hold so many rows of each series in turn."""
    owners = np.arange(len(names)).repeat(lengths)

    def column(field: pa.Field) -> pa.Array:
        if field.name == "series_id":
            return pa.array(names, field.type).take(owners)
        if (values := columns.get(field.name)) is None:
            return pa.nulls(len(owners), field.type)
        if field.name == "quality":
            return _QUALITIES.take(values)
        array = pa.array(values.astype(np.int32) if field.name == "date" else values, from_pandas=True)
        return array if array.type == field.type else array.cast(field.type)

    return pa.Table.from_arrays(list(map(column, schema)), schema=schema)


def _new_findings(revision: Revision) -> CleanedSeries:
    """The result with just the new audit rows, over the days from the first of them."""
    result, published = revision.result, revision.published
    start = min((each.index for each in revision.findings), default=published.length - 1)
    days = {name: values[start:] for name, values in published.days.items()}
    readings = replace(result.readings, start=day_of(published.first + start), load=days["raw_load"], events=None)
    findings = tuple(replace(each, index=each.index - start) if start else each for each in revision.findings)
    verdicts: dict[str, Any] = {name: values for name, values in days.items() if hasattr(result, name)}
    return replace(result, readings=readings, findings=findings, episodes=published.episodes, **verdicts)


def _whole_history(revision: Revision) -> dict[str, Any]:
    """The columns of the series table that are about the whole history, or are kept for the next run."""
    published = revision.published
    state = {"first_date": day_of(revision.update.origin), "episodes": episodes_to_json(published.episodes)}
    return published.counts._asdict() | vars(published.digests) | state


def _interval_audit(name: str, intervals: CleanedIntervals, run_id: str) -> pa.Table:
    columns = interval_audit_columns(name, intervals, run_id)
    columns["timestamp"] = columns["timestamp"] // MICROSECONDS
    columns["timezone"] = [intervals.readings.timezone] * len(columns["timestamp"])
    restored = pc.equal(columns["kind"], Kind.REVISION.value).to_numpy(zero_copy_only=False)
    columns["action"] = np.where(restored, Action.RESTORED, columns["action"])
    arrays = [pa.array(columns[field.name], field.type, from_pandas=True) for field in _INTERVAL_AUDIT]
    return pa.table(arrays, schema=_INTERVAL_AUDIT)
