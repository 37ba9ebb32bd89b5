import io
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.pipeline.job import FIRST_NIGHT, A, B, C, D, day
from tests.store.interruptions import Killed, killed_at
from tsclean.pipeline.remedies.forget import forget
from tsclean.pipeline.remedies.rename import rename
from tsclean.pipeline.remedies.rollback import rollback
from tsclean.store import compaction
from tsclean.store.errors import ConflictError
from tsclean.store.transaction import complete

N = FIRST_NIGHT
SIGNED = ("--reason", "Ticket 7.", "--reviewer", "ada", "--yes")
ASKED = {"reviewer": "ada", "reason": "Ticket 7.", "confirm": lambda effects: True}


@pytest.fixture(scope="module")
def two_nights(first_night, tmp_path_factory):
    """The second night brings a test series, a spike, a corrected reading and a decision."""
    job = first_night.copy(tmp_path_factory.mktemp("second") / "job")
    job.load["TEST", day(N + 1)] = 1.0
    job.load[C, day(N + 1)] *= 4
    job.load[A, day(100)] = job.truth[A, day(100)]
    job.load = job.load.sort_index()
    job.decide(A, 50, "value", 1234.5678)
    job.run(N + 1)
    return job


@pytest.fixture
def job(two_nights, tmp_path):
    return two_nights.copy(tmp_path / "job")


def traces(job, readings):
    """The files of the store that hold one of these numbers, as a value or as text."""
    found, numbers = [], "|".join(re.escape(repr(float(reading))) for reading in readings)
    pattern = rf"(?<![0-9])({numbers})(?![0-9])"
    for path, content in job.files().items():
        if path.suffix == ".parquet":
            table = pq.read_table(path)
            content = repr(table.to_pydict()).encode()
        if re.search(pattern.encode(), content):
            found.append(path.name)
    return found


def test_a_rollback_restores_the_feed_and_keeps_the_history(job, first_night, cli):
    bad = job.store.snapshot().cleaned()
    ended = cli("rollback", job.location, "--to", 1, *SIGNED)
    assert (ended.code, "1 series will be removed: 'TEST'" in ended.out) == (0, True)
    pd.testing.assert_frame_equal(job.cleaned(), first_night.cleaned())
    assert job.store.snapshot().series().equals(first_night.store.snapshot().series())
    assert job.store.snapshot(2).cleaned().equals(bad)
    assert job.log(A, 100)["action"].tolist() == ["replaced", "restored", "replaced"]
    assert job.log(C, N + 1)["kind"].tolist()[-1] == "rollback"
    record = job.store.runs()[0]
    assert (record.trigger, record.remedy.reviewer, record.remedy.reason) == ("rollback", "ada", "Ticket 7.")
    assert cli("verify", job.location).code == 0

    job.load = job.truth.copy()
    job.run(N + 1)
    assert job.row(C, N + 1)["load"] == job.truth[C, day(N + 1)]
    assert job.row(A, 50)["load"] == 1234.5678
    assert "TEST" not in job.series().index
    assert cli("verify", job.location).code == 0


def test_a_rollback_can_be_rolled_back_across_a_rename_and_compaction(job, cli):
    before = job.cleaned()
    rename(job.store, A, "new", **ASKED)
    rollback(job.store, "1", **ASKED)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compaction, "MAX_RUN_FILES", 2)
        compaction.compact_if_due(job.store, 30)
    rollback(job.store, "2", **ASKED)
    pd.testing.assert_frame_equal(job.cleaned(), before)
    assert cli("verify", job.location).code == 0


def test_a_rename_carries_history_model_and_decisions(job, cli):
    before = job.cleaned().loc[A]
    assert cli("rename", job.location, A, "new", *SIGNED).code == 0
    pd.testing.assert_frame_equal(job.cleaned().loc["new"], before)
    assert A not in {*job.audit()["series_id"], *np.concatenate(job.series()["neighbours"].tolist())}
    assert job.store.decisions.latest()["series_id"].to_pylist() == ["new"]
    assert A in job.store.snapshot(2).cleaned()["series_id"].to_pylist()

    # The source has the old id up to the rename, and the new one after it.
    for name in ("load", "temperature"):
        rows = getattr(job, name).reset_index()
        rows.loc[(rows["series_id"] == A) & (rows["date"] > day(N + 1)), "series_id"] = "new"
        setattr(job, name, rows.set_index(["series_id", "date"]).iloc[:, 0])
    record = job.run(N + 2)
    assert (record.counts["new_series"], record.counts["vanished"], record.counts["corrected_days"]) == (0, 0, 0)
    assert job.row("new", N + 2)["raw_load"] == job.truth[A, day(N + 2)]
    assert job.row("new", 50)["load"] == 1234.5678
    assert cli("verify", job.location).code == 0


