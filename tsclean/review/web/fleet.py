"""The list of series, and the page of one."""

from typing import Annotated

import pyarrow.compute as pc
from fastapi import APIRouter, Query, Response

from tsclean.review.queue import Filter
from tsclean.review.web.chart import chart
from tsclean.review.web.context import Context
from tsclean.review.web.paging import PageNumber, Paging, ranks_of

router = APIRouter()


@router.get("/fleet")
def fleet(context: Context, search: str = "", page: PageNumber = 1) -> Response:
    series = context.view.published.series
    series = series.filter(pc.match_substring(series["series_id"], search, ignore_case=True))
    paging = Paging(page, len(series))
    rows, open_days = series[paging.ranks].to_pylist(), context.view.queue.open_days()
    return context.page("fleet.html", rows=rows, open_days=open_days, search=search, paging=paging)


@router.get("/series")
def one_series(context: Context, series_id: Annotated[str, Query(alias="id")]) -> Response:
    view = context.view
    series = view.published.series_row(series_id)
    groups, total = view.of_series(series_id).queue.page(Filter(status=None), ranks_of(1))
    return context.page("series.html", series=series, groups=groups, total=total, chart=chart(view, series_id))
