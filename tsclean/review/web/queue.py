"""The queue, the page of one day, and the list of decisions."""

from datetime import date, timedelta
from typing import Annotated, Any
from urllib.parse import parse_qsl, urlencode

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from tsclean.review import words
from tsclean.review.cache import StoreView
from tsclean.review.explain import explain
from tsclean.review.findings import FindingGroup
from tsclean.review.queue import Filter, Status
from tsclean.review.web.chart import chart
from tsclean.review.web.context import Context
from tsclean.review.web.paging import PageNumber, Paging, ranks_of
from tsclean.store.decisions import DID
from tsclean.vocabulary import Kind

router = APIRouter()


class QueuePosition(BaseModel):
    """The queue's filters and page number. A day's page keeps them in its `queue` parameter."""

    series: str = ""
    kind: str = ""
    action: str = ""
    run: int | None = Field(default=None, ge=1, le=10**9)
    status: Annotated[Status | None, BeforeValidator(lambda word: None if word == "all" else word)] = Status.OPEN
    first: Annotated[date | None, BeforeValidator(lambda text: text or None)] = None
    last: Annotated[date | None, BeforeValidator(lambda text: text or None)] = None
    page: int = Field(default=1, ge=1, le=10**9)

    @classmethod
    def decode(cls, text: str) -> "QueuePosition":
        try:
            return cls.model_validate(dict(parse_qsl(text)))
        except ValidationError:
            return cls()

    def query(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True) | ({} if self.status else {"status": "all"})

    def encode(self) -> str:
        return urlencode(self.query())

    def filter(self) -> Filter:
        return Filter(**self.model_dump(exclude={"page"}, exclude_defaults=True))


@router.get("/queue")
def queue(context: Context, place: Annotated[QueuePosition, Query()]) -> Response:
    view = context.view
    groups, total = view.queue.page(place.filter(), ranks_of(place.page))
    paging = Paging(place.page, total)
    if paging.number != place.page:
        groups, _ = view.queue.page(place.filter(), paging.ranks)
    return context.page(
        "queue.html",
        groups=groups,
        place=place,
        paging=paging,
        kinds=sorted(set(view.queue.findings.kinds.to_pylist()) - {Kind.DECISION}, key=words.kind),
        statuses=list(Status),
    )


@router.get("/day")
def day(context: Context, series: str, when: Annotated[date, Query(alias="date")], queue: str = "") -> Response:
    explanation, place = explain(context.view, series, when), QueuePosition.decode(queue)
    one_day = timedelta(days=1)
    return context.page(
        "day.html",
        explanation=explanation,
        place=place,
        following=_following(context.view, place, series, when),
        day_before=when - one_day if when > explanation.series["first_date"] else None,
        day_after=when + one_day if when < explanation.series["last_date"] else None,
        chart=chart(context.view, series, focus=(when, explanation.group)),
        did=DID,
    )


def _following(view: StoreView, place: QueuePosition, series: str, when: date) -> FindingGroup | None:
    """The finding after this one, or the top of the page once this one has left the queue."""
    ranks = ranks_of(place.page)
    groups = [group for group, _ in view.queue.page(place.filter(), slice(ranks.start, ranks.stop + 1))[0]]
    here = [rank for rank, each in enumerate(groups) if each.series_id == series and each.first <= when <= each.last]
    return next(iter(groups[here[0] + 1 :] if here else groups), None)


@router.get("/decisions")
def decisions(context: Context, page: PageNumber = 1) -> Response:
    """A line for each decision and series, newest first."""
    columns = ["decided_at", "decision_id", "reviewer", "reason", "choice", "series_id"]
    sums = [("date", "min"), ("date", "max"), ("date", "count"), ("value", "max")]
    lines = context.view.decisions.group_by(columns).aggregate(sums)
    paging = Paging(page, len(lines))
    rows = lines.sort_by([("decided_at", "descending"), ("series_id", "ascending")])[paging.ranks].to_pylist()
    return context.page("decisions.html", rows=rows, paging=paging, did=DID)
