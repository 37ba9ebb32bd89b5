"""`tsclean demo`: sample data, a config, and a night."""

from pathlib import Path
from typing import Annotated

import typer

from tsclean.cli.terminal import progress, say

Folder = Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write the sample and its store.")]


def demo(folder: Folder = Path("demo")) -> None:
    """Generate sample load with known faults, clean it, and show what was repaired."""
    from tsclean.demo.sample import CONFIG, write_sample
    from tsclean.demo.summary import introduction, result_lines
    from tsclean.pipeline.night import run_night
    from tsclean.pipeline.nightly.summary import summary_lines

    fleet = write_sample(folder)
    say(introduction(fleet, folder))
    with progress("Cleaning") as report:
        record = run_night(folder / CONFIG, date=fleet.dates[-1].date(), progress=report)
    say("\n".join([*summary_lines(record), *result_lines(fleet, folder)]))
