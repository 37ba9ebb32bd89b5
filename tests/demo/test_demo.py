import re
import shlex

import pandas as pd
import pytest

from tsclean.demo.sample import write_sample


def test_the_demo_repairs_the_planted_faults_and_can_be_repeated(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = cli("demo")
    assert first.code == 0, first.err
    feed = tmp_path / "demo/published/feed/cleaned.parquet"
    faults = pd.read_csv("demo/planted_faults.csv", converters={"date": lambda text: pd.Timestamp(text).date()})
    planted = pd.read_parquet(feed).merge(faults, on=["series_id", "date"])
    repaired = planted[planted["quality"] == "estimated"]
    assert len(repaired) > 0.95 * len(faults)
    # The generated noise alone is about 1% of a day's load.
    assert (repaired["load"] / repaired["truth"] - 1).abs().mean() < 0.02
    assert re.search(rf"^all +{len(faults)} +{len(repaired)} ", first.out, re.MULTILINE)
    assert "72 of the heat wave's 72" in first.out
    results = re.findall(r"^(?:Cleaned load|Audit log|Report) +(.+)$", first.out, re.MULTILINE)
    assert [(tmp_path / path).is_file() for path in results] == [True] * 3
    assert cli(*shlex.split(first.out.splitlines()[-1])[1:]).code == 0

    before = feed.read_bytes()
    again = cli("demo")
    assert (again.code, feed.read_bytes()) == (0, before)
    assert "Nothing new" in again.out


@pytest.mark.parametrize("name", ["tsclean.toml", "load", "temperature", "published", "planted_faults.csv"])
def test_a_users_files_are_never_overwritten(cli, tmp_path, name):
    (tmp_path / name).write_text("mine")
    ended = cli("demo", tmp_path)
    assert ended.code == 2
    assert f"already holds {name}" in ended.err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_a_file_is_no_folder(cli, tmp_path):
    (tmp_path / "file").touch()
    assert cli("demo", tmp_path / "file").code == 2


def test_a_second_demo_keeps_edits_and_restores_what_is_gone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write_sample(tmp_path)
    (tmp_path / "tsclean.toml").write_text("edited")
    (tmp_path / "planted_faults.csv").unlink()
    write_sample(tmp_path)
    assert (tmp_path / "tsclean.toml").read_text() == "edited"
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert (tmp_path / "planted_faults.csv").is_file()
