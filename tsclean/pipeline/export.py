"""A store's table as one file."""

from collections.abc import Collection, Iterator
from itertools import chain
from pathlib import Path

import pyarrow as pa

from tsclean.errors import InputError
from tsclean.review.spreadsheets import audit_with_decisions, write_table
from tsclean.store import Snapshot, Store
from tsclean.store.feed.contents import INTERVAL_TABLES, in_batches, read_rows, schema_of, zones_of
from tsclean.store.files import Files, parquet_writer
from tsclean.tables import is_among


def export_table(
    location: str, table: str, out: Path, *, as_of: str | None = None, series: Collection[str] | None = None
) -> tuple[int, str]:
    """Write `out` whole or not at all, and return its number of rows and the run that it shows."""
    suffix = out.suffix.lower()
    if suffix not in (".parquet", ".csv", ".xlsx"):
        raise InputError(f"{out}: name a file that ends in .parquet, .csv or .xlsx.")
    store = Store.open(location)
    if out.resolve().is_relative_to(store.location):
        raise InputError(f"{out} lies inside the store, where it could replace one of its files. Put it elsewhere.")
    snapshot = store.snapshot(as_of)
    if not snapshot.run_id:
        raise InputError(f"{store.location} has published nothing yet. Run a night first.")
    if unknown := set(series or ()).difference(snapshot.series()["series_id"].to_pylist()):
        raise InputError(f"Run {snapshot.run_id} has no series '{min(unknown)}'. `--table series` lists them.")
    # A spreadsheet is for an auditor, who wants to see beside each finding who approved it.
    reviewed = table == "audit" and suffix != ".parquet" and as_of is None
    parts = iter([audit_with_decisions(store, series)]) if reviewed else _parts(store, snapshot, table, series, as_of)
    first, rows = next(parts), 0
    with Files(out.parent).create(out.name) as file:
        if suffix != ".parquet":
            write_table(whole := pa.concat_tables([first, *parts]), file, "csv" if suffix == ".csv" else "xlsx")
            return len(whole), snapshot.run_id
        with parquet_writer(file, first.schema) as writer:
            for part in filter(len, chain([first], parts)):
                writer.write_table(part)
                rows += len(part)
    return rows, snapshot.run_id


def _parts(
    store: Store, snapshot: Snapshot, table: str, series: Collection[str] | None, as_of: str | None
) -> Iterator[pa.Table]:
    if table == "decisions":
        record = store.run(snapshot.run_id or "") if as_of else None
        yield store.decisions.history(record.decisions_version if record else None, series)
    elif table == "series":
        rows = snapshot.series()
        yield rows if series is None else rows.filter(is_among(rows, series))
    else:
        zones = zones_of(snapshot, series=series) if table in INTERVAL_TABLES else set()
        if table in INTERVAL_TABLES and not zones:
            raise InputError(
                f"Run {snapshot.run_id} has no intervals{' of these series' if series else ''}. "
                "Only a source with readings shorter than a day has them."
            )
        yield schema_of(table, zones).empty_table()
        batches = [read_rows(snapshot, table, series, zones)] if series else in_batches(snapshot, table, zones)
        yield from (batch.rows for batch in batches)
