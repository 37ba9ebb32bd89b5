"""`forget`: erase a series, or some of its days, from a store. `store/erasure.py` removes the rows from the files."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tsclean.errors import InputError
from tsclean.formatting import counted, quoted
from tsclean.pipeline.remedies.run import (
    Confirm,
    RemedyPlan,
    ids_of,
    run_remedy,
    series_row,
    with_values,
    without_finding,
)
from tsclean.store import RunRecord, Snapshot, Store
from tsclean.store.records import Remedy
from tsclean.store.schemas import AUDIT, HISTORY, SERIES, TableSpec
from tsclean.vocabulary import Kind, Quality


def forget(
    store: Store,
    series: str,
    first: date | None = None,
    last: date | None = None,
    *,
    reviewer: str,
    reason: str,
    confirm: Confirm,
) -> RunRecord | None:
    """Without `first` and `last`, the whole series is erased. With one of them, the range is open at the other end."""

    def propose(base: Snapshot, record: RunRecord) -> RemedyPlan:
        name = base.aliases.get(series, series)
        # A series that a rollback removed is still in the history.
        rows = base.all_series.filter(pc.is_in(pc.field("series_id"), pa.array(ids_of(base, name)))).to_pylist()
        row = rows[0] if rows and not (first or last) else series_row(base, name)
        span = _span(row, first, last)
        remedy = Remedy(
            command="forget",
            reviewer=reviewer,
            reason=reason,
            series_ids=ids_of(base, name),
            series_keys=tuple(each["series_key"] for each in sorted(rows, key=lambda each: bool(each["deleted"]))),
            first_date=span and span[0],
            last_date=span and span[1],
        )
        if span is None:
            kept = ("series_key", "series_id", "cohort", "group")
            deleted = pa.Table.from_pylist([{column: each[column] for column in kept} for each in rows])
            what = f"{quoted(name)} will be erased, with its {counted(row['days'] or 0, 'day')}"
            return RemedyPlan(remedy, [(SERIES, with_values(deleted, SERIES, deleted=True))], record, _effects(what))
        published = max(span[0], row["first_date"]), min(span[1], row["last_date"])
        what = f"The days of {quoted(name)} from {span[0]} to {span[1]} will be erased, and published as missing"
        return RemedyPlan(remedy, _blank_days(row, *published, remedy), record, _effects(what), {name: published})

    return run_remedy(store, propose, confirm)


def _span(row: Mapping[str, Any], first: date | None, last: date | None) -> tuple[date, date] | None:
    if not (first or last):
        return None
    if first and last and last < first:
        raise InputError(f"The last day, {last}, comes before the first, {first}.")
    if not row["days"] or (first and first > row["last_date"]) or (last and last < row["first_date"]):
        runs = f" It runs from {row['first_date']} to {row['last_date']}." if row["days"] else ""
        raise InputError(f"{quoted(row['series_id'])} has no published day in that range.{runs}")
    return first or row["first_date"], last or row["last_date"]


def _effects(what: str) -> list[str]:
    return [
        f"{what}. This cannot be undone.",
        "That covers the feed, the history, the audit log, the models and the decisions. Reports are made again.",
        "The source's rows for it are ignored from now on. The source, backups and exports are not touched.",
    ]


def _blank_days(
    row: Mapping[str, Any], first: date, last: date, remedy: Remedy
) -> Iterator[tuple[TableSpec, pa.Table]]:
    days = [first + timedelta(days=offset) for offset in range((last - first).days + 1)]
    keys = pa.Table.from_pylist(
        [{"series_key": row["series_key"], "series_id": row["series_id"], "date": day} for day in days]
    )
    yield HISTORY, with_values(keys, HISTORY, quality=Quality.MISSING.value, provisional=False)
    reason = f"{remedy.reviewer} had the day erased: {remedy.reason}"
    yield AUDIT, without_finding(with_values(keys, AUDIT, variable="load"), AUDIT, Kind.FORGOTTEN, reason)
    # The model was fitted on the erased days, so the next night fits it again.
    decided = [day for day in row["decided_days"] if not first <= day <= last]
    changes = {"fitted_through": None, "inputs_digest": "", "decided_days": decided}
    yield SERIES, pa.Table.from_pylist([{**row, **changes}], SERIES.schema)
