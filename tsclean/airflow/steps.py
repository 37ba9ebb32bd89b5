"""The DAG's tasks. Each calls a step of `pipeline.night`, and maps its outcome to an Airflow state."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from airflow.sdk import Asset, get_current_context
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException

from tsclean.airflow.nights import night_of
from tsclean.errors import InputError
from tsclean.formatting import counted

if TYPE_CHECKING:
    from tsclean.pipeline.nightly.workdir import Reference
    from tsclean.store import RunRecord

Notifier = Callable[[Any], object]

REFERENCE = "reference"
"""The XCom key of the `Reference` to this run's work folder."""

log = logging.getLogger("airflow.task")


def plan(config: str) -> list[int]:
    """Read the sources, and divide the series into shards."""
    from tsclean.pipeline import night

    context = get_current_context()
    asked = context["params"]
    date = night_of(context["dag_run"], asked["date"], context["dag"].timezone)
    with _final_failures():
        reference = night.plan(config, date, asked["full"], asked["series"])
    log.info("The night of %s has %s to clean.", date, counted(reference["shards"], "shard"))
    context["ti"].xcom_push("night", date.isoformat())
    context["ti"].xcom_push(REFERENCE, reference)
    return list(range(reference["shards"]))


def clean(reference: "Reference", shard: int) -> None:
    """Clean the series of one shard."""
    from tsclean.pipeline import night

    with _final_failures():
        night.clean_shard(reference, shard)


def validate(reference: "Reference", notifier: Notifier | None) -> None:
    from tsclean.pipeline import night

    with _final_failures(notifier):
        night.validate(reference)


def publish(reference: "Reference", feed: Asset, notifier: Notifier | None) -> None:
    from tsclean.pipeline import night

    with _final_failures(notifier):
        record = night.publish(reference)
    _report(record, notifier)
    if not record.feed_changed:
        raise AirflowSkipException("The feed did not change, so its consumers are not started.")
    get_current_context()["outlet_events"][feed].extra = {
        "path": f"{reference['store']}/feed/cleaned.parquet",
        "night": record.night.isoformat(),
        "run_id": record.run_id,
    }


@contextmanager
def _final_failures(notifier: Notifier | None = None) -> Iterator[None]:
    """Fail at once where trying the same task again would fail the same way."""
    from tsclean.store.errors import ConflictError, GateRefusedError

    try:
        yield
    except GateRefusedError as refusal:
        _report(refusal.record, notifier)
        raise AirflowFailException(str(refusal)) from None
    except ConflictError as conflict:
        raise AirflowFailException(f"{conflict} In Airflow, clear the whole DAG run.") from None
    except InputError as error:
        raise AirflowFailException(str(error)) from None


def _report(record: "RunRecord", notifier: Notifier | None) -> None:
    from tsclean.pipeline.nightly.summary import summary_lines

    log.info("%s", "\n".join(summary_lines(record)))
    if notifier is None or not record.held_back:
        return
    try:
        notifier({**get_current_context(), "held_back": record.held_back, "tsclean_run": record})
    except Exception:
        # The night is committed. A mail server that is down must not keep the feed from its consumers.
        log.exception("on_held_back failed.")
