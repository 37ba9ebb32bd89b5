"""`tsclean decide`: accept or overrule the model."""

from typing import Annotated

import typer

from tsclean.cli import reviewing
from tsclean.cli.reviewing import DateArgument, ReviewerOption, SeriesArgument, StoreArgument
from tsclean.cli.terminal import say
from tsclean.errors import InputError, TscleanError
from tsclean.formatting import counted


def decide(
    store: StoreArgument,
    series: SeriesArgument,
    date: DateArgument,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the audit log.")],
    accept: Annotated[bool, typer.Option("--accept", help="What is published is right.")] = False,
    keep_raw: Annotated[bool, typer.Option("--keep-raw", help="The reading is right.")] = False,
    value: Annotated[float | None, typer.Option(metavar="X", help="Publish this value.")] = None,
    event: Annotated[bool, typer.Option("--event", help="The reading is real, but not one to learn from.")] = False,
    estimate: Annotated[bool, typer.Option("--estimate", help="The reading is a fault: estimate the day.")] = False,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Give the day back to the model.")] = False,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="Decide every day up to this one too.")] = None,
    reviewer: ReviewerOption = None,
    publish: Annotated[bool, typer.Option("--publish", help="Update the feed now, through the gate.")] = False,
) -> None:
    """Accept a day, keep its raw reading, or give it a value."""
    from tsclean.review import decide
    from tsclean.review.cache import SnapshotCache
    from tsclean.store import Store
    from tsclean.store.decisions import DID, Choice

    flags = {
        Choice.ACCEPT: accept, Choice.KEEP_RAW: keep_raw, Choice.VALUE: value is not None, Choice.EVENT: event,
        Choice.ESTIMATE: estimate, Choice.WITHDRAW: withdraw,
    }  # fmt: skip
    if sum(flags.values()) != 1:
        raise InputError("Give exactly one of --accept, --keep-raw, --value X, --estimate, --event and --withdraw.")
    choice = next(choice for choice, given in flags.items() if given)
    days = decide.DayRange(series, reviewing.parse_day(date), reviewing.parse_day(until or date))
    decision = decide.Decision([days], choice, reviewing.reviewer_name(reviewer), reason, value)

    opened = Store.open(store)
    count = decide.decide(SnapshotCache(opened).view(), decision)
    when = days.first if until is None else f"{counted(count, 'day')} from {days.first} to {days.last}"
    say(
        f"Recorded for {series}, {when}: {decision.reviewer} {DID[choice]}{'' if value is None else f', {value:.15g}'}."
    )
    if not publish:
        say("It reaches the feed with the next run. --publish sends it at once.")
        return
    run = reviewing.publish(opened)
    if series in run.held_back:
        raise TscleanError(f"The gate held '{series}' back, so the feed lacks the decision. {run.held_back[series]}")
    say(f"The feed holds it, as of run {run.run_id}.")
