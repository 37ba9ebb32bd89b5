"""The FastAPI app: its routes, access checks, security headers and error pages."""

from collections.abc import Awaitable, Callable
from functools import cache
from threading import Lock
from typing import Annotated, Any

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse
from starlette.exceptions import HTTPException as RoutingError

from tsclean.errors import InputError, TscleanError
from tsclean.review.cache import NotFoundError, SnapshotCache
from tsclean.review.decide import OutdatedError
from tsclean.review.web import actions, downloads, fleet, queue, records, runs
from tsclean.review.web.context import POLICY, Reviewer, page
from tsclean.store import RunRecord, Store

_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache, private",
}
_STATUS_CODES = ((NotFoundError, 404), (OutdatedError, 409), (InputError, 400), (Exception, 503))


def create_app(
    open_store: Callable[[], Store], identify: Callable[..., Any], publish: Callable[[Store], RunRecord]
) -> FastAPI:
    """`identify` is a FastAPI dependency that gives the `Reviewer` or raises. `publish` applies decisions to the feed.

    The store is opened by the first request that finds it, so the app can start before the first night.
    """
    app = FastAPI(openapi_url=None)
    app.state.cache = cache(lambda: SnapshotCache(open_store()))
    app.state.publish, app.state.publishing = publish, Lock()

    def authorise(request: Request, reviewer: Annotated[Reviewer, Depends(identify)]) -> None:
        request.state.reviewer = reviewer
        if request.method == "POST":
            refuse_other_sites(request)
            if not reviewer.may_decide:
                raise HTTPException(403, f"{reviewer.name} may look, but not decide. That takes the right to edit.")

    for routes in (runs, queue, fleet, records, actions, downloads):
        app.include_router(routes.router, dependencies=[Depends(authorise)])
    for problem in (TscleanError, OSError, RoutingError, RequestValidationError):
        app.add_exception_handler(problem, _error_page)
    app.middleware("http")(_add_headers)
    return app


def refuse_other_sites(request: Request) -> None:
    """Prevent cross-site request forgery, by headers that browsers set and pages cannot. Other clients pass."""
    site, source = request.headers.get("sec-fetch-site"), request.headers.get("origin", request.headers.get("referer"))
    if site is not None:
        ours = site in ("same-origin", "none")
    else:
        ours = source is None or source.partition("://")[2].partition("/")[0] == request.headers.get("host")
    if not ours:
        raise HTTPException(403, "This request came from another site, and was refused.")


async def _add_headers(request: Request, call_next: Callable[[Request], Awaitable[Response]]) -> Response:
    response = await call_next(request)
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _error_page(request: Request, error: Exception) -> Response:
    if isinstance(error, RoutingError):
        code, message = error.status_code, error.detail
    elif isinstance(error, RequestValidationError):
        code, message = 400, " ".join(f"{problem['loc'][-1]}: {problem['msg']}." for problem in error.errors())
    else:
        code, message = next(code for kind, code in _STATUS_CODES if isinstance(error, kind)), str(error)
    if not hasattr(request.state, "reviewer"):
        return PlainTextResponse(message, code)
    return page(request, "problem.html", code, code=code, message=message, posted=request.method == "POST")
