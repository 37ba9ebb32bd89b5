"""`export --as-of`, through compaction and up to the retention."""

import shutil
from datetime import UTC, datetime, timedelta

import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.pipeline.job import FIRST_NIGHT, A, C, day
from tsclean.errors import InputError
from tsclean.store import Store, compaction
from tsclean.store.errors import StoreError

N = FIRST_NIGHT


def published(job):
    feed = {name: pq.read_table(job.location / f"feed/{name}.parquet") for name in ("cleaned", "audit")}
    return feed | {"series": job.store.snapshot().series()}


@pytest.mark.exhaustive
def test_every_past_night_comes_back_exactly_until_its_retention_ends(job, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(compaction, "MAX_RUN_FILES", 2)
    nights = {job.store.runs()[0].run_id: published(job)}
    held_open = job.store.snapshot()
    for night in range(N + 1, N + 5):
        job.load[A, day(100)] *= 1.1
        job.load[C, day(night)] *= night % 2 * 2 + 1
        run_id = job.run(night).run_id
        nights[run_id] = published(job)
    out = tmp_path / "out.parquet"
    for record in job.store.runs():
        for as_of, table in [(record.run_id, "cleaned"), (record.number, "audit"), (record.finished_at, "series")]:
            assert cli("export", job.location, "--as-of", as_of, "--table", table, "--out", out).code == 0
            assert pq.read_table(out).equals(nights[record.run_id][table])
    assert held_open.cleaned().equals(nights[held_open.run_id]["cleaned"])
    assert len(job.store.snapshot().history(A, day(100))) == 5

    class YearsLater(datetime):
        @classmethod
        def now(cls, zone=None):
            return job.store.runs()[-3].finished_at + timedelta(days=1825)

    monkeypatch.setattr(compaction, "datetime", YearsLater)
    monkeypatch.setattr("tsclean.store.table.run_table.GRACE_HOURS", 0)
    job.run(N + 5)
    first, second, third, *_ = nights
    with pytest.raises(InputError, match=f"beyond the store's retention.*{second}"):
        job.store.snapshot(first)
    assert job.store.snapshot(third).cleaned().equals(nights[third]["cleaned"])
    assert (job.store.report(first), bool(job.store.report(third))) == (None, True)
    assert len(job.log(A, 100)) == 5
    files = sorted(path.name.partition("-")[0] for path in (job.location / "history").glob("*.parquet"))
    assert files == ["merged", "past", "past"]


def test_a_date_means_its_end_and_spreadsheets_hold_the_same_rows(job, cli, tmp_path):
    today = datetime.now(UTC).date()
    assert cli("export", job.location, "--as-of", today, "--series", A, "--out", tmp_path / "a.csv").code == 0
    exported = pd.read_csv(tmp_path / "a.csv")
    assert exported["load"].tolist() == job.cleaned().loc[A, "load"].tolist()
    job.decide(A, 100, "accept")
    for table, rows in [("audit", len(job.audit())), ("decisions", 1)]:
        assert cli("export", job.location, "--table", table, "--out", tmp_path / "a.xlsx").code == 0
        sheet = pd.read_excel(tmp_path / "a.xlsx")
        assert (len(sheet), sheet["reviewer"].dropna().tolist()) == (rows, ["auditor"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--as-of", "2001-01-01"], "had published nothing as of 2001-01-01"),
        (["--as-of", "7"], "no run 7"),
        (["--as-of", "000001-1999-01-01"], "no run 000001-1999-01-01"),
        (["--as-of", "yesterday"], "neither a run"),
        (["--series", "nobody"], "no series 'nobody'"),
        (["--out", "out.json"], ".parquet, .csv or .xlsx"),
        (["--out", "published/feed/cleaned.parquet"], "inside the store"),
    ],
)
def test_a_bad_request_is_explained(first_night, cli, monkeypatch, options, message):
    monkeypatch.chdir(first_night.folder)
    ended = cli("export", "published", "--out", "out.csv", *options)
    assert ended.code == 2
    assert message in ended.err


def test_a_foreign_or_newer_store_is_refused_untouched(job, cli):
    (job.location / "tsclean.json").write_text('{"format": 3}')
    assert "Upgrade tsclean" in cli("run", job.config).err
    (job.location / "tsclean.json").unlink()
    before = job.files()
    ended = cli("run", job.config)
    assert (ended.code, job.files()) == (2, before)
    assert "is no tsclean store" in ended.err
    with pytest.raises(InputError, match="is no tsclean store"):
        Store.open(job.config)


@pytest.mark.parametrize("lost", ["history/run-000001*", "history/_delta_log", "runs"])
def test_a_damaged_store_is_never_taken_for_an_empty_one(job, lost):
    job.run(N + 1)
    feed = job.feed()
    (path,) = job.location.glob(lost)
    shutil.rmtree(path) if path.is_dir() else path.write_bytes(b"PAR1")
    with pytest.raises(StoreError, match="backup"):
        job.run(N + 2)
    assert job.feed() == feed
