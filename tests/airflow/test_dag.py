import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from scripts.local_airflow import DAGS, LocalAirflow
from tests.pipeline.job import FIRST_NIGHT, Job
from tsclean.store import Store

PROGRAM = Path(__file__).with_name("nights_in_airflow.py")


def python(airflow, *arguments):
    done = subprocess.run([sys.executable, *arguments], env=airflow.environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    return Job(tmp_path_factory.mktemp("job"))


@pytest.fixture(scope="module")
def nights(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("airflow")
    (folder / "dags").mkdir()
    program = folder / "dags" / PROGRAM.name
    program.write_bytes(PROGRAM.read_bytes())
    with LocalAirflow(folder, job.write(), settings={"AIRFLOW__CORE__DAGS_FOLDER": str(program.parent)}) as airflow:
        airflow.run("db", "migrate")
        python(airflow, program, folder / "nights.json")
    return json.loads((folder / "nights.json").read_text())


@pytest.mark.exhaustive
def test_the_dag_publishes_what_tsclean_run_does(nights, job, tmp_path):
    direct = Job(tmp_path)
    direct.run(FIRST_NIGHT)
    assert nights["first"]["tasks"] == dict.fromkeys(["plan", "clean", "validate", "publish"], "success")
    ours = Store.open(job.location).snapshot(nights["first"]["feed_run"])
    pd.testing.assert_frame_equal(
        ours.cleaned().to_pandas(), direct.store.snapshot().cleaned().to_pandas(), check_exact=True
    )


@pytest.mark.exhaustive
def test_a_passing_fault_is_retried(nights):
    assert nights["first"]["tries"] == {"plan": 1, "clean": 2, "validate": 1, "publish": 1}


@pytest.mark.exhaustive
def test_only_references_pass_between_tasks(nights):
    assert 0 < nights["first"]["xcom_bytes"] < 500


@pytest.mark.exhaustive
def test_the_asset_event_points_at_the_feed(nights, job):
    (event,), (later,) = nights["first"]["events"], nights["held"]["events"]
    assert (event["path"], event["run_id"]) == (f"{job.location}/feed/cleaned.parquet", "000001-2022-12-27")
    for each in (event, later):
        assert str(pd.read_parquet(each["files"])["date"].max()) == each["night"]
    assert nights["first"]["notice"] == ""


@pytest.mark.exhaustive
def test_a_repeated_night_succeeds_and_wakes_no_consumer(nights):
    repeated = nights["repeated"]
    assert (repeated["state"], repeated["tasks"]["publish"], repeated["events"]) == ("success", "skipped", [])
    assert repeated["record"] == nights["first"]["record"]


@pytest.mark.exhaustive
def test_parameters_choose_the_date_the_series_and_a_full_run(nights):
    record = nights["chosen"]["record"]
    assert (record["night"], record["only"], record["full"]) == ("2022-12-28", ["north-0001"], True)


@pytest.mark.exhaustive
def test_the_night_is_the_date_in_the_dags_zone(nights):
    assert nights["held"]["record"]["night"] == "2022-12-29"


@pytest.mark.exhaustive
def test_held_back_series_reach_the_notifier_whose_failure_stops_nothing(nights):
    held = nights["held"]
    assert (held["state"], held["notice"], len(held["events"])) == ("success", "published: north-0002", 1)


@pytest.mark.exhaustive
def test_a_refusal_fails_the_run_at_once_and_is_notified(nights):
    refused = nights["refused"]
    assert (refused["state"], refused["tasks"]["validate"], refused["tries"]["validate"]) == ("failed", "failed", 1)
    assert refused["notice"] == "refused: north-0000 north-0001 north-0002"
    assert (refused["events"], refused["feed_run"]) == ([], nights["held"]["feed_run"])


@pytest.mark.exhaustive
def test_a_bad_config_fails_the_run_at_once(nights):
    misspelt = nights["misspelt"]
    assert (misspelt["state"], misspelt["tasks"]["plan"], misspelt["tries"]["plan"]) == ("failed", "failed", 1)


@pytest.mark.exhaustive
def test_alerts_reach_their_notifier(nights):
    raised = [nights[name]["alerts"] for name in ("first", "repeated", "held", "refused")]
    assert raised == ["new_store", "", "held_back", "refused held_back"]


def test_the_dag_files_parse_without_numerics_or_a_config_and_keep_their_zone_and_limits(tmp_path):
    code = f"""
import runpy, sys
runpy.run_path({str(DAGS / "example_forecast.py")!r})
dag = runpy.run_path({str(DAGS / "nightly.py")!r})["dag"]
import datetime, pendulum
from tsclean.airflow import nightly_dag
starts = [datetime.datetime(2024, 1, 1), pendulum.datetime(2024, 1, 1, tz="UTC")]
zoned = [nightly_dag("job.toml", timezone="Asia/Tokyo", start_date=start) for start in starts]
zoned.append(nightly_dag("job.toml", start_date=pendulum.datetime(2024, 1, 1, tz="Asia/Tokyo")))
assert [str(each.timezone) for each in zoned] == ["Asia/Tokyo"] * 3
assert [each.start_date.astimezone(each.timezone).hour for each in zoned] == [0, 9, 0]
assert dag.dagrun_timeout < datetime.timedelta(days=1) and all(task.execution_timeout for task in dag.tasks)
assert dag.get_task("clean").max_active_tis_per_dag == 4
print([task.task_id for task in dag.topological_sort()])
print(sorted({{"numpy", "pandas", "pyarrow", "numba", "scipy", "great_expectations", "deltalake"}} & set(sys.modules)))
"""
    printed = python(LocalAirflow(tmp_path, tmp_path / "absent.toml"), "-c", code)
    assert printed.splitlines()[-2:] == ["['plan', 'clean', 'validate', 'publish']", "[]"]
