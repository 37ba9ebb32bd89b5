"""The routes that write: recording a decision, and publishing decisions."""

from datetime import date
from typing import Annotated, Any, Literal
from urllib.parse import parse_qs

import numpy as np
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Json, ValidationError

from tsclean.arrays import Integers
from tsclean.errors import InputError
from tsclean.review.cache import StoreView
from tsclean.review.decide import Decision, OutdatedError, PageVersion, PendingDecision, propose
from tsclean.review.decisions.days import DayRange, Variable, ranges_of_decision, ranges_of_findings
from tsclean.review.decisions.pasted import read_values
from tsclean.review.decisions.plausibility import expected_of
from tsclean.review.queue.lines import Line
from tsclean.review.web.context import Context
from tsclean.review.web.position import QueuePosition
from tsclean.store.errors import GateRefusedError
from tsclean.vocabulary import Choice

router = APIRouter()
_MAX_FORM_BYTES = 1_000_000
_MAX_PREVIEWED = 400


class FindingDay(BaseModel):
    """A day that stands for its whole line of the queue, which may have too many series to list in a form."""

    series_id: str
    date: date
    variable: Variable = "load"

    def position(self, view: StoreView) -> int | None:
        view.published.series_row(self.series_id)
        return view.queue.position(self.series_id, self.date, self.variable)


class DecisionForm(BaseModel):
    """Each of `days` is JSON, [series, first day, last day], because a browser alters line breaks in plain fields."""

    choice: Choice
    reason: str = ""
    reason_code: str = ""
    value: float | None = None
    values: str | None = None
    """Pasted text, in place of `value`."""
    factor: float | None = None
    days: list[Json[DayRange | FindingDay]] = []
    first: date | None = None
    last: date | None = None
    """With `first`, these narrow or widen the one entry of `days`."""
    matching: bool = False
    """In place of `days`: all that match the filter in `queue`."""
    decision: str = ""
    """In place of `days`: those of the decision with this id."""
    seen: Json[PageVersion] | None = None
    ask: Literal["no", "yes", "confirmed"] = "no"
    """The app's pages ask to see pasted values and doubts first. A script does not, and its doubts raise an alert."""
    back: Literal["queue", "series", "decisions"] | date | None = None
    """The page to return to."""
    after: Json[FindingDay] | None = None
    """In place of `back`: open the finding that follows this one in the queue."""
    queue: str = ""


async def form_fields(request: Request) -> dict[str, list[str]]:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MAX_FORM_BYTES:
            raise HTTPException(413, "The form is too large.")
    return parse_qs(body.decode(errors="replace"))


Fields = Annotated[dict[str, list[str]], Depends(form_fields)]


@router.post("/decisions")
def record_decision(context: Context, fields: Fields) -> Response:
    given = {name: values if name == "days" else values[-1] for name, values in fields.items()}
    try:
        form = DecisionForm.model_validate(given)
        # A filter that cannot be read must not turn into the default one.
        place = (QueuePosition.parse if form.matching else QueuePosition.decode)(form.queue)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
    view = context.view
    days, pasted = _days(view, form, place), None
    if form.values is not None and form.choice is Choice.VALUE and days:
        pasted = read_values(form.values, days[0].first, form.last)
        days[0] = days[0]._replace(last=max(pasted))
    name = context.reviewer.name
    decision = Decision(days, form.choice, name, form.reason, form.value, pasted, form.factor, form.reason_code)
    proposal = propose(view, decision, form.seen)
    if form.ask == "yes" and (pasted or proposal.warnings):
        return context.page("confirm.html", fields=fields, choice=form.choice, **_preview(proposal))
    following = None
    if form.after:
        following = view.queue.lines(place.filter()).after(form.after.position(view), place.sort, place.descending)
    proposal.record(view, confirmed=form.ask == "confirmed")

    done: dict[str, Any] = {"done": form.choice, "days": len(proposal.rows)}
    if following:
        variable = following.variable if following.variable != "load" else None
        where = {"series": following.series_id, "date": following.worst_date, "variable": variable}
        return context.redirect("day", **where, queue=form.queue, **done)
    if form.back == "queue" or form.after:
        return context.redirect("queue", **place.query(), **done)
    if form.back == "series":
        return context.redirect("series", id=days[0].series_id, **done)
    if form.back == "decisions":
        return context.redirect("decisions", **done)
    series = form.days[0].series_id if form.days else days[0].series_id
    variable = None if days[0].variable == "load" else days[0].variable
    return context.redirect(
        "day", series=series, date=form.back or days[0].first, variable=variable, queue=form.queue, **done
    )


@router.post("/publish")
def publish(context: Context) -> Response:
    state = context.request.app.state
    try:
        with state.publishing:
            run = state.publish(context.view.store)
    except GateRefusedError as refusal:
        run = refusal.record
    return (
        context.redirect("", done="unchanged") if run.status == "unchanged" else context.redirect("run", id=run.run_id)
    )


def _days(view: StoreView, form: DecisionForm, place: QueuePosition) -> list[DayRange]:
    if form.decision:
        return ranges_of_decision(view, form.decision)
    if form.matching:
        return _findings_seen(view, np.flatnonzero(view.queue.matching(place.filter())), form.seen)
    ranges = []
    for entry in form.days:
        if isinstance(entry, FindingDay):
            # A line of the queue holds only the days that pass its filter.
            line = _line(view, entry, place if form.back == "queue" else None)
            ranges += _findings_seen(view, line.positions, form.seen)
        else:
            series_id = view.published.present_id(entry.series_id)
            ranges.append(DayRange(series_id, form.first or entry.first, form.last or entry.last, entry.variable))
    return ranges


def _line(view: StoreView, day: FindingDay, place: QueuePosition | None) -> Line:
    line = None
    if (position := day.position(view)) is not None:
        line = view.queue.lines(place.filter()).holding(position) if place else view.queue.line_of(position)
    if line is None:
        raise OutdatedError(
            f"The finding of {DayRange(day.series_id, day.date, day.date)} has left the queue. Look again."
        )
    return line


def _findings_seen(view: StoreView, positions: Integers, seen: PageVersion | None) -> list[DayRange]:
    """The days of these findings, unless a run has added to them since the page was opened."""
    if not len(positions):
        raise InputError("No finding matches the filter.")
    if seen is not None:
        then = view.published.runs.get(seen.run_id)
        if then is None or view.queue.findings.run[positions].max() > then.run:
            raise OutdatedError("A run changed these findings after this page was opened. Look again.")
    return ranges_of_findings(view.queue, positions)


def _preview(proposal: PendingDecision) -> dict[str, Any]:
    """The days in order, or of a long decision the first ones, with any that are doubted before the others."""
    places = list(range(len(proposal.days)))
    if len(places) > _MAX_PREVIEWED:
        places = sorted(places, key=lambda place: proposal.doubts[place] is None)[:_MAX_PREVIEWED]
    rows = [
        day | {"expected": expected_of(day), "new": proposal.rows[place].get("value"), "doubt": proposal.doubts[place]}
        for place in places
        for day in [proposal.days[place]]
    ]
    return {"proposal": proposal, "rows": rows}
