"""Whatever stops a night, the last one stays whole and the retry gives what an undisturbed run gives."""

import errno
import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from deltalake import DeltaTable

from tests.pipeline import saboteur
from tests.pipeline.job import FIRST_NIGHT, A, B, C, D, Job, day
from tests.store.interruptions import Killed, killed_at
from tsclean.errors import TscleanError
from tsclean.pipeline import night, workers
from tsclean.pipeline.nightly.workdir import WorkDir
from tsclean.store import compaction
from tsclean.store.errors import ConflictError, GateRefusedError, StoreError

N = FIRST_NIGHT


def eventful(job):
    job.load[C, day(N + 1)] *= 4
    job.load[A, day(100)] = job.truth[A, day(100)]
    job.write()
    return job


@pytest.fixture(scope="module")
def undisturbed(first_night, tmp_path_factory):
    job = eventful(first_night.copy(tmp_path_factory.mktemp("calm") / "job"))
    job.run(N + 1)
    return job


def assert_whole(job, *nights):
    now = job.store.snapshot()
    feeds = [[each.store.open_feed(table).read() for table in ("cleaned", "audit")] for each in nights]
    assert [now.cleaned(), now.audit()] in feeds
    for name, content in job.feed().items():
        assert content in [each.feed()[name] for each in nights]


def assert_recovered(job, undisturbed):
    assert job.feed() == undisturbed.feed()
    assert [run.run_id for run in job.store.runs()] == [f"000002-{day(N + 1)}", f"000001-{day(N)}"]
    assert len(pa.table(DeltaTable(job.location / "audit").scan())) == len(undisturbed.audit())
    assert job.store.report(f"000002-{day(N + 1)}")
    assert not list((job.location / "work").iterdir())


def sweep(*sample):
    """Parametrize `points`, the numbers of the writes to crash at: a sample by default, and all when exhaustive."""
    every = pytest.param(range(1000), id="every", marks=pytest.mark.exhaustive)
    return pytest.mark.parametrize("points", [pytest.param(sample, id="sample"), every])


@sweep(10, 22, 30)
def test_a_crash_at_any_write(first_night, undisturbed, tmp_path, monkeypatch, points):
    """Compaction is made due, so that its writes are among them."""
    monkeypatch.setattr(compaction, "MAX_RUN_FILES", 2)
    for at in points:
        job = eventful(first_night.copy(tmp_path / str(at)))
        with killed_at(at) as writes, suppress(Killed):
            job.run(N + 1)
            assert at == len(writes) > 40
            break
        assert_whole(job, first_night, undisturbed)
        job.run(N + 1)
        assert_recovered(job, undisturbed)


@sweep(3, 8, 11, 1000)
def test_a_crash_at_any_write_of_a_first_publication(tmp_path, points):
    """Tables are created here, and Airflow repeats the one step instead of the night."""
    job = Job(tmp_path / "planned", series=1, days=30)
    reference = night.plan(job.write(), day(29))
    night.clean_shard(reference, 0)
    night.validate(reference)
    feeds = []
    for at in points:
        trial = job.copy(tmp_path / str(at))
        moved = reference | {"store": str(trial.location)}
        with killed_at(at) as writes:
            try:
                night.publish(moved)
            except Killed:
                assert len(trial.store.snapshot().cleaned()) in (0, 30)
        assert night.publish(moved).feed_changed
        assert trial.store.head() == 1
        feeds.append(trial.feed())
        if len(writes) <= at:
            break
    assert at >= len(writes) >= 15
    assert all(feed == feeds[-1] for feed in feeds)


@pytest.mark.parametrize(
    "file",
    ["0-load.arrow", "runs/run"]
    + [pytest.param(name, marks=pytest.mark.exhaustive) for name in ("0-days.arrow", "history/run", "cleaned.parquet")],
)
def test_a_full_disk_is_explained_and_leaves_nothing_behind(job, undisturbed, file):
    before = eventful(job).files()
    full = OSError(errno.ENOSPC, "No space left on device")
    with killed_at(file, full), pytest.raises(StoreError, match=full.strerror):
        job.run(N + 1)
    assert job.files() == before
    job.run(N + 1)
    assert_recovered(job, undisturbed)


@pytest.mark.exhaustive
def test_a_real_run_is_killed(job, first_night, undisturbed):
    eventful(job)
    command = [sys.executable, "-m", "tsclean", "run", job.config, "--date", str(day(N + 1))]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not any((job.location / "history").glob("run-000002*")):
            time.sleep(0.001)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert_whole(job, first_night, undisturbed)
    job.run(N + 1)
    assert_recovered(job, undisturbed)


def cleaned_and_passed(job):
    reference = json.loads(json.dumps(night.plan(job.config, day(N + 1))))
    for shard in range(reference["shards"]):
        night.clean_shard(reference, shard)
    night.validate(reference)
    return reference


