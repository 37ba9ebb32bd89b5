"""The night in four steps. `tsclean run` calls them in turn, and Airflow calls each as a task.

A step needs only a small reference and the store, so it can run on any host, and it is safe to repeat.
"""

import datetime
import os
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from tsclean.config import Config, NightSettings, load_config
from tsclean.errors import TscleanError
from tsclean.pipeline.batch import Progress
from tsclean.pipeline.gate.suites import great_expectations
from tsclean.pipeline.nightly.clean import Shard
from tsclean.pipeline.nightly.plan import plan_decisions, plan_night
from tsclean.pipeline.nightly.publish import finish, publish_shards
from tsclean.pipeline.nightly.validate import validate_shards
from tsclean.pipeline.nightly.workdir import Reference, ShardManifest, WorkDir
from tsclean.pipeline.workers import Workers
from tsclean.store import RunRecord, Store
from tsclean.store.errors import ConflictError, GateRefusedError

ConfigLike = Config | str | os.PathLike[str]

_TRIES = 3
"""A run that loses its commit to another starts again from what that one published."""


def run_night(
    config: ConfigLike,
    *,
    date: datetime.date | None = None,
    full: bool = False,
    series: Collection[str] | None = None,
    progress: Progress | None = None,
) -> RunRecord:
    """Run one night on the readings up to `date`, by default today. Raises `GateRefusedError` on a refusal."""
    job = _loaded(config)

    def attempt() -> RunRecord:
        with _workers(job.night) as workers:
            workers.start_one()
            return _run_steps(plan_night(job, date, full, series or None), workers, progress)

    return _retry_on_conflict(attempt)


def publish_decisions(store_location: str | os.PathLike[str]) -> RunRecord:
    """Validate and publish the pending decisions, without reading new load."""

    def attempt() -> RunRecord:
        work = plan_decisions(Store.open(store_location))
        with work.in_use(), _workers(work.plan().nights) as workers:
            return _run_steps(work, workers, None)

    return _retry_on_conflict(attempt)


def plan(
    config: ConfigLike, date: datetime.date | None = None, full: bool = False, series: Collection[str] | None = None
) -> Reference:
    """Read the sources and divide the series into shards. The reference's `shards` is the number of shards to clean."""
    return plan_night(_loaded(config), date, full, series or None).reference


def clean_shard(reference: Reference, shard: int, progress: Progress | None = None) -> None:
    with WorkDir.resume(reference) as work:
        if not work.attempt.committed():
            with _workers(work.plan().nights) as workers:
                _clean(work, [shard], workers, progress)


def validate(reference: Reference) -> None:
    """Run the gate on every shard. If too many series fail, record that and raise `GateRefusedError`."""
    with WorkDir.resume(reference) as work:
        _validate(work)


def publish(reference: Reference) -> RunRecord:
    """Commit what the gate passed, and swap in the feed. Raises `ConflictError` if another run came first."""
    with WorkDir.resume(reference) as work:
        return _publish(work)


def _validate(work: WorkDir) -> None:
    if not _finish_if_committed(work):
        validate_shards(work)


def _publish(work: WorkDir) -> RunRecord:
    return _finish_if_committed(work) or publish_shards(work)


def _loaded(config: ConfigLike) -> Config:
    return config if isinstance(config, Config) else load_config(config)


def _finish_if_committed(work: WorkDir) -> RunRecord | None:
    """If a step is repeated after the run's commit, finish the run and return its record."""
    if not (record := work.attempt.committed()):
        return None
    record = finish(work, record)
    if record.status == "refused":
        raise GateRefusedError(record)
    return record


def _workers(settings: NightSettings) -> Workers:
    return Workers(settings.workers, settings.timeout_seconds)


def _retry_on_conflict(attempt: Callable[[], RunRecord]) -> RunRecord:
    for _ in range(_TRIES - 1):
        with suppress(ConflictError):
            return attempt()
    return attempt()


def _run_steps(work: WorkDir, workers: Workers, progress: Progress | None) -> RunRecord:
    """In one process, the steps share what has been read of the store."""
    try:
        with work.in_use():
            with ThreadPoolExecutor(1) as meanwhile:
                if workers.count and work.shards:
                    meanwhile.submit(great_expectations)  # its import takes seconds
                _clean(work, work.shards, workers, progress)
            _validate(work)
            return _publish(work)
    except BaseException:
        # Nobody will resume this attempt, and a full disk needs the room.
        with suppress(TscleanError), work.in_use():
            work.attempt.give_up()
        raise


def _clean(work: WorkDir, shards: Collection[int], workers: Workers, progress: Progress | None) -> None:
    """The workers are stopped afterwards."""
    night, base = work.plan(), work.attempt.base
    total = sum(len(work.read_json(f"{shard}-manifest", ShardManifest).members) for shard in shards) if progress else 0
    finished: list[int] = []

    def done(series: int) -> None:
        finished.append(series)
        if progress:
            progress(sum(finished), total)

    # Two shards are under way, so that the workers have one to clean while the other is read or written.
    with ThreadPoolExecutor(2 if workers.count else 1) as threads:
        try:
            list(threads.map(lambda shard: Shard(work, night, shard, base).clean(workers, done), shards))
        finally:
            workers.stop()
