"""The feed's two layouts, as forecasters read them."""

import json
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.pipeline.incremental.test_intervals import HourlyJob, hour, hourly
from tests.pipeline.job import CONFIG, A, B, day
from tsclean.pipeline.remedies.forget import forget
from tsclean.pipeline.remedies.rename import rename
from tsclean.store.errors import StoreError
from tsclean.store.feed import contents
from tsclean.store.feed.manifest import month_of
from tsclean.store.files import Files
from tsclean.store.transaction import complete
from tsclean.tables import INTERVALS

ASKED = {"reviewer": "auditor", "reason": "A test.", "confirm": lambda effects: True}
KEY = [("series_id", "ascending"), ("date", "ascending")]


def use_layout(job, layout):
    job.config.write_text(f'{CONFIG}[feed]\nlayout = "{layout}"\n')


@pytest.fixture(scope="module")
def switched(two_nights_and_a_decision, tmp_path_factory):
    job = two_nights_and_a_decision.copy(tmp_path_factory.mktemp("switched") / "job")
    use_layout(job, "partitioned")
    job.run(102)
    return job


@pytest.fixture
def partitioned(switched, tmp_path):
    return switched.copy(tmp_path / "partitioned")


def assert_feed_is_the_store(job):
    snapshot = job.store.snapshot()
    for table, rows in (("cleaned", snapshot.cleaned()), ("audit", snapshot.audit())):
        for source in (job.location / "feed" / table, job.store.feed_files()[table]):
            assert pq.read_table(source).sort_by(KEY).equals(rows)
        assert pa.concat_tables(part.read() for part in job.store.feed_parts(table).values()).sort_by(KEY).equals(rows)


def alter(path):
    rows = pq.read_table(path)
    pq.write_table(rows.set_column(2, "load", pa.array([-1.0, *rows["load"].to_pylist()[1:]])), path)


def months_written(job, before):
    return [month_of(name) for name in job.store.feed_files()["cleaned"] if name not in before["cleaned"]]


def test_each_reader_takes_one_line(switched):
    store, days = switched.location, switched.store.snapshot().cleaned()
    files = [f"{store}/{name}" for name in json.loads((store / "feeds/latest.json").read_text())["files"]["cleaned"]]
    for frame in (
        pd.read_parquet(f"{store}/feed/cleaned"),
        pl.read_parquet(f"{store}/feed/cleaned/").to_pandas(),
        duckdb.sql(f"FROM '{store}/feed/cleaned/*.parquet'").df(),
        pd.concat(map(pd.read_parquet, files)),
        pl.read_parquet(files).to_pandas(),
        duckdb.read_parquet(files).df(),
    ):
        assert list(frame) == days.column_names
        assert frame.sort_values(["series_id", "date"])["load"].tolist() == days["load"].to_pylist()
    assert sorted(path.name for path in (store / "feed").iterdir()) == ["audit", "cleaned"]


def test_a_night_reads_and_writes_only_the_months_that_changed(partitioned, monkeypatch):
    read, opened, read_rows, parquet = [], [], contents.read_rows, Files.parquet
    monkeypatch.setattr(contents, "read_rows", lambda *given: read.append(given[-1][0]) or read_rows(*given))
    monkeypatch.setattr(Files, "parquet", lambda *given: opened.append(given[1]) or parquet(*given))
    before = partitioned.store.feed_files()
    partitioned.run(103)
    changed = partitioned.store.files.parquet(
        max(partitioned.location.glob("history/run-*")).relative_to(partitioned.location)
    )
    months = sorted({each.isoformat()[:7] for each in changed.read()["date"].to_pylist()})
    assert months_written(partitioned, before) == months
    assert "2022-01" < months[0] <= min(read).isoformat()
    assert not [name for name in opened if str(name).startswith("feed")]

    before = partitioned.store.feed_files()
    partitioned.load[A, day(5)] += 1
    partitioned.run(104)
    assert months_written(partitioned, before)[0] == "2022-01"
    assert_feed_is_the_store(partitioned)


@pytest.mark.exhaustive
def test_a_runs_files_never_change_and_outlast_two_newer_feeds(small):
    run_id = small.store.snapshot().run_id
    (path,) = map(Path, small.store.feed_files(run_id)["cleaned"])
    content = path.read_bytes()
    assert content == small.feed()["cleaned.parquet"]
    small.run(102)
    small.run(103)
    assert (path.read_bytes(), small.store.feed_files(run_id)["cleaned"]) == (content, [str(path)])
    small.run(104)
    assert not path.parent.exists()
    with pytest.raises(StoreError, match="keeps no feed of run 2"):
        small.store.feed_files(run_id)


