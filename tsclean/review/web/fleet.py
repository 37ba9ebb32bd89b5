"""The list of series, and the page of one."""

from typing import Annotated

import pyarrow.compute as pc
from fastapi import APIRouter, Query, Response

from tsclean.review.queue.lines import Sort
from tsclean.review.queue.reviewed import Filter
from tsclean.review.web.chart import chart
from tsclean.review.web.context import Context
from tsclean.review.web.paging import PageNumber, Paging, ranks_of

router = APIRouter()


@router.get("/fleet")
def fleet(context: Context, search: str = "", page: PageNumber = 1) -> Response:
    series = context.view.published.series
    series = series.filter(pc.match_substring(series["series_id"], search, ignore_case=True))
    paging = Paging(page, len(series))
    rows, waiting = series[paging.ranks].to_pylist(), context.view.queue.open_days()
    keys = pc.index_in(series[paging.ranks]["series_id"], context.view.published.triage.names).to_pylist()
    open_days = {row["series_id"]: int(waiting[key]) for row, key in zip(rows, keys, strict=True) if waiting[key]}
    return context.page("fleet.html", rows=rows, open_days=open_days, search=search, paging=paging)


@router.get("/series")
def one_series(context: Context, series_id: Annotated[str, Query(alias="id")]) -> Response:
    view = context.view
    series_id = view.published.present_id(series_id)
    series, queue = view.published.series_row(series_id), view.of_series(series_id).queue
    lines = queue.lines(Filter(status=None))
    return context.page(
        "series.html",
        series=series,
        queue=queue,
        lines=lines.top(ranks_of(1), Sort.ENERGY),
        total=len(lines),
        chart=chart(view, series_id),
    )
