"""Stores and stream states written by earlier versions still work."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.pipeline.job import B, day
from tests.store.old_store import LAST_NIGHT
from tsclean.pipeline.night import run_night
from tsclean.pipeline.stream import Stream
from tsclean.store import Store


@pytest.fixture(params=[1])
def old(request, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(f"format-{request.param}.zip"), tmp_path)
    return tmp_path


def test_an_old_store_opens_and_takes_another_night(old, cli):
    store = Store.open(old / "published")
    then = pq.read_table(old / "published/feed/cleaned.parquet")
    assert [record.number for record in store.runs()] == [4, 3, 2, 1]
    assert len(store.snapshot(1).cleaned()) == 2 * 201

    record = run_night(old / "tsclean.toml", date=day(LAST_NIGHT + 1))
    assert (record.counts["new_days"], record.held_back, record.changed_settings) == (2, {}, [])
    assert store.snapshot(4).cleaned().select(then.column_names).equals(then)
    settled = then.to_pandas().query("not provisional")[["series_id", "date", "load"]]
    assert len(settled.merge(store.snapshot().cleaned().to_pandas())) == len(settled)
    assert store.snapshot().cleaned([B])["load"][50].as_py() == 123.25
    assert cli("verify", store.location).code == 0


def test_an_old_stream_goes_on(old):
    stream = Stream.from_state(json.loads((old / "stream.json").read_text()))
    load = pd.read_parquet(old / "load")
    verdicts = stream.update(load[load["date"] == day(LAST_NIGHT + 1)])
    assert verdicts.series["outcome"].tolist() == ["cleaned", "cleaned"]
    assert verdicts.cleaned["date"].max().date() == day(LAST_NIGHT + 1)
