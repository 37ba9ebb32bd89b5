"""The Asset event that the review app emits, in a real Airflow database."""

import json

import pandas as pd
import pytest

from scripts.local_airflow import LocalAirflow
from tests.airflow.test_dag import python
from tests.pipeline.job import A, Job, day

PROGRAM = """
import json
from airflow.models.asset import AssetActive, AssetEvent, AssetModel
from airflow.utils.session import create_session
from sqlalchemy import select
from tsclean.airflow import feed_asset, plugin

with create_session() as session:
    session.add(asset := AssetModel(name=feed_asset().name, uri=feed_asset().uri))
    session.flush()
    session.add(AssetActive.for_asset(asset))
for _ in range(2):
    plugin._publish(plugin._open_store())
with create_session() as session:
    print(json.dumps([event.extra for event in session.scalars(select(AssetEvent))]))
"""


@pytest.mark.exhaustive
def test_publishing_decisions_emits_one_event_and_publishing_nothing_none(tmp_path):
    job = Job(tmp_path / "job", series=1, days=40)
    job.run(39)
    job.decide(A, 10, "value", 777.0)
    with LocalAirflow(tmp_path / "airflow", job.config) as airflow:
        airflow.run("db", "migrate")
        (event,) = json.loads(python(airflow, "-c", PROGRAM).splitlines()[-1])
    assert event["run_id"] == f"000002-{day(39)}"
    assert pd.read_parquet(event["files"])["load"][10] == 777
