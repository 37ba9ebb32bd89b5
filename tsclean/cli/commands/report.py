"""`tsclean report`: the auditor's report on a period."""

from io import BytesIO
from pathlib import Path
from typing import Annotated

import typer

from tsclean.cli.reviewing import StoreArgument, parse_day
from tsclean.cli.terminal import say
from tsclean.errors import InputError


def report(
    store: StoreArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A page (.html) or a workbook (.xlsx).")],
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day.")] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="The last day. The newest by default.")] = None,
) -> None:
    """Report on a period: the energy estimated, who decided what, and what is still open. 30 days by default."""
    from tsclean.review.cache import SnapshotCache
    from tsclean.review.report.period import PeriodReport
    from tsclean.store import Store

    if out.suffix.lower() not in (".html", ".xlsx"):
        raise InputError(f"{out}: the report is a page or a workbook, so end its name with .html or .xlsx.")
    days = [None if text is None else parse_day(text) for text in (first, until)]
    period, content = PeriodReport.of(SnapshotCache(Store.open(store)).view(), *days), BytesIO()
    if out.suffix.lower() == ".html":
        content.write(period.html().encode())
    else:
        period.write_workbook(content)
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_bytes(content.getvalue())
    say(f"Wrote the report on {period.first} to {period.last} to {out}.")
