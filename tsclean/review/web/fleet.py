"""The list of series, and the page of one."""

from typing import Annotated

import pyarrow.compute as pc
from fastapi import APIRouter, Query, Response

from tsclean.review.queue import Filter
from tsclean.review.web.chart import chart
from tsclean.review.web.paging import PageNumber, Paging, ranks_of
from tsclean.review.web.visit import Visit

router = APIRouter()


@router.get("/fleet")
def fleet(visit: Visit, search: str = "", page: PageNumber = 1) -> Response:
    series = visit.view.night.series
    series = series.filter(pc.match_substring(series["series_id"], search, ignore_case=True))
    paging = Paging(page, len(series))
    rows, open_days = series[paging.ranks].to_pylist(), visit.view.queue.open_days()
    return visit.page("fleet.html", rows=rows, open_days=open_days, search=search, paging=paging)


@router.get("/series")
def one_series(visit: Visit, series_id: Annotated[str, Query(alias="id")]) -> Response:
    view = visit.view
    series = view.night.series_row(series_id)
    runs, total = view.of_series(series_id).queue.page(Filter(status=None), ranks_of(1))
    return visit.page("series.html", series=series, runs=runs, total=total, chart=chart(view, series_id))
