"""`tsclean run`: one night."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsclean.cli.terminal import progress, say

if TYPE_CHECKING:
    from tsclean.store import RunRecord

_ALERTED = 3


def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The job's TOML file.")],
    date: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="Use readings up to this date. By default, today."
        ),
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Refit every model, and judge settled days again.")] = False,
    series: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Publish only this series. Repeat the option for more.")
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 3 if the night has an alert.")] = False,
) -> None:
    """Clean what is new, check it with the quality gate, and publish it to the store."""
    from tsclean.config import load_config

    job = load_config(config)

    from tsclean.pipeline.night import run_night
    from tsclean.store.errors import GateRefusedError
    from tsclean.store.store import report_of

    try:
        with progress("Cleaning") as report:
            record = run_night(job, date=date.date() if date else None, full=full, series=series, progress=report)
    except GateRefusedError as refusal:
        _summarise(refusal.record, job.store)
        say(f"Report: {job.store}/{report_of(refusal.record.run_id)}")
        raise
    _summarise(record, job.store)
    if record.run_id:
        say(f"Feed: {job.feed}")
    if record.status == "published":
        say(f"Report: {job.store}/{report_of(record.run_id)}")
    if strict and record.alerts:
        raise typer.Exit(_ALERTED)


def _summarise(record: "RunRecord", store: str) -> None:
    from tsclean.pipeline.nightly.summary import new_store_alerts, summary_lines

    for alert in new_store_alerts(record, store):
        say(f"{alert.message} {alert.remedy}", err=True)
    say("\n".join(summary_lines(record, store)))
