"""After a power cut the store is as it was before the work or after it, and work that was reported as done is kept."""

import os
import random
import shutil
from pathlib import Path

import pytest

from tests.pipeline.job import A, B, Job, day
from tests.store.power_cuts import restore, watched_disk
from tsclean.pipeline.remedies.forget import forget
from tsclean.pipeline.remedies.rename import rename
from tsclean.pipeline.remedies.rollback import rollback
from tsclean.store import Store, compaction
from tsclean.store.files import disk as disk_operations
from tsclean.store.migration import upgrade
from tsclean.store.table import delta_log
from tsclean.store.transaction import complete

ASKED = {"reviewer": "auditor", "reason": "A test.", "confirm": lambda effects: True}


def decide(job):
    decision = {"series_id": A, "date": day(20), "choice": "value", "value": 8.0, "quality": "edited"}
    job.store.decisions.record([decision | {"raw_load": job.load[A, day(20)]}], reviewer="auditor", reason="Read.")


def as_format_1(job, patch):
    shutil.rmtree(job.folder)
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), job.folder)


def without_decisions(job, patch):
    shutil.rmtree(job.location / "decisions")


def without_runs(job, patch):
    shutil.rmtree(job.location)
    Store.open(job.location, create=True)


def with_compaction_due(job, patch):
    patch.setattr(compaction, "MAX_RUN_FILES", 3)


def partitioned(job, patch):
    job.config.write_text(job.config.read_text() + '[feed]\nlayout = "partitioned"\n')
    job.run(102)


WORK = {
    "first decision": (without_decisions, decide),
    "decision": (lambda job, patch: patch.setattr(delta_log, "CHECKPOINT_EVERY", 2), decide),
    "night": (None, lambda job: job.run(102)),
    "migration": (as_format_1, lambda job: upgrade(job.store.files)),
    "forget": (None, lambda job: forget(job.store, B, **ASKED)),
    "first night": (without_runs, lambda job: job.run(30)),
    "compacting night": (with_compaction_due, lambda job: job.run(102)),
    "partitioned night": (partitioned, lambda job: job.run(103)),
    "rollback": (None, lambda job: rollback(job.store, "1", **ASKED)),
    "rename": (None, lambda job: rename(job.store, B, "new", **ASKED)),
}


def state(location):
    store = Store.open(location)
    snapshot = store.snapshot()
    return store.head(), snapshot.cleaned().to_pylist(), store.decisions.history()["decision_id"].to_pylist()


def feed(location):
    return {path.name.split("-0000")[0]: path.read_bytes() for path in location.glob("feed/**/*.parquet")}


def cut_power(job: Job, name, patch, cli, sample):
    """Check every cut at the end of the work, and a `sample` of those during it."""
    prepare, work = WORK[name]
    if prepare:
        prepare(job, patch)
    before = state(job.location)
    with watched_disk(job.location) as disk:
        work(job)
    after, marker = state(job.location), (job.location / "tsclean.json").read_bytes()
    during = disk.distinct_images()
    during = random.Random(name).sample(during, min(sample, len(during)))
    ended = {str(sorted(image.items())): (loss, image) for loss, image in disk.images[-1].items()}
    for is_done, images in ((True, ended.values()), (False, during)):
        for label, image in images:
            location = restore(image, job.folder / label)
            assert state(location)[0] in (before[0], after[0]), label
            if is_done:
                assert state(location) == after, f"{label}: finished work was lost"
                assert (feed(location), (location / "tsclean.json").read_bytes()) == (feed(job.location), marker)
                assert {*image} <= {*disk.images[-1]["emptied"]}, f"{label}: a removed file came back"
            complete(Store.open(location))
            assert state(location) in (before, after), label
            if Store.open(location).head():
                verified = cli("verify", location)
                assert verified.code == 0, f"{label}: {verified.out}{verified.err}"
            shutil.rmtree(location)


@pytest.mark.parametrize("name", ["decision", "night", "migration"])
def test_a_few_power_cuts(small, name, monkeypatch, cli):
    cut_power(small, name, monkeypatch, cli, sample=1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", WORK)
def test_many_power_cuts(small, name, monkeypatch, cli):
    """With POWER_CUTS=1000 in the environment, every cut is checked."""
    cut_power(small, name, monkeypatch, cli, sample=int(os.environ.get("POWER_CUTS", "4")))


@pytest.mark.parametrize("forgotten", ["the log", "folders"])
def test_the_simulation_catches_a_missing_sync(small, forgotten, monkeypatch, cli):
    sync = disk_operations.sync
    if forgotten == "the log":
        monkeypatch.setattr(delta_log, "sync_log", lambda files, spec: None)
    else:
        monkeypatch.setattr(disk_operations, "sync", lambda path: path.is_dir() or sync(path))
    with pytest.raises(AssertionError, match="finished work was lost"):
        cut_power(small, "decision", monkeypatch, cli, sample=0)
