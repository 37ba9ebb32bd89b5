"""Terminal output: printing with control characters escaped, and progress bars."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Escape control characters and those that change the direction of text."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))


def say(text: object = "", *, err: bool = False) -> None:
    """A character that the stream cannot encode is escaped, as on a redirected Windows console."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    typer.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding), err=err)


@contextmanager
def progress(task: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with (done, total). A terminal gets a bar, and a log gets lines."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from tsclean.pipeline.progress import logged_progress

    console = Console(stderr=True)
    if not console.is_terminal:
        with logged_progress(task, lambda line: say(line, err=True)) as report:
            yield report
        return
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console, transient=True) as bar:
        row = bar.add_task(task, total=None)
        yield lambda done, total: bar.update(row, completed=done, total=total)
