"""What every route needs: the reviewer, the view of the store, and links that work under any mount prefix."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import Depends, Request
from fastapi.responses import HTMLResponse, RedirectResponse

from tsclean.review.cache import StoreView
from tsclean.review.templating import render
from tsclean.review.web.pictures import sparkline

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'self'"
)
# Plotly writes style sheets of its own. Styles alone can fetch nothing, since no other host is allowed.
CHART_POLICY = POLICY.replace("style-src 'self'", "style-src 'self' 'unsafe-inline'")


@dataclass(frozen=True)
class Reviewer:
    name: str
    may_decide: bool = True


def link(request: Request, path: str, /, **query: object) -> str:
    """An address within the app. Names go in the query, where slashes and dots are safe."""
    given = urlencode({name: value for name, value in query.items() if value not in (None, "")})
    return f"{quote(request.scope.get('root_path', ''))}/{path}{'?' if given else ''}{given}"


def page(request: Request, template: str, /, status_code: int = 200, **values: Any) -> HTMLResponse:
    html = render(template, link=partial(link, request), reviewer=request.state.reviewer, **values)
    headers = {"Content-Security-Policy": CHART_POLICY} if "chart" in values else None
    return HTMLResponse(html, status_code, headers)


class RequestContext:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.reviewer: Reviewer = request.state.reviewer
        self.view: StoreView = request.app.state.cache().view()

    def page(self, template: str, /, **values: Any) -> HTMLResponse:
        query = self.request.query_params
        done = {"what": query.get("done"), "days": int(days) if (days := query.get("days", "")[:9]).isdecimal() else 0}
        return page(
            self.request,
            template,
            view=self.view,
            done=done,
            sparkline=partial(sparkline, self.view.published),
            **values,
        )

    def redirect(self, path: str, /, **query: object) -> RedirectResponse:
        return RedirectResponse(link(self.request, path, **query), status_code=303)


Context = Annotated[RequestContext, Depends()]
