"""Intervals through the library and the command line."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tsclean
from tsclean.cli import app
from tsclean.demo.intervals import generate_intervals


def local_sums(intervals, zone):
    return intervals.groupby(intervals["timestamp"].dt.tz_convert(zone).dt.date)["load"].sum().to_numpy()


def test_days_of_23_and_25_hours_are_filled_in_each_series_own_zone():
    zones, parts = {"feeder-0000": "Europe/Berlin", "feeder-0001": "America/New_York"}, []
    for name, rows in generate_intervals(2, 330).groupby("series_id"):
        stamps = pd.date_range("2023-01-01", "2023-11-20", freq="h", tz=zones[name], inclusive="left")
        profile = rows.set_index("timestamp")["load"].loc[stamps.tz_localize(None)].to_numpy()
        parts.append(pd.DataFrame({"series_id": name, "timestamp": stamps.tz_convert("UTC"), "load": profile}))
    truth = pd.concat(parts, ignore_index=True)
    absent = truth["timestamp"].between("2023-03-25 12:00Z", "2023-03-27 12:00Z")
    absent |= truth["timestamp"].between("2023-11-04 12:00Z", "2023-11-06 12:00Z")
    series = pd.DataFrame({"series_id": list(zones), "timezone": list(zones.values())})
    result = tsclean.clean(truth[~absent], series=series, readings="energy", stamps="start")
    assert result.intervals["timestamp"].tolist() == truth["timestamp"].tolist()
    assert (result.intervals["quality"] == "estimated").tolist() == absent.tolist()
    np.testing.assert_allclose(result.intervals["load"], truth["load"], rtol=0.3)  # no temperature is given
    for name, rows in result.intervals.groupby("series_id"):
        days = result.cleaned.loc[result.cleaned["series_id"] == name, "load"]
        np.testing.assert_allclose(local_sums(rows, zones[name]), days, rtol=1e-9)


def test_the_command_writes_what_the_library_returns(tmp_path):
    rows = generate_intervals(2, 40, 30)
    rows.loc[500, "load"] *= 3
    rows.drop(index=[900, 901]).to_csv(tmp_path / "load.csv", index=False)
    command = ["clean", str(tmp_path / "load.csv"), "--readings", "energy", "--out", str(tmp_path / "out")]
    assert CliRunner().invoke(app, [*command, "--intervals"]).exit_code == 0
    result = tsclean.clean(tmp_path / "load.csv", readings="energy")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out/intervals.parquet"), result.intervals)
    assert list(result.intervals) == ["series_id", "timestamp", "load", "raw_load", "quality", "lower", "upper"]
    assert result.intervals["timestamp"].tolist() == rows["timestamp"].tolist()
    audit = pd.read_parquet(tmp_path / "out/interval_audit.parquet")
    assert audit["timestamp"].tolist() == rows["timestamp"][[500, 900, 901]].tolist()
    assert audit["action"].tolist() == result.interval_audit["action"].tolist() == ["replaced", "filled", "filled"]
    assert audit["value"].tolist() == result.intervals["load"][[500, 900, 901]].tolist()

    again = CliRunner().invoke(app, command)
    assert "from an earlier cleaning" in again.output
    assert pd.read_parquet(tmp_path / "out/cleaned.parquet")["load"].tolist() == result.cleaned["load"].tolist()


def test_a_daily_source_has_no_intervals(tmp_path):
    load = pd.Series(np.arange(5.0, 15), pd.date_range("2023-01-01", periods=10, name="date"), name="load")
    assert tsclean.clean(load).intervals.empty
    load.to_csv(tmp_path / "load.csv")
    done = CliRunner().invoke(app, ["clean", str(tmp_path / "load.csv"), "--intervals", "--out", str(tmp_path / "out")])
    assert "--intervals needs readings of 5 to 60 minutes" in done.output + str(done.exception)
    assert not (tmp_path / "out").exists()


def test_power_comes_out_as_energy():
    rows = generate_intervals(1, 10, 15)[["timestamp", "load"]]
    assert tsclean.clean(rows, readings="power").intervals["load"].tolist() == pytest.approx(rows["load"] / 4)
