"""Which night a DAG run is about."""

from contextlib import suppress
from datetime import date, tzinfo
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from airflow.sdk.types import DagRunProtocol


def night_of(run: "DagRunProtocol", asked: str | None, zone: tzinfo) -> date:
    """The `date` parameter, else the partition's date, else the logical date, else the date when the run was due.

    Asset-triggered, partitioned and undated manual runs have no logical date. None of the four changes when a run is
    cleared or retried days later, as the clock would.
    """
    if asked:
        return date.fromisoformat(asked)
    with suppress(ValueError):
        return date.fromisoformat((run.partition_key or "")[:10])
    moment = getattr(run, "partition_date", None) or run.logical_date or run.run_after
    return moment.astimezone(zone).date()
