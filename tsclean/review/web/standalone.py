"""The app on its own: for one person on loopback, or for a team that shares a token."""

import hmac
import socket
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from secrets import token_hex
from threading import Event, Thread

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.middleware.sessions import SessionMiddleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.types import ASGIApp

from tsclean.errors import InputError, TscleanError
from tsclean.review.cache import SnapshotCache
from tsclean.review.decide import MAX_NAME
from tsclean.review.queue.reviewed import Filter
from tsclean.review.templating import base_style, compile_templates, render
from tsclean.review.web.actions import Fields
from tsclean.review.web.app import create_app, refuse_other_sites
from tsclean.review.web.context import CHART_POLICY, Reviewer, link
from tsclean.store import RunRecord, Store

MIN_TOKEN = 16
REFRESH_SECONDS = 30
SESSION_SECONDS = 12 * 3600
"""A sign-in lasts for one working day."""
_COOKIE = "tsclean_reviewer"
_LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "::1")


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
    """With a token, each user signs in with it and a name. Without one, every user is `reviewer`."""
    if token is not None and len(token) < MIN_TOKEN:
        raise InputError(f"TSCLEAN_REVIEW_TOKEN needs at least {MIN_TOKEN} characters. Make one: openssl rand -hex 16")
    for name in (host, *other_hosts):
        if token is None and not is_loopback(name):
            raise InputError(
                f"Other machines could reach the app as '{name}', and decide in your name. "
                f"Set TSCLEAN_REVIEW_TOKEN to a secret of at least {MIN_TOKEN} characters, or stay on 127.0.0.1."
            )
        if "*" in name:
            raise InputError(f"The host name '{name}' has a wildcard. Give each name in full, with --allow-host.")
    if token is None:
        app = create_app(lambda: store, lambda: Reviewer(reviewer), publish)
    else:
        app = create_app(lambda: store, _signed_in_reviewer, publish)
        _add_sign_in(app, token)
    # Against DNS rebinding: a page that points its own name at this address would count as the same site.
    hosts = [f"[{name}]" if ":" in name else name for name in (*_LOOPBACK_HOSTS, host, *other_hosts)]
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=hosts, www_redirect=False)
    return app


def is_loopback(name: str) -> bool:
    """Judged by the name alone, since what another name resolves to can change."""
    try:
        return ip_address(name).is_loopback
    except ValueError:
        return name.lower() == "localhost"


def _signed_in_reviewer(request: Request) -> Reviewer:
    if "reviewer" not in request.session:
        raise _NotSignedInError
    return Reviewer(request.session["reviewer"])


def _add_sign_in(app: FastAPI, token: str) -> None:
    app.add_middleware(_sessions)
    app.add_exception_handler(_NotSignedInError, lambda request, _: _sign_in_page(request, ""))

    @app.post("/sign-in")
    def sign_in(request: Request, fields: Fields) -> Response:
        refuse_other_sites(request)
        name, given = (fields.get(field, [""])[-1] for field in ("name", "token"))
        if not hmac.compare_digest(given.encode(), token.encode(errors="replace")):
            return _sign_in_page(request, "That is not the token.")
        if not 0 < len(name.strip()) <= MAX_NAME:
            return _sign_in_page(request, "Decisions are recorded under your name, so give one.")
        request.session["reviewer"] = name.strip()
        return RedirectResponse(link(request, ""), status_code=303)


def _sessions(app: ASGIApp) -> ASGIApp:
    """Signed cookies, marked Secure when set over HTTPS. The key is new at each start, which signs everyone out."""
    key = token_hex(32)
    http, https = (SessionMiddleware(app, key, _COOKIE, SESSION_SECONDS, https_only=only) for only in (False, True))
    return lambda scope, receive, send: (https if scope.get("scheme") == "https" else http)(scope, receive, send)


def _sign_in_page(request: Request, problem: str) -> Response:
    html = render("sign-in.html", style=base_style(), action=link(request, "sign-in"), problem=problem)
    return HTMLResponse(html, 401, {"Content-Security-Policy": CHART_POLICY})


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise TscleanError(f"Cannot listen on {host}, port {port}: {error.strerror}. Try another --port.") from None


def serve(app: FastAPI, listener: socket.socket, ready: Callable[[], None]) -> None:
    """Call `ready` once the store has been read, and serve until interrupted."""
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", server_header=False))
    server.config.load()
    compile_templates()
    cache: SnapshotCache = app.state.cache()
    cache.view().queue.counts(Filter())
    ready()
    with kept_current(cache), suppress(KeyboardInterrupt):
        server.run([listener])


@contextmanager
def kept_current(cache: SnapshotCache, seconds: float = REFRESH_SECONDS) -> Iterator[None]:
    """Read each new run in the background, so that the morning's first visitor does not wait for it."""
    stopped = Event()

    def refresh() -> None:
        while not stopped.wait(seconds):
            with suppress(TscleanError, OSError):  # the next request meets it too, and shows it
                cache.view().queue.counts(Filter())

    thread = Thread(target=refresh, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()
