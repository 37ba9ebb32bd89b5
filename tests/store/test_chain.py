import json
import shutil
from datetime import date

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

from tests.pipeline.job import A, B, Job, day
from tsclean.pipeline.remedies.forget import forget
from tsclean.store import compaction
from tsclean.store.chain import _ColumnHashes


@pytest.fixture(scope="module")
def three_runs(tmp_path_factory):
    job = Job(tmp_path_factory.mktemp("chain") / "job", series=2, days=110)
    job.load[A, day(40)] *= 5
    job.run(100)
    job.decide(B, 10, "value", 7.0)
    job.run(101)
    job.decide(A, 20, "value", 8.0)
    job.run(102)
    return job


@pytest.fixture
def job(three_runs, tmp_path):
    return three_runs.copy(tmp_path / "job")


def rewrite(job, pattern, column, change):
    (path,) = job.location.glob(pattern)
    rows = pq.read_table(path)
    values = pa.array([change(value) for value in rows[column].to_pylist()], rows.schema.field(column).type)
    pq.write_table(rows.set_column(rows.column_names.index(column), column, values), path)


def lose_newest_decision(job):
    max((job.location / "decisions/_delta_log").glob("*.json")).unlink()
    next((job.location / "decisions").glob("run-000002-*")).unlink()


def test_a_head_digest_still_holds_after_compaction_and_vacuum(job, cli, monkeypatch):
    head = cli("verify", job.location).out.split()[-1]
    monkeypatch.setattr(compaction, "MAX_RUN_FILES", 2)
    monkeypatch.setattr("tsclean.store.decisions._MAX_FILES", 1)
    job.decide(A, 21, "value", 9.0)
    job.run(103)
    for table in ("decisions", "history", "audit", "runs"):
        assert DeltaTable(job.location / table).vacuum(0, dry_run=False, enforce_retention_duration=False)
    ended = cli("verify", job.location, "--head", head)
    assert (ended.code, f"that of run 000003-{day(102)}" in ended.out, ended.out.split()[-1] == head) == (
        0,
        True,
        False,
    )
    assert [len(job.store.decisions.history(record.decisions_version)) for record in job.store.runs()] == [3, 2, 1, 0]


@pytest.mark.parametrize(
    ("pattern", "column", "change", "message"),
    [
        ("history/run-000001*", "raw_temperature", lambda value: value + 1, "in history/ were altered"),
        ("history/run-000001*", "provisional", lambda value: False, "in history/ were altered"),
        ("series/run-000002*", "model", lambda value: None, "in series/ were altered"),
        ("decisions/run-000001*", "reviewer", lambda name: "somebody else", f"Decision 1, about '{B}', was altered"),
        (
            "runs/run-000001*",
            "record",
            lambda text: text.replace('"full":false', '"full":true'),
            "record of run 000001",
        ),
        ("runs/run-000002*", "night", lambda night: date(2020, 1, 1), "differs from its record"),
    ],
)
def test_a_change_that_no_published_value_shows_is_named(job, cli, pattern, column, change, message):
    rewrite(job, pattern, column, change)
    ended = cli("verify", job.location)
    assert (ended.code, message in ended.out) == (1, True)


def test_only_the_head_digest_shows_a_change_to_the_newest_record(job, cli):
    head = cli("verify", job.location).out.split()[-1]
    rewrite(job, "runs/run-000003*", "record", lambda text: json.dumps(json.loads(text) | {"version": "0.1"}))
    assert [cli("verify", job.location, *more).code for more in ([], ["--head", head])] == [0, 1]


def test_forgetting_does_not_hide_an_earlier_change(job, cli):
    rewrite(job, "history/run-000001*", "raw_temperature", lambda value: value + 1)
    forget(job.store, A, reviewer="ada", reason="Asked.", confirm=lambda effects: True)
    assert "in history/ were altered" in cli("verify", job.location).out


@pytest.mark.exhaustive
def test_a_lost_decision_is_named_and_no_night_undoes_it(job, cli):
    lose_newest_decision(job)
    assert f"Decision 2, about '{A}', was lost" in cli("verify", job.location).out
    record = job.run(103)
    assert (job.row(A, 20)["load"], list(record.held_back)) == (8.0, [A])

    job.decide(A, 20, "value", 8.0)
    assert job.store.decisions.version() == 3
    assert job.run(103).held_back == {}
    assert job.row(A, 20)["load"] == 8.0


def test_lost_models_are_no_damage(job, three_runs, cli):
    shutil.rmtree(job.location / "models")
    assert cli("verify", job.location).code == 0
    assert job.run(103).counts["refitted"] == 2
    pd.testing.assert_series_equal(job.row(A, 40), three_runs.row(A, 40))


def digest(*batches):
    hashes = _ColumnHashes()
    for batch in batches:
        hashes.add(pa.table(batch))
    return hashes.digest()


def test_a_digest_depends_on_the_values_and_not_on_the_batches():
    rows = pa.table({"text": ["ab", None, "c"], "list": [[1.0], [], [2.0, None]], "day": [date(2020, 1, 1)] * 3})
    assert digest(rows) == digest(rows[:1], rows[1:]) == digest(rows.append_column("new", pa.nulls(3, pa.string())))
    others = [
        {"text": ["a", None, "bc"]}, {"text": ["ab", "c", None]}, {"text": ["ab", "", "c"]},
        {"list": [[], [1.0], [2.0, None]]}, {"list": [[1.0], [], [None, 2.0]]},
    ]  # fmt: skip
    assert len({digest(rows), *(digest(rows.to_pydict() | other) for other in others)}) == 6
