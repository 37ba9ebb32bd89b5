"""Access to the app when it runs on its own. No test here binds anything but loopback."""

import socket
import time
from base64 import b64encode
from threading import Event

import pytest
from fastapi.testclient import TestClient
from itsdangerous import TimestampSigner

from tsclean.cli.reviewing import publish
from tsclean.review.cache import SnapshotCache
from tsclean.review.web import standalone
from tsclean.review.web.standalone import SESSION_SECONDS, standalone_app

TOKEN = "a-token-for-these-tests"


def client(utility, **options):
    return TestClient(
        standalone_app(utility.store, publish, reviewer="ada", **options), base_url="http://127.0.0.1:8765"
    )


@pytest.fixture
def never_listen(monkeypatch):
    monkeypatch.delenv("TSCLEAN_REVIEW_TOKEN", raising=False)
    monkeypatch.setattr(standalone, "listen", lambda host, port: pytest.fail(f"It would have listened on {host}."))


@pytest.mark.usefixtures("never_listen")
@pytest.mark.parametrize("option", ["--host", "--allow-host"])
@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "review.example", "127.0.0.1.example"])
def test_another_address_is_refused_without_a_token(cli, first_night, option, host):
    ended = cli("review", first_night.location, option, host)
    assert (ended.code, "Set TSCLEAN_REVIEW_TOKEN" in ended.err) == (2, True)


@pytest.mark.usefixtures("never_listen")
def test_a_short_token_is_refused(cli, first_night, monkeypatch):
    monkeypatch.setenv("TSCLEAN_REVIEW_TOKEN", "secret")
    ended = cli("review", first_night.location)
    assert (ended.code, "at least 16 characters" in ended.err) == (2, True)


@pytest.mark.usefixtures("never_listen")
@pytest.mark.parametrize("host", ["*", "*.example", "a*b"])
def test_a_wildcard_host_is_refused(cli, first_night, monkeypatch, host):
    monkeypatch.setenv("TSCLEAN_REVIEW_TOKEN", TOKEN)
    ended = cli("review", first_night.location, "--allow-host", host)
    assert (ended.code, "has a wildcard" in ended.err) == (2, True)


def test_a_port_in_use_is_named(cli, first_night):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ended = cli("review", first_night.location, "--port", taken.getsockname()[1])
    assert (ended.code, "Try another --port" in ended.err) == (1, True)


@pytest.mark.parametrize(
    ("host", "code"),
    [("localhost:9", 200), ("[::1]:8765", 200), ("127.0.0.1", 200), ("other.example", 400), ("localhost.example", 400),
     ("other.example@localhost", 400), ("localhost/other.example", 400), ("[", 400), ("", 400)],
)  # fmt: skip
def test_a_foreign_host_header_is_refused(first_night, host, code):
    assert client(first_night).get("/static/app.css", headers={"Host": host}).status_code == code


def test_with_a_token_every_route_needs_a_sign_in(first_night):
    user = client(first_night, token=TOKEN)
    routes = [route for route in user.app.routes if route.path != "/sign-in"]
    assert len(routes) > 10
    for route in routes:
        (method,) = route.methods
        assert user.request(method, route.path.format(name="app.css", format="csv")).status_code == 401


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_sign_in_expires_and_its_cookie_is_secure_over_https(first_night, monkeypatch, scheme):
    user, address = client(first_night, token=TOKEN), f"{scheme}://localhost"
    signed_in = user.post(f"{address}/sign-in", data={"name": "ada", "token": TOKEN}, follow_redirects=False)
    flags = signed_in.headers["set-cookie"].split("; ")
    assert {"httponly", "samesite=lax"} <= set(flags)
    assert ("secure" in flags) == (scheme == "https")
    for age, code in ((SESSION_SECONDS - 600, 200), (SESSION_SECONDS + 600, 401)):
        monkeypatch.setattr(TimestampSigner, "get_timestamp", lambda _, age=age: int(time.time()) + age)
        assert user.get(f"{address}/static/app.css").status_code == code


def test_signing_in_takes_the_token_and_gives_decisions_their_name(utility):
    user = client(utility, token=TOKEN, other_hosts=["Review.Example"])
    assert user.post("/sign-in", data={"name": "Zoë", "token": "wrong é"}).status_code == 401
    assert user.post("/sign-in", data={"name": " ", "token": TOKEN}).status_code == 401
    form = {"name": "Zoë O'Brien; Jr.", "token": TOKEN}
    assert user.post("/sign-in", data=form, headers={"Origin": "http://other.example"}).status_code == 403
    assert user.post("/sign-in", data=form).status_code == 200

    days = f'["north", "{utility.SPIKE}", "{utility.SPIKE}"]'
    user.post("/decisions", data={"choice": "accept", "reason": "Seen.", "days": days, "reviewer": "another"})
    assert [row["reviewer"] for row in utility.decisions()] == [form["name"]]

    ((name, cookie),) = user.cookies.items()
    user.cookies.clear()
    assert TOKEN not in cookie
    renamed = b64encode(b'{"reviewer": "Jo"}').decode() + cookie[cookie.index(".") :]
    for given, code in ((cookie, 200), (renamed, 401)):
        assert user.get("/", headers={"Cookie": f"{name}={given}", "Host": "review.example"}).status_code == code


def test_the_store_is_read_in_the_background_even_after_a_failure(first_night):
    views, read_twice = [], Event()

    class Watched(SnapshotCache):
        def view(self):
            views.append(super().view())
            if len(views) == 1:
                raise OSError("The disk is busy.")
            read_twice.set()
            return views[-1]

    with standalone.kept_current(Watched(first_night.store), seconds=0.01):
        assert read_twice.wait(60)
    assert "index" in vars(views[-1].published)
