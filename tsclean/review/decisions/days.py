"""The days that a decision covers: ranges, whole findings and earlier decisions, and their published rows."""

from collections.abc import Sequence
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Integers, Mask
from tsclean.errors import InputError
from tsclean.review.cache import NotFoundError, Row, StoreView
from tsclean.review.findings import finding_keys, is_temperature, ordinals, variable_keys
from tsclean.review.queue.reviewed import Queue
from tsclean.store import Snapshot
from tsclean.store.schemas import HISTORY
from tsclean.store.table import BATCH
from tsclean.tables import CLEANED
from tsclean.vocabulary import Choice

Variable = Literal["load", "temperature"]


class DayRange(NamedTuple):
    series_id: str
    first: date
    last: date
    variable: Variable = "load"

    def __str__(self) -> str:
        when = f"on {self.first}" if self.first == self.last else f"from {self.first} to {self.last}"
        return f"'{self.series_id}' {when}"


def published_days(view: StoreView, wanted: Sequence[DayRange]) -> list[Row]:
    """The rows of `read_days` for these days."""
    check_published(view, wanted)
    return read_days(view.published.snapshot, wanted)


def check_published(view: StoreView, wanted: Sequence[DayRange]) -> None:
    """Raise `NotFoundError` unless each range lies within its series' calendar."""
    calendars = {name: view.published.series_row(name) for name in {days.series_id for days in wanted}}
    for days in wanted:
        series = calendars[days.series_id]
        if series["first_date"] is None or series["first_date"] > days.first or days.last > series["last_date"]:
            span = f"It runs from {series['first_date']} to {series['last_date']}." if series["first_date"] else ""
            raise NotFoundError(f"{days} is not published. {span}".strip())


def read_days(snapshot: Snapshot, wanted: Sequence[DayRange]) -> list[Row]:
    """The cleaned table's rows, by variable, series and date.

    Each also has its `variable`, that variable's `reading` and `published` value, and the series' `usual` load and its
    `spread`: the median and the standard deviation.
    """
    rows: list[Row] = []
    names = sorted({days.series_id for days in wanted})
    for variable in sorted({days.variable for days in wanted}):
        for start in range(0, len(names), BATCH):
            days = snapshot.latest(HISTORY, names[start : start + BATCH], [*CLEANED.names, "raw_temperature"])
            levels = days.group_by("series_id").aggregate([("load", "approximate_median"), ("load", "stddev")])
            days = days.append_column("variable", pa.repeat(variable, len(days)))
            days = days.filter(within(days, wanted))
            levels = levels.take(pc.index_in(days["series_id"], levels["series_id"]))
            added = {
                "reading": days[f"raw_{variable}"], "published": days[variable],
                "usual": levels["load_approximate_median"], "spread": levels["load_stddev"],
            }  # fmt: skip
            for name, column in added.items():
                days = days.append_column(name, column)
            rows += days.to_pylist()
    return rows


def within(table: pa.Table, wanted: Sequence[DayRange]) -> Mask:
    """Which rows of a table with `series_id`, `date` and `variable` lie in one of the ranges."""
    series_ids, *ends, variables = zip(*wanted, strict=True)
    names = pc.unique(pa.array(series_ids))
    series, of_temperature = pc.index_in(pa.array(series_ids), names).to_numpy(), np.array(variables) != "load"
    firsts, lasts = (
        np.sort(finding_keys(series, np.array([day.toordinal() for day in end]), of_temperature)) for end in ends
    )
    keys = variable_keys(table, names)
    return np.asarray(np.searchsorted(firsts, keys, "right") > np.searchsorted(lasts, keys, "left"))


def ranges_of_findings(queue: Queue, positions: Integers) -> list[DayRange]:
    """The findings at these positions, which are in order."""
    found = queue.findings
    names = queue.triage.names.to_pylist()
    return _ranges(
        names, found.key[positions], found.series[positions], found.ordinal[positions], found.of_temperature[positions]
    )


def ranges_of_decision(view: StoreView, decision_id: str) -> list[DayRange]:
    """The days on which a decision is still the latest one, less those that are no longer published."""
    rows = view.active_decisions.filter(
        (pc.field("decision_id") == decision_id) & (pc.field("choice") != Choice.WITHDRAW.value)
    )
    rows = rows.join(view.published.series.select(["series_id", "first_date", "last_date"]), "series_id")
    rows = rows.filter((pc.field("date") >= pc.field("first_date")) & (pc.field("date") <= pc.field("last_date")))
    if not len(rows):
        raise InputError("That decision holds on no day: it was withdrawn or replaced, or never made.")
    names = pc.unique(rows["series_id"])
    rows = rows.take(np.argsort(variable_keys(rows, names)))
    series = pc.index_in(rows["series_id"], names).to_numpy()
    return _ranges(names.to_pylist(), variable_keys(rows, names), series, ordinals(rows["date"]), is_temperature(rows))


def _ranges(
    names: list[str], keys: Integers, series: Integers, ordinal: Integers, of_temperature: Mask
) -> list[DayRange]:
    starts = np.flatnonzero(np.diff(keys, prepend=-2) != 1)
    ends = np.r_[starts[1:], len(keys)][: len(starts)] - 1
    columns = (series[starts], ordinal[starts], ordinal[ends], of_temperature[starts])
    return [
        DayRange(names[key], date.fromordinal(first), date.fromordinal(last), "temperature" if weather else "load")
        for key, first, last, weather in zip(*(column.tolist() for column in columns), strict=True)
    ]
