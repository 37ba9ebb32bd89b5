"""The shape of the DAG: plan, clean each shard, validate, publish."""

import os
from datetime import timedelta
from pathlib import Path
from typing import Any

import pendulum
from airflow.sdk import DAG, Asset, Param, task

from tsclean.airflow import steps

_DOCUMENTATION = """\
Cleans the daily load that is new, checks it with the quality gate, and publishes it.

Repeating a night is safe. `publish` is skipped when the feed did not change, so that consumers do not run for nothing.
"""


def feed_asset(dag_id: str = "tsclean") -> Asset:
    """The Asset to schedule on. An event's `extra` holds the feed's `path`, the `night` and tsclean's `run_id`."""
    return Asset(f"{dag_id}_feed")


def nightly_dag(
    config: str | os.PathLike[str],
    *,
    dag_id: str = "tsclean",
    schedule: Any = "0 6 * * *",
    timezone: str = "UTC",
    on_held_back: steps.Notifier | None = None,
    **dag_options: Any,
) -> DAG:
    """Build the DAG for the job in the TOML file `config`.

    The file is read when a run starts, so a mistake in it fails that run and does not make the DAG vanish.

    Args:
        schedule: Anything that `DAG` accepts: a cron line, a timetable, assets, or None.
        timezone: The zone of the cron line, and the one in which a run's time becomes a date.
        on_held_back: An Airflow notifier or callback, called when series are held back or the gate refuses the night.
            Its context also has `held_back` (the reason for each series) and `tsclean_run` (the run's record).
        dag_options: Passed on to `DAG`. `default_args` override our defaults.
    """
    default_args = {"retries": 2, "retry_delay": timedelta(minutes=1)} | dag_options.pop("default_args", {})
    options: dict[str, Any] = {
        "start_date": pendulum.datetime(2000, 1, 1, tz=timezone),
        "catchup": False,
        "max_active_runs": 1,
        "tags": ["tsclean"],
        "doc_md": _DOCUMENTATION,
    } | dag_options
    options["params"] = {**dag_options.get("params", {}), **_parameters()}
    feed = feed_asset(dag_id)
    with DAG(dag_id, schedule=schedule, default_args=default_args, **options) as dag:
        # A callback is no argument that Airflow could serialise, so these two tasks close over it.
        # A night with nothing new has no shards, and Airflow then marks `clean` as skipped.
        @task(trigger_rule="none_failed")
        def validate(reference: Any) -> None:
            steps.validate(reference, on_held_back)

        @task(outlets=[feed])
        def publish(reference: Any) -> None:
            steps.publish(reference, feed, on_held_back)

        shards: Any = task(steps.plan)(str(Path(config).expanduser().absolute()))
        reference = shards[steps.REFERENCE]
        task(steps.clean).partial(reference=reference).expand(shard=shards) >> validate(reference) >> publish(reference)
    return dag


def _parameters() -> dict[str, Param]:
    return {
        "date": Param(
            None, type=["null", "string"], format="date", title="Date",
            description="Use readings up to this date. By default, the date of the run.",
        ),
        "series": Param(
            None, type=["null", "array"], items={"type": "string"}, title="Series",
            description="Publish only these series, one on each line. By default, all.",
        ),
        "full": Param(
            False, type="boolean", title="Full run", description="Refit every model, and judge settled days again."
        ),
    }  # fmt: skip
