"""`tsclean evaluate`: how well the settings do on a user's own data."""

import json
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from math import isnan
from typing import TYPE_CHECKING, Annotated

import typer

from tsclean.cli.options import CleaningJob, with_inputs
from tsclean.cli.terminal import progress, say
from tsclean.formatting import NOTHING, counted

if TYPE_CHECKING:
    from tsclean.evaluation.scoring import Evaluation

_ROWS = (
    ("Wrong readings caught", "caught", ".1%"),
    ("Error on the faulty days", "repair_error", ".2%"),
    ("Good days changed, per year", "false_changes_per_year", ".2f"),
    ("Peaks cut", "peaks_cut", ".2%"),
    ("Error over all days", "error", ".3%"),
    ("Day-ahead forecast error", "forecast_error", ".2%"),
)


@with_inputs
def evaluate(
    job: CleaningJob,
    faults_per_year: Annotated[
        float, typer.Option(min=0.1, max=40, metavar="N", help="Short faults in each series.")
    ] = 4,
    rounds: Annotated[int, typer.Option(min=1, metavar="N", help="Rounds of planting to pool.")] = 3,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed plants the same faults.")] = 0,
    workers: Annotated[int | None, typer.Option(min=1, metavar="N", help="Processes. Default: one per core.")] = None,
    lasting_per_year: Annotated[
        float, typer.Option(min=0, max=4, metavar="N", help="Faults that last or spread.")
    ] = 0.5,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Plant faults in your own data, and score the settings beside the like-day rule. Writes nothing."""
    from tsclean.evaluation import scoring

    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        inputs = job.read()
    with progress("Rounds") as report:
        result = scoring.evaluate(
            inputs, job.settings, faults_per_year=faults_per_year, lasting_per_year=lasting_per_year, rounds=rounds,
            seed=seed, workers=workers, progress=report,
        )  # fmt: skip
    if as_json:
        say(json.dumps(json.loads(json.dumps(asdict(result)), parse_constant=lambda _: None), indent=1))
    else:
        _print(result)


def _print(result: "Evaluation") -> None:
    def row(label: str, cells: list[str]) -> None:
        say(f"{label:<30}" + "".join(f"{cell:>12}" for cell in cells))

    def shown(value: float, form: str) -> str:
        return NOTHING if isnan(value) else format(value, form)

    say(f"Planted {counted(result.faulty_days, 'faulty day')} in {result.series:,} series.\n")
    row("", [cleaner.replace("_", "-") for cleaner in result.scores])
    for label, field, form in _ROWS:
        row(label, [shown(getattr(scores, field), form) for scores in result.scores.values()])
    row("Gaps within the 95% interval", [shown(result.interval_coverage, ".1%")])
    say("\nError on the faulty days, by fault")
    for fault in result.repair_error_by_fault["tsclean"]:
        row(f"  {fault}", [shown(errors[fault], ".2%") for errors in result.repair_error_by_fault.values()])
    say("\nA real fault in your data counts as a good day changed when it is repaired.")
