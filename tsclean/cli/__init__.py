"""The `tsclean` command."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from tsclean import __version__
from tsclean.cli.commands import (
    clean,
    decide,
    demo,
    detect,
    evaluate,
    explain,
    export,
    remedies,
    report,
    review,
    run,
    status,
    verify,
)
from tsclean.cli.terminal import say
from tsclean.compiled import announce_compilation
from tsclean.errors import TscleanError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    demo.demo, clean.clean, evaluate.evaluate, detect.detect,
    run.run, status.status, review.review, explain.explain, decide.decide, export.export, report.report, verify.verify,
    remedies.rollback, remedies.rename, remedies.forget,
):  # fmt: skip
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"tsclean {__version__}")
        raise typer.Exit


@app.callback()
def _tsclean(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Find and repair faults in daily energy load, and keep an audit log of every change."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 0 done, 1 failed or refused by the gate, 2 bad input or usage, 3 a strict run's alert."""
    gc.set_threshold(100_000)  # with the default, a tenth of the start-up goes on looking for cycles in fresh imports
    atexit.register(gc.freeze)  # the last collections would take a second
    announce_compilation(lambda text: say(text, err=True))
    try:
        app(arguments, prog_name="tsclean")
    except (TscleanError, OSError) as error:
        say(f"Error: {error}", err=True)
        sys.exit(error.exit_code if isinstance(error, TscleanError) else 1)
