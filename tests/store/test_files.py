import errno
import os
from datetime import date
from pathlib import Path

import pytest

from tsclean.errors import InputError
from tsclean.store import Store
from tsclean.store.errors import StoreError
from tsclean.store.files import Files, disk

DECISION = [{"series_id": "a", "date": date(2024, 1, 1), "choice": "accept"}]


@pytest.mark.parametrize("name", ["a]b", "a#b?c", "100% é {x} ^*'\"&"])
def test_a_path_with_odd_signs_takes_decisions(tmp_path, name):
    store = Store.open(tmp_path / name, create=True)
    for _ in range(2):
        store.decisions.record(DECISION, reviewer="auditor", reason="Read.")
    assert len(store.decisions.history()) == 2
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["a[b", "a%20b", "a\tb"])
def test_a_path_that_delta_misreads_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot work in a path with"):
        Store.open(tmp_path / name, create=True)


def test_a_file_system_without_hard_links_is_refused_in_words(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.EOPNOTSUPP, "Operation not supported")

    Store.open(tmp_path / "moved there", create=True)
    monkeypatch.setattr(os, "link", unsupported)
    with pytest.raises(StoreError, match="without hard links, such as an SMB share"):
        Store.open(tmp_path / "new", create=True)
    with pytest.raises(StoreError, match="without hard links"):
        Store.open(tmp_path / "moved there").decisions.record(DECISION, reviewer="auditor", reason="Read.")
    assert not list((tmp_path / "new").iterdir())


def test_on_windows_a_file_that_is_open_is_waited_for_and_then_named(tmp_path, monkeypatch):
    files, replace, refusals = Files(tmp_path), Path.replace, [2]

    def refuse_while_open(source, target):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(errno.EACCES, "The process cannot access the file")
        return replace(source, target)

    monkeypatch.setattr(disk, "_WINDOWS", True)
    monkeypatch.setattr(disk, "_WAITS_FOR_READERS", (0, 0, 0))
    monkeypatch.setattr(Path, "replace", refuse_while_open)
    files.write("cleaned.parquet", b"first")
    refusals[0] = 3
    with pytest.raises(StoreError, match=r"cleaned\.parquet is read-only, or open in another program"):
        files.write("cleaned.parquet", b"second")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"cleaned.parquet": b"first"}
