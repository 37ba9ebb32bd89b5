"""The DAG under a real scheduler, on PostgreSQL, Redis and two Celery workers. The tests share one cluster."""

import shutil
from datetime import UTC, date, datetime
from urllib.parse import quote

import pandas as pd
import psutil
import pytest

from scripts.local_airflow import DAGS, HOST
from tests.airflow.cluster import WORKERS, cluster, is_healthy
from tsclean.demo.fleet import generate_fleet
from tsclean.pipeline.night import run_night
from tsclean.store import Store

pytestmark = pytest.mark.cluster

OTHER_DAGS = """
import pendulum
from tsclean.airflow import feed_asset, nightly_dag

follower = nightly_dag({follower!r}, dag_id="follower", schedule=[feed_asset()])
past = nightly_dag({past!r}, dag_id="past", end_date=pendulum.datetime(2021, 12, 31))
"""


def write_job(folder, series, days):
    """Each region is a group of neighbours, and so a shard."""
    fleet = generate_fleet(series, days)
    config = fleet.write(folder)
    pd.DataFrame({"series_id": fleet.ids, "group": fleet.regions}).to_csv(folder / "series.csv", index=False)
    config.write_text(config.read_text() + '[series]\npath = "series.csv"\n[night]\nworkers = 1\nshard_size = 4\n')
    return config


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cluster")


@pytest.fixture(scope="module")
def airflow(folder):
    dags = shutil.copytree(DAGS, folder / "dags")
    small = {name: str(write_job(folder / name, 1, 100)) for name in ("follower", "past")}
    (dags / "other_dags.py").write_text(OTHER_DAGS.format(**small))
    with cluster(folder / "home", write_job(folder / "job", 12, 730), dags) as airflow:
        airflow.admin = airflow.token()
        yield airflow


def api(airflow, path, body=None):
    status, answer = airflow.request("GET" if body is None else "POST", f"/api/v2/{path}", body, airflow.admin)
    assert status == 200, answer
    return answer


def tasks(airflow, dag_id):
    listed = api(airflow, "dags/~/dagRuns/~/taskInstances?limit=100")["task_instances"]
    return [task for task in listed if task["dag_id"] == dag_id]


def finished(airflow, dag_id, run_type, count=1):
    """Wait for so many runs of a type, all of which must succeed."""

    def ended():
        runs = api(airflow, f"dags/~/dagRuns?run_type={run_type}&order_by=run_after")["dag_runs"]
        runs = [run for run in runs if run["dag_id"] == dag_id and run["state"] in ("success", "failed")]
        return len(runs) >= count and runs

    runs = airflow.wait_until(ended, f"{dag_id} has finished its {run_type} runs")
    assert [run["state"] for run in runs] == ["success"] * count, f"The logs are in {airflow.home}"
    return runs


def xcom(airflow, run, task, key):
    path = f"dags/{run['dag_id']}/dagRuns/{quote(run['dag_run_id'])}/taskInstances/{task}/xcomEntries/{key}"
    return api(airflow, f"{path}?stringify=false")["value"]


@pytest.fixture(scope="module")
def killed(airflow):
    """Kill a worker and all its children in the middle of a shard of the scheduled run. Return that shard."""

    def cleaning():
        running = [
            task for task in tasks(airflow, "tsclean") if (task["task_id"], task["state"]) == ("clean", "running")
        ]
        pids = {member.pid: worker for worker in WORKERS for member in airflow.family(worker)}
        return next(((pids[task["pid"]], task["map_index"]) for task in running if task["pid"] in pids), None)

    worker, shard = airflow.wait_until(cleaning, "a shard is being cleaned")
    airflow.kill(worker)
    del airflow.processes[worker]
    return worker, shard


def test_a_backfill_runs_each_night_of_its_range(airflow, folder, killed):
    """It comes first so that it runs while Airflow waits to retry the killed task."""
    airflow.wait_until(lambda: airflow.request("GET", "/api/v2/dags/past", token=airflow.admin)[0] == 200, "parsed")
    nights = {"from_date": "2021-03-01T00:00:00Z", "to_date": "2021-03-02T23:59:00Z"}
    api(airflow, "backfills", {"dag_id": "past", "max_active_runs": 1, **nights})
    finished(airflow, "past", "backfill", count=2)
    records = Store.open(folder / "past/published").runs()
    assert [record.night for record in records] == [date(2021, 3, 2), date(2021, 3, 1)]


def test_a_scheduled_run_survives_a_killed_worker_and_equals_tsclean_run(airflow, folder, killed):
    (run,) = finished(airflow, "tsclean", "scheduled")
    tries = {task["map_index"]: task["try_number"] for task in tasks(airflow, "tsclean") if task["task_id"] == "clean"}
    assert tries == {0: 1, 1: 1, 2: 1} | {killed[1]: 2}

    config = write_job(folder / "direct", 12, 730)
    config.write_text(config.read_text().replace("shard_size = 4", "shard_size = 500"))
    run_night(config, date=datetime.fromisoformat(run["logical_date"]).date())
    for table in ("cleaned", "audit"):
        ours, direct = (pd.read_parquet(folder / job / f"published/feed/{table}.parquet") for job in ("job", "direct"))
        assert len(ours) > 100
        pd.testing.assert_frame_equal(ours, direct, check_exact=True)


def test_the_example_consumer_runs_on_the_feed(airflow, folder, killed):
    (run,) = finished(airflow, "tsclean_example_forecast", "asset_triggered")
    feed = pd.read_parquet(folder / "job/published/feed/cleaned.parquet")
    week_before = feed.loc[feed["date"] == date(2022, 12, 25), "load"].sum()
    assert xcom(airflow, run, "forecast", "return_value") == pytest.approx(week_before)


def test_an_asset_triggered_run_takes_the_day_it_was_due(airflow, folder, killed):
    (run,) = finished(airflow, "follower", "asset_triggered")
    assert run["logical_date"] is None
    (record,) = Store.open(folder / "follower/published").runs()
    assert record.night == datetime.fromisoformat(run["run_after"]).astimezone(UTC).date()


def test_a_manual_run_without_a_date_takes_the_day_it_was_due(airflow, killed):
    api(airflow, "dags/follower/dagRuns", {"logical_date": None, "run_after": "2021-02-03T10:00:00Z"})
    (run,) = finished(airflow, "follower", "manual")
    assert xcom(airflow, run, "plan", "night") == "2021-02-03"


def test_the_compose_health_checks_tell_the_living_from_the_dead(airflow, killed):
    assert [name for name in airflow.processes if not is_healthy(airflow, name)] == []
    assert not is_healthy(airflow, killed[0])


def test_everything_listens_on_loopback_only(airflow, killed):
    ours = {child.pid for child in psutil.Process().children(recursive=True)}
    listening = [each for each in psutil.net_connections() if each.status == "LISTEN" and each.pid in ours]
    assert {each.laddr.ip for each in listening} == {HOST}
    assert len({each.laddr.port for each in listening}) == 3
