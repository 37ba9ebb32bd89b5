"""`tsclean export`: a store's table as one file, as it is now or as it was."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from tsclean.cli.terminal import say
from tsclean.formatting import counted


class ExportedTable(StrEnum):
    CLEANED = "cleaned"
    AUDIT = "audit"
    SERIES = "series"
    DECISIONS = "decisions"
    INTERVALS = "intervals"
    INTERVAL_AUDIT = "interval_audit"


def export(
    store: Annotated[str, typer.Argument(metavar="STORE", help="The store's folder or URL.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .parquet, .csv or .xlsx file.")],
    as_of: Annotated[
        str | None,
        typer.Option(metavar="RUN|TIME", help="A run's id or number, or a time by the clock, in UTC unless it says."),
    ] = None,
    table: Annotated[ExportedTable, typer.Option(help="The table to export.")] = ExportedTable.CLEANED,
    series: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this series. Repeat the option for more.")
    ] = None,
) -> None:
    """Write what is published now, or exactly what was published then."""
    from tsclean.pipeline.export import export_table

    rows, run_id = export_table(store, table.value, out, as_of=as_of, series=series or None)
    say(f"Wrote {counted(rows, 'row')} of the {table} table to {out}, as of run {run_id}.")
