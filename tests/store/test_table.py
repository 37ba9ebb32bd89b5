"""What a read or a compaction costs, in rows decoded, and that neither changes what is read."""

from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pytest

from tsclean.store.files import Files
from tsclean.store.order import latest
from tsclean.store.schemas import HISTORY
from tsclean.store.table import RunTable, append, run_table

SERIES, TODAY = 20, date(2024, 6, 30)


def add(files, run, days, keys=range(SERIES)):
    dates = np.datetime64(TODAY) + np.asarray(days)
    rows = pa.table({"series_key": np.repeat(list(keys), len(dates)), "date": np.tile(dates, len(keys))})
    rows = rows.append_column("run", pa.repeat(run, len(rows))).append_column("load", pa.repeat(float(run), len(rows)))
    table = RunTable(files, HISTORY)
    with table.writer(HISTORY.file_of(run, "a")) as writer:
        append(writer, rows)
    assert table.add(run, "a")


@pytest.fixture
def decoded(monkeypatch):
    counts, read = [], run_table.read_groups

    def counting(*given):
        counts.append(len(rows := read(*given)))
        return rows

    monkeypatch.setattr(run_table, "read_groups", counting)
    return counts


@pytest.mark.parametrize("years", [2, 8])
def test_reading_the_last_days_costs_the_same_for_any_history(tmp_path, decoded, years):
    add(files := Files(tmp_path), 1, range(-365 * years, 1))
    for days, cost in [(350, 400), (60, 64)]:
        decoded.clear()
        rows = RunTable(files, HISTORY).read(1, start=TODAY - timedelta(days=days - 1))
        assert (len(rows), sum(decoded)) == (SERIES * days, SERIES * cost)


def test_compaction_leaves_a_large_old_file_alone_and_every_run_reads_as_before(tmp_path, decoded, monkeypatch):
    monkeypatch.setattr(run_table, "LARGE_FILE_ROWS", 100)
    add(files := Files(tmp_path), 1, range(-500, 1))
    generator, views = np.random.default_rng(0), {}

    def view(run):
        return latest(RunTable(files, HISTORY).read(run), HISTORY.key)

    for run in range(2, 14):
        add(files, run, [*np.unique(generator.integers(-5, 0, 3)), run], np.unique(generator.integers(0, SERIES, 12)))
        views[run] = view(run)
        if run % 3 == 0:
            decoded.clear()
            RunTable(files, HISTORY).compact(0)
            assert sum(decoded) < 500
    assert HISTORY.file_of(1, "a") in RunTable(files, HISTORY).names
    assert all(view(run).equals(rows) for run, rows in views.items())
    assert set(RunTable(files, HISTORY).read(13, first_run=12)["run"].to_pylist()) == {12, 13}