def test_a_forgotten_series_leaves_every_file_and_stays_away(job, cli, monkeypatch):
    monkeypatch.setattr(compaction, "MAX_RUN_FILES", 2)
    compaction.compact_if_due(job.store, 30)
    readings, others = [*job.truth[A].iloc[[3, 50, N]], 1234.5678], job.cleaned().drop(A)
    head = cli("verify", job.location).out.split()[-1]
    assert traces(job, readings)

    assert cli("forget", job.location, A, *SIGNED).code == 0
    assert traces(job, readings) == []
    pd.testing.assert_frame_equal(job.cleaned(), others)
    assert A not in job.store.snapshot(1).cleaned()["series_id"].to_pylist()

    job.run(N + 2)
    assert (A in job.series().index, traces(job, readings)) == (False, [])
    ended = cli("verify", job.location, "--head", head)
    assert (ended.code, f"erased rows of '{A}'" in ended.out) == (0, True)


def test_forgotten_days_stay_missing_through_nights_and_a_rollback(job, cli):
    readings, kept = [*job.truth[A].iloc[48:53], 1234.5678], job.cleaned().loc[A].iloc[53:300]
    assert cli("forget", job.location, A, "--from", day(48), "--until", day(52), *SIGNED).code == 0
    job.run(N + 2)
    rollback(job.store, "1", **ASKED)
    job.run(N + 2, full=True)
    assert job.cleaned().loc[A].iloc[47:54]["quality"].tolist() == ["actual", *["missing"] * 5, "actual"]
    assert job.cleaned().loc[A].iloc[53:300]["raw_load"].equals(kept["raw_load"])
    assert traces(job, readings) == []
    assert cli("verify", job.location).code == 0


@pytest.mark.parametrize(("answer", "code", "runs"), [("", 1, 2), ("n\n", 1, 2), ("y\n", 0, 3)])
def test_it_shows_the_change_and_asks_first(job, cli, monkeypatch, answer, code, runs):
    before = job.files()
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    ended = cli("rename", job.location, B, "new", "--reason", "A new code.")
    assert (ended.code, len(job.store.runs()), f"'{B}' becomes 'new'" in ended.out) == (code, runs, True)
    assert (job.files() == before) == bool(code)


def test_a_night_that_finishes_while_the_person_thinks_wins(job):
    with pytest.raises(ConflictError):
        forget(job.store, D, **ASKED | {"confirm": lambda effects: job.run(N + 2)})
    assert [record.trigger for record in job.store.runs()] == ["night"] * 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("rollback", "--to", 2), "already that of run"),
        (("rollback", "--to", 9), "has no run 9"),
        (("rename", "nobody", "new"), "has no series 'nobody'"),
        (("rename", A, "TEST"), "tsclean rollback --to 1"),
        (("rename", A, " "), "cannot be an id"),
        (("forget", "nobody"), "has no series 'nobody'"),
        (("forget", A, "--from", "2031-01-01"), "no published day in that range"),
        (("forget", A, "--from", day(9), "--until", day(8)), "comes before"),
    ],
)
def test_a_bad_request_is_explained(two_nights, cli, words, message):
    ended = cli(words[0], two_nights.location, *words[1:], *SIGNED)
    assert (ended.code, message in ended.err, len(two_nights.store.runs())) == (2, True, 2)


REMEDIES = {
    "rollback": lambda store: rollback(store, "1", **ASKED),
    "rename": lambda store: rename(store, A, "new", **ASKED),
    "forget": lambda store: forget(store, A, **ASKED),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", REMEDIES)
def test_a_kill_at_any_write_leaves_it_done_or_not_begun(two_nights, tmp_path, cli, name):
    done = two_nights.copy(tmp_path / "done")
    with killed_at(None) as writes:
        REMEDIES[name](done.store)
    outcomes = set()
    for at in range(0, len(writes), 2):
        job = two_nights.copy(tmp_path / str(at))
        with killed_at(at), suppress(Killed):
            REMEDIES[name](job.store)
        committed = len(complete(job.store)) == 3
        outcomes.add(committed)
        pd.testing.assert_frame_equal(job.cleaned(), (done if committed else two_nights).cleaned())
        assert cli("verify", job.location).code == 0
        if committed and name == "forget":
            assert traces(job, [job.truth[A, day(3)], 1234.5678]) == []
    assert outcomes == {False, True}
