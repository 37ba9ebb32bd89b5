"""Run a few nights through the real DAG on SQLite, and save what happened to each as JSON.

Airflow reads its settings on import, so this is a program of its own. test_dag.py starts it and judges the outcome.
"""

import json
import os
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from airflow.sdk import BaseNotifier

from tsclean.airflow import nightly_dag

CONFIG = Path(os.environ["TSCLEAN_CONFIG"])
NOTICES = CONFIG.with_name("notices.txt")
ALERTS = CONFIG.with_name("alerts.txt")
HOLD = """
[[gate.expectations]]
type = "expect_column_values_to_be_between"
column = "load"
max_value = 0
series = {}
"""


class BrokenPager(BaseNotifier):
    """Takes its message, and then fails."""

    template_fields = ("message",)

    def __init__(self, message):
        super().__init__()
        self.message = message

    def notify(self, context):
        NOTICES.write_text(self.message)
        raise ConnectionError("The pager is down.")


dag = nightly_dag(
    CONFIG,
    timezone="America/Los_Angeles",
    # A notifier renders its template in place, and here every task runs in one process.
    on_held_back=lambda context: BrokenPager("{{ tsclean_run.status }}: {{ held_back | join(' ') }}")(context),
    on_alert=lambda context: ALERTS.write_text(" ".join(alert.kind for alert in context["alerts"])),
    default_args={"retry_delay": timedelta(0)},
)


def observe(logical_date=None, **parameters):
    from airflow.models.asset import AssetEvent
    from airflow.models.xcom import XComModel
    from airflow.utils.session import create_session
    from sqlalchemy import select

    from tsclean.store import Store

    NOTICES.write_text("")
    ALERTS.write_text("")
    # dag.test() keeps the parameters of the run before.
    run = dag.test(logical_date=logical_date, run_conf={"date": None, "series": None, "full": False} | parameters)
    tasks = run.get_task_instances()
    store = Store.open(CONFIG.with_name("published"))
    with create_session() as session:
        events = session.scalars(select(AssetEvent).where(AssetEvent.source_run_id == run.run_id))
        xcoms = session.scalars(select(XComModel).where(XComModel.run_id == run.run_id))
        return {
            "state": run.state,
            "tasks": {task.task_id: task.state for task in tasks},
            "tries": {task.task_id: task.try_number for task in tasks},
            "events": [event.extra for event in events],
            "xcom_bytes": sum(len(json.dumps(xcom.value)) for xcom in xcoms),
            "notice": NOTICES.read_text(),
            "alerts": ALERTS.read_text(),
            "record": store.runs(1)[0].model_dump(mode="json"),
            "feed_run": store.snapshot().run_id,
        }


def fail_once(module, name):
    real = getattr(module, name)

    def flaky(*arguments):
        setattr(module, name, real)
        raise OSError("The disk hiccupped.")

    setattr(module, name, flaky)


def nights():
    from tsclean.pipeline import night

    config = CONFIG.read_text()
    fail_once(night, "clean_shard")
    yield "first", observe(date="2022-12-27")
    yield "repeated", observe(date="2022-12-27")
    yield "chosen", observe(date="2022-12-28", series=["north-0001"], full=True)
    CONFIG.write_text(config + HOLD.format(["north-0002"]))
    yield "held", observe(datetime(2022, 12, 30, 3, tzinfo=UTC))
    CONFIG.write_text(config + HOLD.format(["north-0000", "north-0001", "north-0002"]))
    yield "refused", observe(date="2022-12-31")
    CONFIG.write_text("stor = 1\n" + config)
    yield "misspelt", observe()


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(dict(nights())))
