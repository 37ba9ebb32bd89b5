import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from tsclean import tables
from tsclean.cli.commands.clean import clean
from tsclean.settings import CleaningSettings
from tsclean.sources import LoadSource

SPIKE = 200


@pytest.fixture
def load(tmp_path):
    days = pd.date_range("2023-01-01", periods=400)
    values = 1000 + 80 * (days.day_of_week < 5) + np.random.default_rng(0).normal(0, 10, len(days))
    values[SPIKE] *= 4
    pd.DataFrame({"meter": "007", "day": days, "load": values}).to_csv(tmp_path / "load.csv", index=False)
    return tmp_path / "load.csv"


def test_it_writes_three_tables_and_a_report(cli, load, tmp_path):
    ended = cli("clean", load, "--holidays", "US", "--out", tmp_path / "a" / "out")
    out = tmp_path / "a" / "out"
    assert (ended.code, ended.err) == (0, "")
    assert sorted(each.name for each in out.iterdir()) == [
        "audit.parquet",
        "cleaned.parquet",
        "report.html",
        "series.parquet",
    ]
    cleaned, audit = pq.read_table(out / "cleaned.parquet"), pq.read_table(out / "audit.parquet")
    assert (cleaned.schema, audit.schema) == (tables.CLEANED, tables.AUDIT)
    assert cleaned["raw_load"].to_pylist() == [float(line.split(",")[2]) for line in load.read_text().split()[1:]]
    assert cleaned["load"][SPIKE].as_py() == pytest.approx(1080, rel=0.05)
    assert cleaned["date"][SPIKE] in audit["date"]
    assert "series from 'meter'" in ended.out
    assert "1 series cleaned. Of 400 days: 1 replaced" in ended.out
    assert "007" in (out / "report.html").read_text(encoding="utf-8")


def test_every_setting_has_a_flag():
    flags = set(inspect.signature(clean).parameters)
    assert {*CleaningSettings.model_fields, *LoadSource.model_fields} - flags == {"path"}


def test_flags_reach_the_cleaning_and_the_other_sources(cli, load, tmp_path):
    (tmp_path / "weather.csv").write_text("when;outside\n01/02/2023;50\n02/02/2023;41\n")
    arguments = [
        "clean",
        load,
        "--temperature",
        tmp_path / "weather.csv",
        "--temperature-unit",
        "F",
        "--out",
        tmp_path / "out",
    ]
    arguments += ["--retired-on", "2023-06-01", "--order", "1,0,1", "--no-neighbours"]
    assert "--set temperature.date_order=day-first|month-first" in cli(*arguments).err
    ended = cli(*arguments, "--set", "temperature.date_order=day-first")
    assert "2023-02-01 to 2023-02-02" in ended.out
    cleaned = pd.read_parquet(tmp_path / "out" / "cleaned.parquet")
    assert cleaned["load"][SPIKE] == cleaned["raw_load"][SPIKE]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method", "magic"], "'chen-liu'"),
        (["--holidays", "Narnia"], "unknown holiday region"),
        (["--timezone", "Mars/Olympus"], "unknown time zone"),
        (["--encoding", "rot13"], "unknown encoding"),
        (["--order", "1,x"], "order"),
        (["--set", "sheet"], "write it like"),
        (["--set", "temperature.shet=A"], "did you mean"),
        (["--temperature", "absent.csv"], "absent.csv does not exist"),
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(cli, load, tmp_path, flags, message):
    ended = cli("clean", load, "--out", tmp_path / "out", *flags)
    assert ended.code == 2
    assert message in ended.err
    assert not (tmp_path / "out").exists()


def test_output_never_overwrites_or_joins_input(cli, load, tmp_path):
    (tmp_path / "out").mkdir()
    own = load.rename(tmp_path / "out" / "cleaned.parquet")
    before = own.read_bytes()
    (tmp_path / "link.csv").symlink_to(own)
    for source, out in [(own, "out"), (tmp_path / "link.csv", "out/../out"), (own.parent, "out/below"), (own, own)]:
        ended = cli("clean", source, "--out", tmp_path / out)
        assert (ended.code, "--out" in ended.err) == (2, True)
    assert [each.read_bytes() for each in own.parent.iterdir()] == [before]


def test_series_that_are_not_cleaned_are_named(cli, tmp_path):
    (tmp_path / "load.csv").write_text("date,[red]a\x1b[2J,b\n2024-01-01,5,\n2024-01-02,6,\n")
    ended = cli("clean", tmp_path / "load.csv", "--out", tmp_path / "out")
    assert ended.code == 0
    assert r"'[red]a\x1b[2J', " in ended.out
    assert "'b', skipped" in ended.out


@pytest.mark.exhaustive
def test_a_cleaning_imports_nothing_heavy(load, tmp_path):
    script = "import atexit, sys; from tsclean.cli import main; atexit.register(lambda: print(*sys.modules)); main()"
    command = [sys.executable, "-c", script, "clean", load, "--out", tmp_path / "out"]
    modules = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "tsclean.reading" in modules
    assert not modules & {"great_expectations", "deltalake", "statsmodels", "matplotlib.pyplot", "openpyxl", "fastapi"}
