"""Stores and stream states written by earlier versions still work."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

from tests.pipeline.job import A, B, day
from tests.store.interruptions import Killed, killed_at
from tests.store.old_store import LAST_NIGHT
from tsclean.pipeline.night import run_night
from tsclean.pipeline.stream import Stream
from tsclean.store import Store
from tsclean.store.migration import upgrade
from tsclean.store.schemas import FORMAT, HISTORY


def unpacked(store_format, folder):
    shutil.unpack_archive(Path(__file__).with_name(f"format-{store_format}.zip"), folder)
    return folder


@pytest.fixture(params=range(1, FORMAT + 1))
def old(request, tmp_path):
    return unpacked(request.param, tmp_path)


def content(folder):
    """What each run published, and the decisions that it knew."""
    store = Store.open(folder / "published")
    return [
        (snapshot.cleaned(), snapshot.audit(), snapshot.series(), store.decisions.history(record.decisions_version))
        for record in store.runs()[-4:]
        for snapshot in [store.snapshot(record.number)]
    ]


def test_an_old_store_opens_and_takes_another_night(old, cli):
    store = Store.open(old / "published")
    then, files = pq.read_table(old / "published/feed/cleaned.parquet"), sorted(old.rglob("*"))
    assert [record.number for record in store.runs()] == [4, 3, 2, 1]
    assert len(store.snapshot(1).cleaned()) == 2 * 201
    assert [len(decisions) for *_, decisions in content(old)] == [1, 1, 0, 0]
    assert (cli("verify", store.location).code, sorted(old.rglob("*"))) == (0, files)

    record = run_night(old / "tsclean.toml", date=day(LAST_NIGHT + 1))
    assert (record.counts["new_days"], record.held_back, record.changed_settings) == (2, {}, [])
    assert store.snapshot(4).cleaned().select(then.column_names).equals(then)
    settled = then.to_pandas().query("not provisional")[["series_id", "date", "load"]]
    assert len(settled.merge(store.snapshot().cleaned().to_pandas())) == len(settled)
    assert store.snapshot().cleaned([B])["load"][50].as_py() == 123.25
    ended = cli("verify", store.location)
    assert (ended.code, "chain of 5 runs is unbroken" in ended.out) == (0, True)
    assert set(pa.table(DeltaTable(old / "published/history").scan()).column_names) == set(HISTORY.schema.names)


def test_an_old_store_takes_every_remedy(old, cli):
    location, before = old / "published", content(old)
    signed = ("--reason", "A test.", "--yes")
    assert cli("rollback", location, "--to", 3, *signed).code == 0
    assert cli("rename", location, A, "new", *signed).code == 0
    assert content(old) == before
    assert cli("export", location, "--as-of", 2, "--out", old / "then.parquet").code == 0
    assert pq.read_table(old / "then.parquet").equals(before[2][0])

    assert cli("forget", location, B, *signed).code == 0
    assert Store.open(location).snapshot(2).cleaned().equals(before[2][0][:202])
    assert not [path for path in location.rglob("*.json") if "123.25" in path.read_text()]
    assert not [path for path in location.rglob("*.parquet") if "123.25" in repr(pq.read_table(path).to_pydict())]
    assert cli("verify", location).code == 0


@pytest.mark.exhaustive
def test_the_upgrade_survives_a_kill_at_any_write(tmp_path):
    before = content(unpacked(1, tmp_path / "whole"))
    with killed_at(None) as writes:
        upgrade(Store.open(tmp_path / "whole/published").files)
    assert len(writes) > 8
    for at in range(len(writes)):
        folder = unpacked(1, tmp_path / str(at))
        files = Store.open(folder / "published").files
        with killed_at(at), suppress(Killed):
            upgrade(files)
        assert content(folder) == before
        upgrade(files)
        assert json.loads((folder / "published/tsclean.json").read_text()) == {"format": FORMAT}
        assert Store.open(folder / "published").decisions.history().equals(before[0][3])


def test_an_old_stream_goes_on(old):
    stream = Stream.from_state(json.loads((old / "stream.json").read_text()))
    load = pd.read_parquet(old / "load")
    verdicts = stream.update(load[load["date"] == day(LAST_NIGHT + 1)])
    assert verdicts.series["outcome"].tolist() == ["cleaned", "cleaned"]
    assert verdicts.cleaned["date"].max().date() == day(LAST_NIGHT + 1)
