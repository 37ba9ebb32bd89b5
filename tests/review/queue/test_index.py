from dataclasses import fields

import numpy as np
import pandas as pd

from tsclean.review.cache import PublishedRun
from tsclean.store.schemas import AUDIT


def runs_of(store):
    commits = store.commits()
    earlier = PublishedRun(store, commits[:1])
    assert earlier.index.findings.run.max() == 1
    return PublishedRun(store, commits, earlier), PublishedRun(store, commits)


def test_a_night_extends_the_index_to_what_a_fresh_read_gives(second_night):
    extended, fresh = runs_of(second_night.store)
    assert "index" in vars(extended)
    assert extended.series.equals(fresh.series)
    for field in fields(fresh.index.findings):
        np.testing.assert_array_equal(*(getattr(run.index.findings, field.name) for run in (extended, fresh)))
    feed = pd.read_parquet(second_night.location / "feed/cleaned.parquet")
    for key, name in enumerate(extended.triage.names.to_pylist()):
        days = feed[feed.series_id == name]
        load = extended.index.load.of_series(key, days.date.min().toordinal(), days.date.max().toordinal())
        np.testing.assert_array_equal(load, days.load)


def test_the_index_is_read_afresh_once_a_runs_own_files_are_gone(second_night, tmp_path):
    utility = second_night.copy(tmp_path / "utility")
    store = utility.store
    store.snapshot().table(AUDIT).compact(0)
    for path in (utility.location / "audit").glob("run-*"):
        path.unlink()
    extended, fresh = runs_of(store)
    assert "index" not in vars(extended)
    np.testing.assert_array_equal(extended.index.findings.key, fresh.index.findings.key)
