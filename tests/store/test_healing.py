"""What can be computed again, or is whole but for its last commit, never needs a backup."""

import shutil
from pathlib import Path

import pytest
from deltalake import DeltaTable

from tests.pipeline.job import A, day
from tsclean.store import Store
from tsclean.store.schemas import MODELS
from tsclean.store.transaction import complete

TEARS = {
    "empty": lambda content: b"",
    "zeros": lambda content: bytes(len(content)),
    "within a line": lambda content: content[:-9],
    "after a line": lambda content: content.rpartition(b"\n")[0] + b"\n",
}


def tear(path, how):
    path.write_bytes(TEARS[how](path.read_bytes()))


def last_commit(location, table):
    return max((location / table / "_delta_log").glob("*.json"))


def contents(location):
    store = Store.open(location)
    return store.runs(), store.snapshot().cleaned(), store.snapshot().audit(), store.decisions.history()


@pytest.mark.parametrize("how", TEARS)
def test_a_torn_last_commit_of_every_table_is_mended(small, how, cli):
    before = contents(small.location)
    for table in ("runs", "decisions", "history", "audit", "series", "models"):
        tear(last_commit(small.location, table), how)
    assert contents(small.location) == before
    complete(small.store)
    assert len(DeltaTable(small.location / "history").file_uris()) == 2
    assert cli("verify", small.location).code == 0


def test_of_two_attempts_at_a_torn_commit_the_one_that_won_is_taken(small):
    before = contents(small.location)
    (small.location / "runs/run-000002-9999999999a00000000.parquet").write_bytes(b"a later attempt that lost")
    tear(last_commit(small.location, "runs"), "empty")
    assert contents(small.location) == before


def test_a_lost_last_commit_of_the_runs_is_made_again(small):
    before = contents(small.location)
    last_commit(small.location, "runs").unlink()
    assert len(complete(small.store)) == 2
    assert contents(small.location) == before


def test_a_torn_decision_of_format_1_is_mended(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path)
    before = contents(tmp_path / "published")
    tear(last_commit(tmp_path / "published", "decisions"), "empty")
    assert contents(tmp_path / "published") == before
    assert len(before[-1]) == 1


def damage_pages(path):
    content = path.read_bytes()
    path.write_bytes(content[:4] + bytes(200) + content[204:])


MODEL_LOSSES = {
    "folder": shutil.rmtree,
    "file": lambda models: min(models.glob("*.parquet")).unlink(),
    "pages": lambda models: damage_pages(min(models.glob("*.parquet"))),
    "first commit": lambda models: tear(min(models.glob("_delta_log/*.json")), "within a line"),
}


@pytest.mark.parametrize(
    "loss", ["folder", *(pytest.param(name, marks=pytest.mark.exhaustive) for name in [*MODEL_LOSSES][1:])]
)
def test_lost_models_are_fitted_again(small, loss, cli):
    MODEL_LOSSES[loss](small.location / "models")
    assert len(small.store.snapshot().latest(MODELS, None)) == 0
    record = small.run(102)
    assert (record.counts["refitted"], record.held_back) == (2, {})
    assert len(small.store.snapshot().latest(MODELS, None)) == 2
    assert small.row(A, 40)["quality"] == "estimated"
    assert cli("verify", small.location).code == 0


@pytest.mark.parametrize("lost", ["feed", "feeds", "feeds/latest.json"])
def test_a_lost_feed_is_written_again(small, lost):
    feed = small.feed()
    small.store.files.remove(lost)
    complete(small.store)
    assert small.feed() == feed
    assert Path(small.store.feed_files()["cleaned"][0]).read_bytes() == feed["cleaned.parquet"]


def test_a_report_that_is_cut_short_counts_as_lost(small):
    run_id = f"000002-{day(101)}"
    assert small.store.report(run_id)
    tear(small.location / "reports" / run_id / "report.html", "within a line")
    assert small.store.report(run_id) is None
