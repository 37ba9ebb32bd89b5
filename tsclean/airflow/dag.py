"""The shape of the DAG: plan, clean each shard, validate, publish."""

import os
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import pendulum
from airflow.sdk import DAG, Asset, Param, task

from tsclean.airflow import steps
from tsclean.airflow.events import asset_name

_DOCUMENTATION = """\
Cleans the daily load that is new, checks it with the quality gate, and publishes it.

Repeating a night is safe. `publish` is skipped when the feed did not change, so that consumers do not run for nothing.
"""
_TASK_DEFAULTS: dict[str, Any] = {
    "retries": 2,
    "retry_delay": timedelta(minutes=1),
    "execution_timeout": timedelta(hours=3),
}
_RUN_TIMEOUT = timedelta(hours=20)
"""Only one run is active at a time, so one that hangs must end before the next night is due."""


def feed_asset(dag_id: str = "tsclean") -> Asset:
    """The Asset to schedule on. An event's `extra` has `files`, `manifest`, `path`, `night` and `run_id`."""
    return Asset(asset_name(dag_id))


def nightly_dag(
    config: str | os.PathLike[str],
    *,
    dag_id: str = "tsclean",
    schedule: Any = "0 6 * * *",
    timezone: str | None = None,
    on_held_back: steps.Notifier | None = None,
    on_alert: steps.Notifier | None = None,
    parallel_shards: int = 4,
    **dag_options: Any,
) -> DAG:
    """Build the DAG for the job in the TOML file `config`.

    The file is read when a run starts, so a mistake in it fails that run and does not make the DAG vanish.

    Args:
        schedule: Anything that `DAG` accepts: a cron line, a timetable, assets, or None.
        timezone: The zone of the cron line, and the one in which a run's time becomes a date. By default, that of
            `start_date`, or else UTC.
        on_held_back: An Airflow notifier or callback, called when series are held back or the gate refuses the night.
            Its context also has `held_back` (the reason for each series) and `tsclean_run` (the run's record).
        on_alert: The same, called when a run has alerts or creates the store. Its context also has `alerts`.
        parallel_shards: How many `clean` tasks may be queued or running. Airflow fails a task that is queued for long,
            so keep it close to the number of workers.
        dag_options: Passed on to `DAG`. `default_args` override our defaults.
    """
    default_args = _TASK_DEFAULTS | dag_options.pop("default_args", {})
    options: dict[str, Any] = {
        "dagrun_timeout": _RUN_TIMEOUT,
        "catchup": False,
        "max_active_runs": 1,
        "tags": ["tsclean"],
        "doc_md": _DOCUMENTATION,
    } | dag_options
    options["start_date"] = _start_date(options.get("start_date"), timezone)
    options["params"] = {**dag_options.get("params", {}), **_parameters()}
    feed, notifiers = feed_asset(dag_id), steps.Notifiers(on_held_back, on_alert)
    with DAG(dag_id, schedule=schedule, default_args=default_args, **options) as dag:
        # A callback is no argument that Airflow could serialise, so these two tasks close over it.
        # A night with nothing new has no shards, and Airflow then marks `clean` as skipped.
        @task(trigger_rule="none_failed")
        def validate(reference: Any) -> None:
            steps.validate(reference, notifiers)

        @task(outlets=[feed])
        def publish(reference: Any) -> None:
            steps.publish(reference, feed, notifiers)

        shards: Any = task(steps.plan)(str(Path(config).expanduser().absolute()))
        reference = shards[steps.REFERENCE]
        clean = task(max_active_tis_per_dag=parallel_shards)(steps.clean)
        cleaned = clean.partial(reference=reference, parallel_shards=parallel_shards).expand(shard=shards)
        cleaned >> validate(reference) >> publish(reference)
    return dag


def _start_date(given: datetime | None, timezone: str | None) -> datetime:
    """Airflow takes a DAG's zone from its start date. A start date without a zone is a time in `timezone`."""
    if given is None:
        return pendulum.datetime(2000, 1, 1, tz=timezone or "UTC")
    return given if timezone is None else pendulum.instance(given, tz=timezone).in_timezone(timezone)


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
