"""The queue, the page of one day, and the list of decisions."""

from datetime import date, timedelta
from typing import Annotated, Any
from urllib.parse import parse_qsl, urlencode

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from tsclean.review import words
from tsclean.review.cache import Row, View
from tsclean.review.explain import explain
from tsclean.review.findings import Run
from tsclean.review.queue import Filter, Status
from tsclean.review.web.chart import chart
from tsclean.review.web.paging import PageNumber, Paging, ranks_of
from tsclean.review.web.visit import Visit
from tsclean.store.decisions import DID
from tsclean.vocabulary import Kind

router = APIRouter()


class QueuePosition(BaseModel):
    """Where in the queue a person is, as the filter form sends it. A day's page carries it along as `queue`."""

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
def queue(visit: Visit, place: Annotated[QueuePosition, Query()]) -> Response:
    view = visit.view
    runs, total = view.queue.page(place.filter(), ranks_of(place.page))
    paging = Paging(place.page, total)
    if paging.number != place.page:
        runs, _ = view.queue.page(place.filter(), paging.ranks)
    return visit.page(
        "queue.html",
        runs=runs,
        place=place,
        paging=paging,
        kinds=sorted(set(view.queue.findings.kinds.to_pylist()) - {Kind.DECISION}, key=words.kind),
        statuses=list(Status),
    )


@router.get("/day")
def day(visit: Visit, series: str, when: Annotated[date, Query(alias="date")], queue: str = "") -> Response:
    story, place = explain(visit.view, series, when), QueuePosition.decode(queue)
    one_day = timedelta(days=1)
    return visit.page(
        "day.html",
        story=story,
        place=place,
        following=_following(visit.view, place, series, when),
        day_before=when - one_day if when > story.series["first_date"] else None,
        day_after=when + one_day if when < story.series["last_date"] else None,
        chart=chart(visit.view, series, focus=(when, story.run)),
        did=DID,
    )


def _following(view: View, place: QueuePosition, series: str, when: date) -> Run | None:
    """The finding after this one, or the top of the page once this one has left the queue."""
    ranks = ranks_of(place.page)
    runs = [run for run, _ in view.queue.page(place.filter(), slice(ranks.start, ranks.stop + 1))[0]]
    here = [rank for rank, run in enumerate(runs) if run.series_id == series and run.first <= when <= run.last]
    return next(iter(runs[here[0] + 1 :] if here else runs), None)


@router.get("/decisions")
def decisions(visit: Visit, page: PageNumber = 1) -> Response:
    """A line for each decision and series, newest first."""
    signed = ["decided_at", "decision_id", "reviewer", "reason", "choice", "series_id"]
    sums = [("date", "min"), ("date", "max"), ("date", "count"), ("value", "max")]
    lines = visit.view.decisions.group_by(signed).aggregate(sums)
    paging = Paging(page, len(lines))
    rows: list[Row] = lines.sort_by([("decided_at", "descending"), ("series_id", "ascending")])[
        paging.ranks
    ].to_pylist()
    return visit.page("decisions.html", rows=rows, paging=paging, did=DID)
