"""The auditor's pages: the decisions, and the report on a period."""

from datetime import date, timedelta
from typing import Annotated

import pyarrow.compute as pc
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from tsclean.review.cache import NotFoundError
from tsclean.review.decisions.listing import DecisionFilter, decision_lines, lines_by_series
from tsclean.review.report.period import PeriodReport
from tsclean.review.web.context import Context
from tsclean.review.web.downloads import attachment
from tsclean.review.web.paging import PageNumber, Paging
from tsclean.review.web.position import OptionalDate

router = APIRouter()


class DecisionQuery(BaseModel):
    search: str = Field(default="", max_length=500)
    choice: str = ""
    reviewer: str = ""
    reason_code: str = ""
    first: OptionalDate = None
    last: OptionalDate = None
    page: int = Field(default=1, ge=1, le=10**9)


@router.get("/decisions")
def decisions(context: Context, asked: Annotated[DecisionQuery, Query()]) -> Response:
    filters, rows = asked.model_dump(exclude={"page"}, exclude_defaults=True), context.view.decisions
    lines = decision_lines(context.view, DecisionFilter(**filters))
    paging = Paging(asked.page, len(lines))
    return context.page(
        "decisions.html",
        rows=lines[paging.ranks].to_pylist(),
        paging=paging,
        asked=asked,
        filters=filters,
        reviewers=pc.unique(rows["reviewer"]).sort().to_pylist(),
        codes=pc.unique(rows["reason_code"]).drop_null().sort().to_pylist(),
    )


@router.get("/decision")
def one_decision(context: Context, decision_id: Annotated[str, Query(alias="id")], page: PageNumber = 1) -> Response:
    lines = lines_by_series(context.view, decision_id)
    if not len(lines):
        raise NotFoundError(f"The store has no decision '{decision_id}'.")
    paging = Paging(page, len(lines))
    days, in_force = (pc.sum(lines[name]).as_py() for name in ("days", "days_in_force"))
    return context.page(
        "decision.html", rows=lines[paging.ranks].to_pylist(), paging=paging, days=days, in_force=in_force
    )


@router.get("/period")
def period(context: Context, first: OptionalDate = None, last: OptionalDate = None) -> Response:
    report = PeriodReport.of(context.view, first, last)
    return context.page(
        "period.html", usual_periods=_usual_periods(context.view.published.newest_day), **report.page_values()
    )


@router.get("/period.xlsx")
def period_workbook(context: Context, first: OptionalDate = None, last: OptionalDate = None) -> Response:
    report = PeriodReport.of(context.view, first, last)
    return attachment(f"report-{report.first}-to-{report.last}.xlsx", report.write_workbook)


def _usual_periods(newest: date | None) -> list[tuple[str, date, date]]:
    """The month and the year of the newest day, and those before them."""
    if newest is None:
        return []
    month, year = newest.replace(day=1), newest.replace(month=1, day=1)
    end_of_month, end_of_year = month - timedelta(1), year - timedelta(1)
    return [
        (f"{month:%b %Y}", month, newest),
        (f"{end_of_month:%b %Y}", end_of_month.replace(day=1), end_of_month),
        (str(year.year), year, newest),
        (str(end_of_year.year), end_of_year.replace(month=1, day=1), end_of_year),
    ]
