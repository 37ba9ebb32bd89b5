"""The queue, and the page of one day."""

from datetime import date, timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Response

from tsclean.review import words
from tsclean.review.decisions.days import Variable
from tsclean.review.explain import explain
from tsclean.review.queue.lines import by_series
from tsclean.review.queue.reviewed import Status
from tsclean.review.web.chart import day_charts
from tsclean.review.web.context import Context
from tsclean.review.web.paging import Paging
from tsclean.review.web.position import QueuePosition

router = APIRouter()
_INCIDENT_SERIES_SHOWN = 12


@router.get("/queue")
def queue(context: Context, place: Annotated[QueuePosition, Query()]) -> Response:
    queue = context.view.queue
    lines = queue.lines(place.filter())
    paging = Paging(place.page, len(lines))
    return context.page(
        "queue.html",
        lines=lines.top(paging.ranks, place.sort, place.descending),
        day_count=len(lines.days),
        counts=queue.counts(place.filter()),
        place=place,
        paging=paging,
        kinds=sorted(queue.kinds, key=words.kind),
        statuses=list(Status),
    )


@router.get("/day")
def day(
    context: Context,
    series: str,
    when: Annotated[date, Query(alias="date")],
    queue: str = "",
    variable: Variable = "load",
) -> Response:
    view, place, one_day = context.view, QueuePosition.decode(queue), timedelta(days=1)
    explanation = explain(view, series, when)
    review = explanation.load if variable == "load" else explanation.temperature
    position = view.queue.position(explanation.day["series_id"], when, variable)
    line = None if position is None else view.queue.line_of(position)
    return context.page(
        "day.html",
        explanation=explanation,
        variable=variable,
        review=review,
        line=line,
        incident=by_series(view.queue.triage, line, _INCIDENT_SERIES_SHOWN) if line and line.series_count > 1 else [],
        place=place,
        following=view.queue.lines(place.filter()).after(position, place.sort, place.descending),
        day_before=when - one_day if when > explanation.series["first_date"] else None,
        day_after=when + one_day if when < explanation.series["last_date"] else None,
        **day_charts(view, explanation, review.line),
    )
