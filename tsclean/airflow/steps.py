"""The DAG's tasks. Each calls a step of `pipeline.night`, and maps its outcome to an Airflow state."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from airflow.sdk import Asset, get_current_context
from airflow.sdk.configuration import conf
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException

from tsclean.airflow.events import event_extra
from tsclean.airflow.nights import night_of
from tsclean.errors import InputError
from tsclean.formatting import counted
from tsclean.pipeline.progress import logged_progress

if TYPE_CHECKING:
    from tsclean.pipeline.nightly.workdir import Reference
    from tsclean.store import RunRecord

Notifier = Callable[[Any], object]

REFERENCE = "reference"
"""The XCom key of the `Reference` to this run's work folder."""

log = logging.getLogger("airflow.task")


class Notifiers(NamedTuple):
    on_held_back: Notifier | None
    on_alert: Notifier | None


def plan(config: str) -> list[int]:
    """Read the sources, and divide the series into shards."""
    from tsclean.pipeline import night

    context = get_current_context()
    asked = context["params"]
    date = night_of(context["dag_run"], asked["date"], context["dag"].timezone)
    with _final_failures(), _progress("Reading the sources"):
        reference = night.plan(config, date, asked["full"], asked["series"])
    log.info("The night of %s has %s to clean.", date, counted(reference["shards"], "shard"))
    context["ti"].xcom_push("night", date.isoformat())
    context["ti"].xcom_push(REFERENCE, reference)
    return list(range(reference["shards"]))


def clean(reference: "Reference", shard: int, parallel_shards: int = 1) -> None:
    """Clean the series of one shard."""
    from tsclean.pipeline import night
    from tsclean.pipeline.workers import sharing_cores

    executor = get_current_context()["task"].executor or conf.get("core", "executor").partition(",")[0]
    on_this_machine = min(parallel_shards, reference["shards"]) if "LocalExecutor" in executor else 1
    with _final_failures(), _progress(f"Shard {shard}") as report, sharing_cores(on_this_machine):
        night.clean_shard(reference, shard, report)


def validate(reference: "Reference", notifiers: Notifiers) -> None:
    from tsclean.pipeline import night

    with _final_failures(partial(_report, reference["store"], notifiers)), _progress("Validating"):
        night.validate(reference)


def publish(reference: "Reference", feed: Asset, notifiers: Notifiers) -> None:
    from tsclean.pipeline import night
    from tsclean.store import Store

    with _final_failures(partial(_report, reference["store"], notifiers)), _progress("Publishing"):
        record = night.publish(reference)
    _report(reference["store"], notifiers, record)
    if not record.feed_changed:
        raise AirflowSkipException("The feed did not change, so its consumers are not started.")
    get_current_context()["outlet_events"][feed].extra = event_extra(Store.open(reference["store"]), record)


def _progress(task: str) -> AbstractContextManager[Callable[[int, int], None]]:
    return logged_progress(task, partial(log.info, "%s"))


@contextmanager
def _final_failures(on_refusal: Callable[["RunRecord"], None] | None = None) -> Iterator[None]:
    """Fail at once where trying the same task again would fail the same way."""
    from tsclean.store.errors import ConflictError, GateRefusedError

    try:
        yield
    except GateRefusedError as refusal:
        if on_refusal:
            on_refusal(refusal.record)
        raise AirflowFailException(str(refusal)) from None
    except ConflictError as conflict:
        raise AirflowFailException(f"{conflict} In Airflow, clear the whole DAG run.") from None
    except InputError as error:
        raise AirflowFailException(str(error)) from None


def _report(store: str, notifiers: Notifiers, record: "RunRecord") -> None:
    from tsclean.alerts import alert_lines
    from tsclean.pipeline.nightly.summary import new_store_alerts, summary_lines

    if new := new_store_alerts(record, store):
        log.warning("%s", "\n".join(alert_lines(new)))
    log.info("%s", "\n".join(summary_lines(record, store)))
    alerts = [*new, *(alert.about_store(store) for alert in record.alerts)]
    due = {"on_held_back": record.held_back or record.status == "refused", "on_alert": alerts}
    for name, notifier in notifiers._asdict().items():
        if notifier is None or not due[name]:
            continue
        try:
            notifier({**get_current_context(), "held_back": record.held_back, "alerts": alerts, "tsclean_run": record})
        except Exception:
            # The night is committed. A mail server that is down must not keep the feed from its consumers.
            log.exception("%s failed.", name)