def test_switching_back_needs_no_new_day_and_leaves_no_stale_partition(partitioned):
    use_layout(partitioned, "single")
    partitioned.run(102)
    assert sorted(partitioned.feed()) == ["audit.parquet", "cleaned.parquet"]
    assert partitioned.store.open_feed("cleaned").read().equals(partitioned.store.snapshot().cleaned())


@pytest.mark.parametrize("pattern", ["feed/cleaned/2022-02-*", "feeds/*/cleaned-2022-02.parquet"])
def test_a_damaged_month_alone_is_written_again(partitioned, pattern):
    before = partitioned.store.feed_files()
    next(partitioned.location.glob(pattern)).write_bytes(b"PAR1")
    complete(partitioned.store)
    assert months_written(partitioned, before) == ["2022-02"]
    assert_feed_is_the_store(partitioned)


def test_verify_finds_an_altered_month_and_a_damaged_one_needs_no_backup(partitioned, cli):
    assert cli("verify", partitioned.location).code == 0
    alter(path := next(partitioned.location.glob("feed/cleaned/2022-02-*")))
    assert f"{A} {day(31)}: the feed's cleaned table has load -1.0" in cli("verify", partitioned.location).out
    path.write_bytes(b"")
    ended = cli("verify", partitioned.location)
    assert (ended.code, path.name in ended.err, "backup" in ended.err) == (1, True, False)


def test_after_forget_no_file_of_any_earlier_feed_has_the_series(partitioned):
    left_by_a_killed_run = partitioned.location / "feeds/000004-1a0/.cleaned.parquet.0"
    left_by_a_killed_run.parent.mkdir()
    left_by_a_killed_run.write_bytes(Path(partitioned.store.feed_files()["cleaned"][0]).read_bytes())
    forget(partitioned.store, A, **ASKED)
    found = [path for path in partitioned.location.glob("[fw]*/**/*") if path.is_file() and path.suffix != ".json"]
    assert {name for path in found for name in pq.read_table(path)["series_id"].to_pylist()} == {B}
    assert_feed_is_the_store(partitioned)
    rename(partitioned.store, B, "new", **ASKED)
    assert_feed_is_the_store(partitioned)


@pytest.mark.parametrize("layout", ["partitioned", pytest.param("single", marks=pytest.mark.exhaustive)])
@pytest.mark.exhaustive
def test_intervals_are_published_and_exported_as_they_were(tmp_path, layout, cli):
    job = HourlyJob(tmp_path / "job", series=1, days=70)
    job.hours = hourly(job.truth)
    job.hours[A, hour(20, 3)] *= 50
    job.config.write_text(f'{CONFIG}[feed]\nlayout = "{layout}"\nintervals = true\n')
    nights = {}
    for number, night in enumerate([65, 66], start=1):
        job.run(night)
        nights[number] = {table: pq.read_table(job.store.feed_files()[table]) for table in contents.INTERVAL_TABLES}
        assert len(nights[number]["intervals"]) == 24 * (night + 1)
        job.hours[A, hour(5, 3)] += 1
    assert nights[2]["intervals"].to_pandas().set_index(["series_id", "timestamp"]).equals(job.intervals())
    assert hour(20, 3) in nights[2]["interval_audit"]["timestamp"].to_pylist()
    for number, published in nights.items():
        for table, rows in published.items():
            out = tmp_path / "out.parquet"
            assert cli("export", job.location, "--table", table, "--as-of", number, "--out", out).code == 0
            assert pq.read_table(out).equals(rows)
    assert cli("export", job.location, "--table", "intervals", "--out", tmp_path / "out.xlsx").code == 0
    assert cli("verify", job.location).code == 0
    alter(min(job.location.glob("feed/intervals*.parquet" if layout == "single" else "feed/intervals/*")))
    assert f"{A} {day(0)}: " in cli("verify", job.location).out


def test_a_daily_store_has_empty_intervals_in_its_feed_and_none_to_export(partitioned, cli, tmp_path):
    partitioned.config.write_text(partitioned.config.read_text() + "intervals = true\n")
    partitioned.run(102)
    assert pd.read_parquet(partitioned.location / "feed/intervals").shape == (0, len(INTERVALS))
    assert (
        "has no intervals"
        in cli("export", partitioned.location, "--table", "intervals", "--out", tmp_path / "a.csv").err
    )
