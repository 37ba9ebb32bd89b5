"""The overview: last night, and the runs before it."""

from typing import Annotated

import pyarrow.compute as pc
from fastapi import APIRouter, Query, Response

from tsclean.review.cache import NotFoundError
from tsclean.review.queue.reviewed import Filter, Tab
from tsclean.review.report.run import has_report
from tsclean.review.status import present_alerts
from tsclean.review.web.context import Context
from tsclean.review.web.paging import PageNumber, Paging
from tsclean.review.web.pictures import CALENDAR_LEVELS, quality_calendar
from tsclean.review.web.position import OptionalDate

router = APIRouter()
_RECENT_RUNS = 8
_FIRST_LINES = 5


@router.get("/")
def overview(context: Context, until: OptionalDate = None) -> Response:
    """`until` is the last day of the calendar."""
    view = context.view
    runs = view.store.runs(limit=Paging.SIZE)
    if not runs:
        return context.page("nothing.html")
    # Publishing decisions makes a run too, but people come here for the night.
    night = next((run for run in runs if run.trigger == "night"), runs[0])
    held = view.published.series.filter(pc.field("held_back").is_valid())
    wanted, newest = Filter(Tab.ATTENTION), view.published.newest_day
    calendar = quality_calendar(view.published, min(until or newest, newest)) if newest else []
    return context.page(
        "overview.html",
        run=night,
        held_back=dict(zip(held["series_id"].to_pylist(), held["held_back"].to_pylist(), strict=True))
        | (night.held_back if night.status == "refused" else {}),
        alerts=present_alerts(view.store, verify=False, latest=view.active_decisions),
        lines=view.queue.lines(wanted).top(slice(0, _FIRST_LINES)),
        counts=view.queue.counts(wanted),
        calendar=calendar,
        levels=CALENDAR_LEVELS,
        oldest_day=pc.min(view.published.series["first_date"]).as_py(),
        runs=runs[:_RECENT_RUNS],
    )


@router.get("/runs")
def all_runs(context: Context, page: PageNumber = 1) -> Response:
    paging = Paging(page, context.view.published.head)
    return context.page("runs.html", runs=context.view.store.runs(limit=paging.ranks.stop)[paging.ranks], paging=paging)


@router.get("/run")
def one_run(context: Context, run_id: Annotated[str, Query(alias="id")]) -> Response:
    run = context.view.store.run(run_id)
    if run is None:
        raise NotFoundError(f"The store has no run '{run_id}'.")
    return context.page("run.html", run=run, has_report=has_report(context.view.store, run_id))
