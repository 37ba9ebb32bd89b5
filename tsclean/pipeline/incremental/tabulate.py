"""Revisions as the tables that the gate inspects and the store receives."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from tsclean.cleaning import QUALITIES, CleanedSeries, tabulate
from tsclean.pipeline.incremental.revise import Revision
from tsclean.vocabulary import Action, Quality

GATE_DAYS = 150
"""The gate sees at least this many of a series' latest days, and all from its first changed day on."""


class Staged(NamedTuple):
    days: pa.Table
    """An unbroken stretch of each series: the cleaned table, `raw_temperature`, and whether the day `changed`."""
    audit: pa.Table
    series: list[dict[str, Any]]


def stage(revisions: Sequence[Revision], run_id: str) -> Staged:
    starts = list(map(stretch_start, revisions))
    days, audit, series = tabulate(list(map(_stretch, revisions, starts)), run_id)

    def joined(arrays: list[Any], kind: pa.DataType) -> pa.Array:
        tails = [values[start:] for values, start in zip(arrays, starts, strict=True)]
        return pa.array(np.concatenate(tails) if tails else [], kind, from_pandas=True)

    provisional = joined([each.published.days["provisional"] for each in revisions], pa.bool_())
    days = days.set_column(days.schema.get_field_index("provisional"), "provisional", provisional)
    days = days.append_column(
        "raw_temperature", joined([each.update.raw_temperature for each in revisions], pa.float64())
    )
    days = days.append_column("changed", joined([each.changed for each in revisions], pa.bool_()))
    return Staged(days, audit, [row | _totals(each) for row, each in zip(series.to_pylist(), revisions, strict=True)])


def stretch_start(revision: Revision) -> int:
    changed = np.flatnonzero(revision.changed)
    return max(min([len(revision.changed) - GATE_DAYS, *changed[:1].tolist()]), 0)


def _stretch(revision: Revision, start: int) -> CleanedSeries:
    days = {name: values[start:] for name, values in revision.published.days.items()}
    events = revision.update.readings.events
    readings = replace(revision.update.readings, start=revision.update.readings.day(start), load=days.pop("raw_load"))
    readings = replace(readings, events=None if events is None else events[start:])
    del days["provisional"], days["raw_temperature"]
    findings = tuple(replace(each, index=each.index - start) if start else each for each in revision.findings)
    return replace(revision.result, readings=readings, findings=findings, **days)  # type: ignore[arg-type]


def _totals(revision: Revision) -> dict[str, Any]:
    """The columns of the series table that are about the whole history."""
    published = revision.published
    actions = Counter(entry.action for (_, variable), entry in published.logged.items() if variable == "load")
    return {
        "first_date": revision.update.readings.start,
        "days": published.length,
        "missing": int(np.sum(published.days["quality"] == QUALITIES.index(Quality.MISSING))),
        **{str(action): actions[action] for action in (Action.REPLACED, Action.FILLED, Action.FLAGGED)},
    }
