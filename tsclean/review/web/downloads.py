"""Files: the app's own scripts and styles, a night's report, and the audit log as a spreadsheet."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO, Literal

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, StreamingResponse
from starlette.background import BackgroundTask

from tsclean.review.cache import NotFoundError
from tsclean.review.report.run import run_report
from tsclean.review.spreadsheets import audit_with_decisions, write_table
from tsclean.review.web.context import Context

router = APIRouter()
_STATIC = Path(__file__).parents[1] / "static"
_TYPES = {
    "css": "text/css",
    "js": "text/javascript",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'self'"


@router.get("/static/{name}")
def static(request: Request, name: str) -> Response:
    """A route and not a mount, so that it needs a login like every other."""
    path = _static_files().get(name)
    if path is None:
        raise HTTPException(404, "There is no such file.")
    response = FileResponse(path, media_type=_TYPES[path.suffix[1:]], stat_result=path.stat())
    if request.headers.get("if-none-match") == response.headers["etag"]:
        return Response(status_code=304, headers={"ETag": response.headers["etag"]})
    return response


def _static_files() -> dict[str, Path]:
    # Plotly's JavaScript ships in its Python package, which is slow to import and not needed.
    plotly = find_spec("plotly")
    assert plotly is not None and plotly.origin is not None, "plotly is a dependency"  # noqa: PT018
    return {path.name: path for path in [*_STATIC.iterdir(), Path(plotly.origin).parent / "package_data/plotly.min.js"]}


@router.get("/report")
def report(context: Context, run: str) -> Response:
    html = run_report(context.view.store, run)
    if html is None:
        raise NotFoundError(f"The store has no report of run '{run}'.")
    return HTMLResponse(html, headers={"Content-Security-Policy": _REPORT_POLICY})


@router.get("/audit.{format}")
def audit(context: Context, format: Literal["csv", "xlsx"], series: str | None = None) -> Response:
    if series is not None:
        series = context.view.published.series_row(context.view.published.present_id(series))["series_id"]
    rows = audit_with_decisions(context.view.store, None if series is None else [series])
    return attachment(f"audit.{format}", lambda file: write_table(rows, file, format))


def attachment(name: str, write: Callable[[BinaryIO], None]) -> Response:
    """A file to download, which is written whole before any of it is sent."""
    file = TemporaryFile()  # noqa: SIM115 - the response closes it once it is sent
    write(file)
    file.seek(0)
    return StreamingResponse(
        iter(partial(file.read, 1 << 20), b""),
        media_type=_TYPES[name.rpartition(".")[2]],
        headers={"Content-Disposition": f'attachment; filename="{name}"'},
        background=BackgroundTask(file.close),
    )
