"""`tsclean decide`: accept or overrule the model."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsclean.cli import reviewing
from tsclean.cli.reviewing import DateArgument, ReviewerOption, SeriesArgument, StoreArgument
from tsclean.cli.terminal import say
from tsclean.errors import InputError, TscleanError

if TYPE_CHECKING:
    from tsclean.review.cache import StoreView
    from tsclean.review.decide import PendingDecision
    from tsclean.review.decisions.days import DayRange


def decide(
    store: StoreArgument,
    series: SeriesArgument,
    date: DateArgument,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the audit log. Needed without --code.")] = "",
    accept: Annotated[bool, typer.Option("--accept", help="What is published is right.")] = False,
    keep_raw: Annotated[bool, typer.Option("--keep-raw", help="The reading is right.")] = False,
    value: Annotated[float | None, typer.Option(metavar="X", help="Publish this value.")] = None,
    event: Annotated[bool, typer.Option("--event", help="The reading is real, but not one to learn from.")] = False,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Give the day back to the model.")] = False,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="Decide every day up to this one too.")] = None,
    reviewer: ReviewerOption = None,
    publish: Annotated[bool, typer.Option("--publish", help="Update the feed now, through the gate.")] = False,
    estimate: Annotated[bool, typer.Option("--estimate", help="The reading is a fault: estimate the day.")] = False,
    factor: Annotated[float | None, typer.Option(metavar="X", help="Publish the reading times this.")] = None,
    values: Annotated[
        str | None, typer.Option(metavar="FILE", help="Publish a value a line, with or without dates. - reads stdin.")
    ] = None,
    incident: Annotated[bool, typer.Option("--incident", help="Decide all days and series of its finding.")] = False,
    temperature: Annotated[bool, typer.Option("--temperature", help="Decide the temperature, not the load.")] = False,
    code: Annotated[str, typer.Option("--code", metavar="CODE", help="One of the config's reason codes.")] = "",
    preview: Annotated[bool, typer.Option("--preview", help="Show what would change, and record nothing.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Ask nothing, as in a script.")] = False,
) -> None:
    """Accept a day, keep its reading, have it estimated, or give it a value."""
    from tsclean.review.cache import SnapshotCache
    from tsclean.review.decide import Decision, propose
    from tsclean.review.decisions.days import DayRange
    from tsclean.review.decisions.pasted import read_values
    from tsclean.review.plain_text import preview_lines, warning_lines
    from tsclean.store import Store
    from tsclean.vocabulary import DID, Choice

    flags = [
        (Choice.ACCEPT, accept), (Choice.KEEP_RAW, keep_raw), (Choice.ESTIMATE, estimate), (Choice.EVENT, event),
        (Choice.VALUE, value is not None), (Choice.VALUE, values is not None), (Choice.FACTOR, factor is not None),
        (Choice.WITHDRAW, withdraw),
    ]  # fmt: skip
    chosen = [choice for choice, given in flags if given]
    if len(chosen) != 1:
        raise InputError(
            "Give exactly one of --accept, --keep-raw, --estimate, --value X, --values FILE, --factor X, --event "
            "and --withdraw."
        )
    if incident and (until or values):
        raise InputError("--incident finds the days itself, so leave out --until and --values.")
    first, last = reviewing.parse_day(date), reviewing.parse_day(until or date)
    pasted = None if values is None else read_values(_text_of(values), first, last if until else None)
    view = SnapshotCache(Store.open(store)).view()
    days = DayRange(
        view.published.present_id(series), first, max(pasted or [last]), "temperature" if temperature else "load"
    )
    name, ranges = reviewing.reviewer_name(reviewer), _incident(view, days) if incident else [days]
    proposal = propose(view, Decision(ranges, chosen[0], name, reason, value, pasted, factor, code))

    for line in preview_lines(proposal) if preview or pasted else ():
        say(line)
    for line in warning_lines(proposal):
        say(line, err=True)
    if preview:
        say(f"Nothing was recorded for {proposal.scope}.")
        return
    asked = bool(pasted or proposal.warnings) and not yes and _at_a_terminal()
    if asked and not typer.confirm("Record it anyway?" if proposal.warnings else "Record these values?", err=True):
        raise TscleanError("Nothing was recorded.")
    proposal.record(view, confirmed=asked)
    given = "".join(f", {number:.15g}" for number in (value, factor) if number is not None)
    say(f"Recorded for {proposal.scope}: {name} {DID[chosen[0]]}{' for the temperature' * temperature}{given}.")
    if proposal.warnings and not asked:
        say("Nobody confirmed it, so it raises an alert. --withdraw takes it back.", err=True)
    if publish:
        _publish(view, proposal)
    else:
        say("It reaches the feed with the next run. --publish sends it at once.")


def _at_a_terminal() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


def _text_of(path: str) -> str:
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not text. Save the dates and values as CSV, in UTF-8.") from None
    except OSError as error:
        raise InputError(f"Cannot read the values in {path}: {error.strerror}.") from None


def _incident(view: "StoreView", day: "DayRange") -> "list[DayRange]":
    from tsclean.review.decisions.days import ranges_of_findings

    view.published.series_row(day.series_id)
    position = view.queue.position(day.series_id, day.first, day.variable)
    if position is None:
        raise InputError(f"{day} has no finding. Name its days with --until instead of --incident.")
    return ranges_of_findings(view.queue, view.queue.line_of(position).positions)


def _publish(view: "StoreView", proposal: "PendingDecision") -> None:
    run = reviewing.publish(view.store)
    for name in sorted({day["series_id"] for day in proposal.days}.intersection(run.held_back)):
        raise TscleanError(f"The gate held '{name}' back, so the feed lacks its decision. {run.held_back[name]}")
    say(f"The feed holds it, as of run {run.run_id}.")
