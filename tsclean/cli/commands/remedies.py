"""`tsclean rollback`, `rename` and `forget`: mend a store, after showing what would change."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tsclean.cli import reviewing
from tsclean.cli.reviewing import ReviewerOption, SeriesArgument, StoreArgument
from tsclean.cli.terminal import say
from tsclean.errors import TscleanError

if TYPE_CHECKING:
    from tsclean.store import RunRecord

ReasonOption = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the run's record.")]
YesOption = Annotated[bool, typer.Option("--yes", help="Do not ask first.")]


def rollback(
    store: StoreArgument,
    to: Annotated[str, typer.Option(metavar="RUN", help="The run's number or id, or a time.")],
    reason: ReasonOption,
    reviewer: ReviewerOption = None,
    yes: YesOption = False,
) -> None:
    """Make the feed what it was after an earlier run."""
    from tsclean.pipeline.remedies.rollback import rollback
    from tsclean.store import Store

    _report(rollback(Store.open(store), to, **_signed(reviewer, reason, yes)))


def rename(
    store: StoreArgument,
    old: Annotated[str, typer.Argument(metavar="OLD", help="The series' present id.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Its new id.")],
    reason: ReasonOption,
    reviewer: ReviewerOption = None,
    yes: YesOption = False,
) -> None:
    """Carry a series' history, model and decisions to a new id."""
    from tsclean.pipeline.remedies.rename import rename
    from tsclean.store import Store

    _report(rename(Store.open(store), old, new, **_signed(reviewer, reason, yes)))


def forget(
    store: StoreArgument,
    series: SeriesArgument,
    reason: ReasonOption,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="Erase only days from this one on.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="Erase only days up to this one.")] = None,
    reviewer: ReviewerOption = None,
    yes: YesOption = False,
) -> None:
    """Erase a series, or a range of its days, from every file of the store."""
    from tsclean.pipeline.remedies.forget import forget
    from tsclean.store import Store

    start, end = (None if text is None else reviewing.parse_day(text) for text in (first, until))
    _report(forget(Store.open(store), series, start, end, **_signed(reviewer, reason, yes)))


def _signed(reviewer: str | None, reason: str, yes: bool) -> dict[str, Any]:
    def confirm(effects: list[str]) -> bool:
        say("\n".join(effects))
        if yes:
            return True
        say("Go on? [y/N]")
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    return {"reviewer": reviewing.reviewer_name(reviewer), "reason": reason, "confirm": confirm}


def _report(record: "RunRecord | None") -> None:
    if record is None:
        raise TscleanError("Nothing was changed. Answer y, or add --yes, to go on.")
    say(f"Done, and recorded as run {record.run_id}.")
