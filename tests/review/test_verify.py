import shutil
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tsclean import tables
from tsclean.pipeline.night import run_night
from tsclean.review.verify.days import unexplained
from tsclean.store.decisions import DECISIONS


def rewrite(path, change):
    schema = pq.read_schema(path)
    pq.write_table(pa.Table.from_pandas(change(pd.read_parquet(path)), schema, preserve_index=False), path)


def nudged(name, day):
    """Change one value by its last bit."""
    return lambda rows: rows.assign(
        load=rows.load.mask((rows.series_id == name) & (rows.date == day), np.nextafter(rows.load, np.inf))
    )


def test_a_sound_store_verifies_in_any_row_order(cli, utility):
    feed = utility.location / "feed/cleaned.parquet"
    pd.read_parquet(feed).sample(frac=1, random_state=0).to_parquet(feed, row_group_size=500)
    ended = cli("verify", utility.location)
    assert (ended.code, "Verified 3,762 days of 9 series" in ended.out) == (0, True)


def test_a_changed_feed_is_named_row_by_row(cli, utility):
    def tamper(rows):
        stranger = rows[:1].assign(series_id="stranger")
        rows = rows[(rows.series_id != "a/b") | (rows.date != utility.GAP)]
        twice = rows[(rows.series_id == "north") & (rows.date == utility.DEAD)]
        return pd.concat([nudged("O'Brien", utility.QUIET)(rows), stranger, twice])

    rewrite(utility.location / "feed/cleaned.parquet", tamper)
    rewrite(utility.location / "feed/audit.parquet", lambda rows: rows[rows.date != utility.spike_of("=1+1")])
    ended = cli("verify", utility.location)
    assert ended.code == 1
    for line in (
        f"O'Brien {utility.QUIET}: feed/cleaned.parquet has load ",
        f"a/b {utility.GAP}: feed/cleaned.parquet lacks this row",
        f"north {utility.DEAD}: feed/cleaned.parquet has a row that the store never published",
        f"stranger {utility.START}: feed/cleaned.parquet has a series that the store never published",
        f"=1+1 {utility.spike_of('=1+1')}: feed/audit.parquet lacks this row",
    ):
        assert line in ended.out


def test_a_value_changed_in_both_history_and_feed_is_named(cli, utility):
    for path in [*(utility.location / "history").glob("*.parquet"), utility.location / "feed/cleaned.parquet"]:
        rewrite(path, nudged("north", utility.SPIKE))
    ended = cli("verify", utility.location)
    replayed, chained = ended.out.splitlines()
    assert (ended.code, replayed.startswith(f"north {utility.SPIKE}: published as ")) == (1, True)
    assert chained.endswith("in history/ were altered.")


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:999])])
def test_a_lost_feed_file_is_named(cli, utility, damage):
    damage(utility.location / "feed/cleaned.parquet")
    ended = cli("verify", utility.location)
    assert (ended.code, "cleaned.parquet" in ended.err) == (1, True)


def day(number, raw, load, **others):
    return {
        "series_id": "a",
        "date": date(2024, 1, number),
        "raw_load": raw,
        "load": load,
        "quality": "actual",
    } | others


def row(number, raw, value, action="replaced", variable="load"):
    where = {"series_id": "a", "date": date(2024, 1, number), "variable": variable}
    return where | {"raw_value": raw, "value": value, "action": action}


@pytest.mark.parametrize(
    ("days", "audit", "problem"),
    [
        ([day(1, 9, 5), day(2, None, 4), day(3, None, None)], [row(1, 9, 5), row(2, None, 4, "filled")], None),
        ([day(1, 9, 9)], [row(1, 9, 5), row(1, 9, 9, "restored")], None),
        ([day(1, 9, 5)], [], "published as 5.0, but reading and audit log give 9.0"),
        ([day(1, 9, 5)], [row(1, 9, 5), row(1, 9, 6)], "published as 5.0, but reading and audit log give 6.0"),
        ([day(1, 9, 5)], [row(1, 9, 5, "flagged")], "published as 5.0, but reading and audit log give 9.0"),
        ([day(1, 9, None)], [], "published as none, but reading and audit log give 9.0"),
        ([day(1, 8, 5)], [row(1, 9, 5)], "the reading is 8.0, but the audit log has 9.0"),
        ([day(1, 9, 9)], [row(1, 9, 9)], "the audit log claims a change of nothing"),
        ([day(1, 9, 9)], [row(2, 9, 5)], "the audit log has a row about a day that is not published"),
        ([day(1, 9, 9), day(1, 9, 9)], [], "the day is published twice"),
        ([day(1, 9, 9), day(3, 9, 9)], [], "the day before is not published"),
        ([day(1, 9, 5, quality="edited")], [row(1, 9, 5)], "marked as edited, but nobody decided on 5.0"),
        (
            [day(1, 9, 9, temperature=3)],
            [row(1, 99, 2, variable="temperature")],
            "the temperature is 3.0, but the audit log has 2.0",
        ),
    ],
)
def test_the_replay(days, audit, problem):
    days, audit = pa.Table.from_pylist(days, tables.CLEANED), pa.Table.from_pylist(audit, tables.AUDIT)
    found = [mismatch.problem for mismatch in unexplained(days, audit, DECISIONS.empty_table())]
    assert found == ([problem] if problem else [])


@pytest.fixture(scope="module")
def hourly(tmp_path_factory):
    """A store of one hourly series with a gap, and the day of the gap."""
    folder = tmp_path_factory.mktemp("hourly")
    stamps = pd.date_range("2024-01-01", periods=24 * 40, freq="h")
    load = 10 + 3 * np.sin(stamps.hour / 4) + np.random.default_rng(0).normal(0, 0.2, len(stamps))
    rows = pd.DataFrame({"series_id": "a", "timestamp": stamps, "load": load})
    rows.drop([500, 501]).to_parquet(folder / "load.parquet")
    (folder / "job.toml").write_text(
        'store = "published"\n[load]\npath = "load.parquet"\nreadings = "energy"\n[night]\nworkers = 0\n'
    )
    run_night(folder / "job.toml", date=date(2024, 2, 9))
    return folder / "published"


@pytest.mark.parametrize(
    ("column", "problem"),
    [(None, "Verified"), ("load", "is not the sum of the day's intervals"), ("raw_load", "an interval differs")],
)
def test_intervals_are_replayed_and_summed(cli, hourly, tmp_path, column, problem):
    store = shutil.copytree(hourly, tmp_path / "published")
    (path,) = (store / "intervals").glob("*.parquet")
    if column:
        rows = pq.read_table(path)
        days = rows.to_pylist()
        days[3][column][5] += 1
        pq.write_table(pa.Table.from_pylist(days, rows.schema), path)
    ended = cli("verify", store)
    assert (ended.code, problem in ended.out, "a 2024-01-04: " in ended.out) == (bool(column), True, bool(column))