def test_every_step_can_be_repeated(job, undisturbed):
    reference = cleaned_and_passed(eventful(job))
    for _ in range(2):
        night.clean_shard(reference, 0)
        night.validate(reference)
        assert night.publish(reference).number == 2
    assert_recovered(job, undisturbed)


def test_of_two_runs_the_later_to_commit_gets_a_conflict(job, undisturbed):
    loser, winner = cleaned_and_passed(eventful(job)), cleaned_and_passed(job)
    night.publish(winner)
    for step in (lambda reference: night.clean_shard(reference, 0), night.validate, night.publish):
        with pytest.raises(ConflictError, match=f"000002-{day(N + 1)}"):
            step(loser)
    assert_recovered(job, undisturbed)


def test_a_run_overtaken_at_its_very_commit_starts_again(job, undisturbed, monkeypatch):
    rivals, commit = [cleaned_and_passed(eventful(job))], DeltaTable.create_write_transaction

    def overtaken(*given, **named):
        if rivals:
            night.publish(rivals.pop())
        return commit(*given, **named)

    monkeypatch.setattr(DeltaTable, "create_write_transaction", overtaken)
    assert job.run(N + 1).status == "unchanged"
    assert_recovered(job, undisturbed)


def test_two_publications_at_once(job, undisturbed):
    references = [cleaned_and_passed(eventful(job)), cleaned_and_passed(job)]
    with ThreadPoolExecutor(2) as threads:
        errors = [future.exception() for future in [threads.submit(night.publish, each) for each in references]]
    assert sorted(type(error).__name__ for error in errors) == ["ConflictError", "NoneType"]
    assert_recovered(job, undisturbed)


def tamper(reference, names):
    """Change the load that a shard staged, without an audit row."""
    with WorkDir.resume(reference) as work:
        days = work.read_table("0-days")
        load = pc.if_else(pc.is_in(days["series_id"], pa.array(names)), pc.add(days["load"], 1), days["load"])
        work.write_table("0-days", days.set_column(days.column_names.index("load"), "load", load))


def test_the_gate_refuses_broken_output_and_the_feed_stays(job, undisturbed):
    feed = job.feed()
    reference = night.plan(eventful(job).config, day(N + 1))
    night.clean_shard(reference, 0)
    tamper(reference, [A, B, C])
    for step in (night.validate, night.validate, night.publish):
        with pytest.raises(GateRefusedError, match="3 of 4 series"):
            step(reference)
    assert job.feed() == feed
    refused = job.store.runs()[0]
    assert (refused.status, list(refused.held_back)) == ("refused", [A, B, C])
    assert b"changes_audited" in job.store.report(refused.run_id)
    assert job.run(N + 1).number == 3
    pd.testing.assert_frame_equal(job.cleaned(), undisturbed.cleaned())


def test_a_series_that_fails_the_gate_keeps_its_last_good_data_and_catches_up(job, undisturbed):
    before = job.cleaned()
    reference = night.plan(eventful(job).config, day(N + 1))
    night.clean_shard(reference, 0)
    tamper(reference, [A])
    night.validate(reference)
    assert list(night.publish(reference).held_back) == [A]
    pd.testing.assert_frame_equal(job.cleaned().loc[A], before.loc[A])
    pd.testing.assert_frame_equal(job.cleaned().loc[D], undisturbed.cleaned().loc[D])
    assert job.series().loc[A, "last_date"] == day(N)
    job.assert_accounted_for()
    job.run(N + 1)
    pd.testing.assert_frame_equal(job.cleaned(), undisturbed.cleaned())


def test_nothing_is_published_that_the_gate_has_not_seen(job):
    feed = job.feed()
    reference = night.plan(eventful(job).config, day(N + 1))
    with pytest.raises(TscleanError, match="Shard 0 has not been cleaned"):
        night.validate(reference)
    night.clean_shard(reference, 0)
    with pytest.raises(TscleanError, match="has not passed"):
        night.publish(reference)
    night.validate(reference)
    tamper(reference, [A])
    with pytest.raises(TscleanError, match="changed since the gate passed it"):
        night.publish(reference)
    assert (job.feed(), job.store.head()) == (feed, 1)


@pytest.mark.exhaustive
def test_a_worker_that_dies_costs_one_series(job, undisturbed, monkeypatch):
    monkeypatch.setattr(workers, "clean_cohort", saboteur.clean)
    job.configure("workers = 0", "workers = 1")
    job.load = pd.concat([eventful(job).load, pd.concat({"dies": job.truth[A]}, names=["series_id"])])
    record = job.run(N + 1)
    assert list(record.held_back) == ["dies"]
    assert job.series().loc["dies", ["outcome", "days"]].tolist() == ["failed", 0]
    assert job.cleaned().index.equals(undisturbed.cleaned().index)


def test_a_lost_or_damaged_feed_is_written_again(job):
    feed = job.feed()
    (job.location / "feed/audit.parquet").unlink()
    (job.location / "feed/cleaned.parquet").write_bytes(feed["cleaned.parquet"][:500])
    assert job.run(N).status == "unchanged"
    assert job.feed() == feed
