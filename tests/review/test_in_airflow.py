"""The plugin in a real api-server, with the entry point and plugins/ both present."""

import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from scripts.local_airflow import LocalAirflow
from tsclean.review.web import create_app

pytestmark = pytest.mark.exhaustive
PLUGINS = Path(__file__).parents[2] / "plugins"


@pytest.fixture(scope="module")
def served(first_night, tmp_path_factory):
    return first_night.copy(tmp_path_factory.mktemp("served") / "utility")


@pytest.fixture(scope="module")
def airflow(served, tmp_path_factory):
    users, settings = {"vera": "viewer", "eddie": "user"}, {"AIRFLOW__CORE__PLUGINS_FOLDER": str(PLUGINS)}
    with LocalAirflow(tmp_path_factory.mktemp("airflow"), served.config, users=users, settings=settings) as airflow:
        airflow.run("db", "migrate")
        airflow.start_api_server()
        yield airflow


def client(airflow, user=None):
    cookies = {"_token": airflow.token(user)} if user else None
    return httpx.Client(base_url=f"{airflow.url}/tsclean", cookies=cookies, timeout=300, trust_env=False)


def decision(day):
    return {"choice": "value", "value": "777", "reason": "Billing has it.", "days": f'["north", "{day}", "{day}"]'}


def test_every_route_needs_a_login(airflow):
    routes = create_app(None, lambda: None, None).routes
    assert len(routes) > 10
    with client(airflow) as anonymous:
        for route in routes:
            (method,) = route.methods
            assert anonymous.request(method, route.path.format(name="app.css", format="csv")).status_code == 401


def test_a_viewer_may_look_but_not_decide(airflow, served):
    with client(airflow, "vera") as vera:
        queue = vera.get("/queue")
        assert (queue.status_code, "vera (read only)" in queue.text) == (200, True)
        assert 'href="/tsclean/static/app.css"' in queue.text
        assert vera.post("/decisions", data=decision(served.QUIET)).status_code == 403
        assert vera.post("/publish").status_code == 403
        assert [vera.get(path).status_code for path in ("/decisions", "/period", "/period.xlsx")] == [200] * 3
    assert served.QUIET not in [row["date"] for row in served.decisions()]


def test_an_editor_decides_under_their_own_name_and_publishes(airflow, served):
    with client(airflow, "eddie") as eddie:
        elsewhere = {"Sec-Fetch-Site": "cross-site"}
        assert eddie.post("/decisions", data=decision(served.SPIKE), headers=elsewhere).status_code == 403
        answer = eddie.post("/decisions", data=decision(served.SPIKE) | {"reviewer": "vera"})
        assert (answer.status_code, answer.headers["location"].startswith("/tsclean/day?")) == (303, True)
        assert [(row["reviewer"], row["value"]) for row in served.decisions()] == [("eddie", 777)]
        assert eddie.post("/publish").status_code == 303
    assert served.fed("north", served.SPIKE).load == 777


def test_the_plugin_registers_once(airflow):
    token = airflow.token("vera")
    plugins = airflow.request("GET", "/api/v2/plugins", token=token)[1]["plugins"]
    (ours,) = [plugin for plugin in plugins if plugin["name"] == "tsclean"]
    assert [view["href"] for view in ours["external_views"]] == ["/tsclean/"]
    assert airflow.request("GET", "/api/v2/plugins/importErrors", token=token)[1]["import_errors"] == []


def test_without_the_entry_point_the_folder_registers_it_and_imports_no_app(airflow):
    script = f"""
import importlib.metadata, runpy, sys
import airflow.plugins_manager
before = set(sys.modules)
importlib.metadata.entry_points = lambda **_: []
assert "ReviewPlugin" in runpy.run_path({str(PLUGINS / "tsclean_review.py")!r})
assert not {{"tsclean.review", "tsclean.store", "numpy", "pyarrow", "fastapi"}} & (set(sys.modules) - before)
"""
    subprocess.run([sys.executable, "-c", script], env=airflow.environment, check=True)
