"""The routes that write: recording a decision, and publishing decisions."""

from datetime import date
from typing import Annotated, Literal
from urllib.parse import parse_qs

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Json, ValidationError

from tsclean.review.decide import DayRange, Decision, PageVersion, decide
from tsclean.review.web.context import Context
from tsclean.review.web.queue import QueuePosition
from tsclean.store.decisions import Choice
from tsclean.store.errors import GateRefusedError

router = APIRouter()
_MAX_FORM_BYTES = 1_000_000


class DecisionForm(BaseModel):
    """Each of `days` is JSON, [series, first day, last day], because a browser alters line breaks in plain fields."""

    choice: Choice
    reason: str = ""
    value: float | None = None
    days: list[Json[DayRange]] = []
    first: date | None = None
    last: date | None = None
    """With `first`, these narrow or widen the one entry of `days`."""
    seen: Json[PageVersion] | None = None
    back: Literal["queue", "series"] | date | None = None
    """The page to return to."""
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
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
    days = [days._replace(first=form.first or days.first, last=form.last or days.last) for days in form.days]
    count = decide(context.view, Decision(days, form.choice, context.reviewer.name, form.reason, form.value), form.seen)
    done = {"done": form.choice, "days": count}
    if form.back == "queue":
        return context.redirect("queue", **QueuePosition.decode(form.queue).query(), **done)
    if form.back == "series":
        return context.redirect("series", id=days[0].series_id, **done)
    return context.redirect("day", series=days[0].series_id, date=form.back or days[0].first, queue=form.queue, **done)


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
