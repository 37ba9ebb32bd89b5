"""The app on its own: for one person on loopback, or for a team that shares a token."""

import hmac
import socket
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from ipaddress import ip_address
from secrets import token_bytes
from urllib.parse import quote, unquote, urlsplit

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse, RedirectResponse

from tsclean.errors import InputError, TscleanError
from tsclean.review.decide import MAX_NAME
from tsclean.review.templating import base_style, render
from tsclean.review.web.actions import Fields
from tsclean.review.web.app import create_app, refuse_other_sites
from tsclean.review.web.visit import CHART_POLICY, Reviewer, link
from tsclean.store import RunRecord, Store

MIN_TOKEN = 16
_COOKIE = "tsclean_reviewer"


class _NotSignedInError(Exception):
    pass


def standalone_app(
    store: Store,
    publish: Callable[[Store], RunRecord],
    *,
    reviewer: str,
    host: str = "127.0.0.1",
    token: str | None = None,
    other_hosts: Collection[str] = (),
) -> FastAPI:
    """With a token, each visitor signs in with it and a name. Without one, every visitor is `reviewer`."""
    if token is not None and len(token) < MIN_TOKEN:
        raise InputError(f"TSCLEAN_REVIEW_TOKEN needs at least {MIN_TOKEN} characters. Make one: openssl rand -hex 16")
    for name in (host, *other_hosts):
        if token is None and not is_loopback(name):
            raise InputError(
                f"Other machines could reach the app as '{name}', and decide in your name. "
                f"Set TSCLEAN_REVIEW_TOKEN to a secret of at least {MIN_TOKEN} characters, or stay on 127.0.0.1."
            )
    if token is None:
        app = create_app(lambda: store, lambda: Reviewer(reviewer), publish)
    else:
        door = TokenAuth(token)
        app = create_app(lambda: store, door.identify, publish)
        app.post("/sign-in")(door.sign_in)
        app.add_exception_handler(_NotSignedInError, lambda request, _: _sign_in_page(request, ""))
    known = {name.lower() for name in (host, *other_hosts)}

    @app.middleware("http")
    async def refuse_foreign_hosts(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        # Otherwise a page that points its own name at this address would count as the same site.
        name = _host_name(request.headers.get("host", ""))
        if name in known or is_loopback(name):
            return await answer(request)
        return PlainTextResponse("This app does not answer to that host name. See `tsclean review --help`.", 400)

    return app


def is_loopback(name: str) -> bool:
    """Judged by the name alone, since what another name resolves to can change."""
    try:
        return ip_address(name).is_loopback
    except ValueError:
        return name.lower() == "localhost"


def _host_name(header: str) -> str:
    try:
        parts = urlsplit(f"//{header}")
    except ValueError:
        return ""
    return parts.hostname or "" if parts.netloc == header and "@" not in header else ""


class TokenAuth:
    """Trades the token for a cookie that holds a signed name. The key is new at each start, which signs all out."""

    def __init__(self, token: str) -> None:
        self._token, self._key = token.encode(errors="replace"), token_bytes(32)

    def identify(self, request: Request) -> Reviewer:
        signature, _, name = request.cookies.get(_COOKIE, "").partition(".")
        if not hmac.compare_digest(signature.encode(), self._signature(name).encode()):
            raise _NotSignedInError
        return Reviewer(unquote(name))

    def sign_in(self, request: Request, fields: Fields) -> Response:
        refuse_other_sites(request)
        name, token = (fields.get(field, [""])[-1] for field in ("name", "token"))
        if not hmac.compare_digest(token.encode(), self._token):
            return _sign_in_page(request, "That is not the token.")
        if not 0 < len(name.strip()) <= MAX_NAME:
            return _sign_in_page(request, "Decisions are recorded under your name, so give one.")
        name = quote(name.strip(), safe="")
        response = RedirectResponse(link(request, ""), status_code=303)
        secure = request.url.scheme == "https"
        response.set_cookie(_COOKIE, f"{self._signature(name)}.{name}", httponly=True, samesite="lax", secure=secure)
        return response

    def _signature(self, name: str) -> str:
        return hmac.new(self._key, name.encode(), "sha256").hexdigest()


def _sign_in_page(request: Request, problem: str) -> Response:
    html = render("sign-in.html", style=base_style(), action=link(request, "sign-in"), problem=problem)
    return HTMLResponse(html, 401, {"Content-Security-Policy": CHART_POLICY})


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise TscleanError(f"Cannot listen on {host}, port {port}: {error.strerror}. Try another --port.") from None


def serve(app: FastAPI, listener: socket.socket, ready: Callable[[], None]) -> None:
    """Call `ready` once the store has been read, and answer until interrupted."""
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", server_header=False))
    server.config.load()
    app.state.cache().view().queue.open_days()
    ready()
    with suppress(KeyboardInterrupt):
        server.run([listener])
