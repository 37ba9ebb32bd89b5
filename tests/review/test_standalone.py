"""Who gets into the app when it runs on its own. No test here binds anything but loopback."""

import socket

import pytest
from fastapi.testclient import TestClient

from tsclean.cli.reviewing import publish
from tsclean.review.web import standalone
from tsclean.review.web.standalone import standalone_app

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
    visitor = client(first_night, token=TOKEN)
    routes = [route for route in visitor.app.routes if route.path != "/sign-in"]
    assert len(routes) > 10
    for route in routes:
        (method,) = route.methods
        assert visitor.request(method, route.path.format(name="app.css", format="csv")).status_code == 401


def test_signing_in_takes_the_token_and_gives_decisions_their_name(utility):
    visitor = client(utility, token=TOKEN, other_hosts=["Review.Example"])
    assert visitor.post("/sign-in", data={"name": "Zoë", "token": "wrong é"}).status_code == 401
    assert visitor.post("/sign-in", data={"name": " ", "token": TOKEN}).status_code == 401
    form = {"name": "Zoë O'Brien; Jr.", "token": TOKEN}
    assert visitor.post("/sign-in", data=form, headers={"Origin": "http://other.example"}).status_code == 403
    assert visitor.post("/sign-in", data=form).status_code == 200

    days = f'["north", "{utility.SPIKE}", "{utility.SPIKE}"]'
    visitor.post("/decisions", data={"choice": "accept", "reason": "Seen.", "days": days, "reviewer": "another"})
    assert [row["reviewer"] for row in utility.decisions()] == [form["name"]]

    ((name, cookie),) = visitor.cookies.items()
    visitor.cookies.clear()
    assert TOKEN not in cookie
    for given, code in ((cookie, 200), (cookie.replace("Zo", "Jo"), 401)):
        assert visitor.get("/", headers={"Cookie": f"{name}={given}", "Host": "review.example"}).status_code == code
