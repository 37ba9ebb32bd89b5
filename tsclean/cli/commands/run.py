"""`tsclean run`: one night."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from tsclean.cli.terminal import progress, say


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
) -> None:
    """Clean what is new, check it with the quality gate, and publish it to the store."""
    from tsclean.config import load_config

    job = load_config(config)

    from tsclean.pipeline.night import run_night
    from tsclean.pipeline.nightly.summary import summary_lines
    from tsclean.store.errors import GateRefusedError
    from tsclean.store.store import report_of

    try:
        with progress("Cleaning") as report:
            record = run_night(job, date=date.date() if date else None, full=full, series=series, progress=report)
    except GateRefusedError as refusal:
        say("\n".join(summary_lines(refusal.record)))
        say(f"Report: {job.store}/{report_of(refusal.record.run_id)}")
        raise
    say("\n".join(summary_lines(record)))
    if record.run_id:
        say(f"Feed: {job.feed}")
    if record.status == "published":
        say(f"Report: {job.store}/{report_of(record.run_id)}")
