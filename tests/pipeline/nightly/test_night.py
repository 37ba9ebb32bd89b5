"""Night after night: what changes, what stays, and what is logged."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.pipeline.job import FIRST_NIGHT, A, B, C, D, Job, day
from tsclean.config import load_config
from tsclean.errors import InputError
from tsclean.pipeline import workers
from tsclean.pipeline.batch import clean_inputs
from tsclean.pipeline.night import run_night
from tsclean.reading import read_inputs

N = FIRST_NIGHT


def assert_equals_batch(job):
    config = load_config(job.config)
    batch = clean_inputs(read_inputs(config), config.cleaning, workers=0)
    expected = batch.cleaned.to_pandas().set_index(["series_id", "date"]).drop(columns="provisional")
    pd.testing.assert_frame_equal(job.cleaned().drop(columns="provisional"), expected, check_exact=True)
    return batch


@pytest.mark.exhaustive
def test_a_first_run_equals_clean_whatever_the_shards(tmp_path):
    """45 series make two cohorts, and the series table interleaves a third with them."""
    job = Job(tmp_path / "one", series=45, days=90)
    job.load[A, day(50)] *= 5
    (job.folder / "series.csv").write_text(f"series_id,group\n{B},coast\nsouth-0009,coast\n")
    job.configure("[night]", '[series]\npath = "series.csv"\n[night]')
    sharded = job.copy(tmp_path / "many")
    sharded.configure("[night]", "[night]\nshard_size = 1")
    sharded.load = sharded.load.sample(frac=1, random_state=0)
    job.run(89)
    sharded.run(89)
    batch = assert_equals_batch(job)
    pd.testing.assert_frame_equal(job.audit().drop(columns="run_id"), batch.audit.to_pandas().drop(columns="run_id"))
    assert job.store.snapshot().series().drop_columns("held_back").to_pandas().equals(batch.series.to_pandas())
    assert sharded.feed() == job.feed()


def test_the_first_night_repairs_and_records(job):
    assert job.row(A, 100)["load"] == pytest.approx(job.truth[A, day(100)], rel=0.15)
    assert job.log(A, 100)["action"].tolist() == ["replaced"]
    assert job.log(B, 200)["action"].tolist() == ["filled"]
    assert job.cleaned().loc[A, "provisional"].tolist() == [False] * (N + 1 - 14) + [True] * 14
    (record,) = job.store.runs()
    assert (record.run_id, record.counts["new_days"]) == (f"000001-{day(N)}", 4 * (N + 1))
    assert record.inputs.keys() == {"load", "temperature"}
    assert record.timings.keys() == {"plan", "clean", "validate", "publish"}
    assert len(record.checks) > 7
    assert str(job.folder) not in record.model_dump_json()
    assert A.encode() in job.store.report(record.run_id)
    job.assert_accounted_for()


@pytest.mark.parametrize("options", [{"night": N}, {"night": N, "full": True}, {"night": N - 30}])
def test_a_repeated_or_earlier_night_changes_no_file(job, options):
    job.load = job.load.sample(frac=1, random_state=0)
    before = job.files()
    assert job.run(**options).status == "unchanged"
    assert job.files() == before


def test_a_full_run_for_an_earlier_date_keeps_the_later_days(job):
    before = job.cleaned()
    job.run(N - 30, full=True)
    pd.testing.assert_frame_equal(job.cleaned(), before)


def test_an_ordinary_night_fits_nothing_and_sees_only_a_window(job, monkeypatch):
    seen, clean = [], workers.clean_cohort
    monkeypatch.setattr(workers, "clean_cohort", lambda cohort: clean(seen.extend(cohort) or cohort))
    job.load[C, day(N + 1)] *= 3
    record = job.run(N + 1)
    assert all(readings.model is not None and len(readings.load) < 160 for readings in seen)
    assert (record.counts["new_days"], record.counts["refitted"]) == (4, 0)
    assert job.row(C, N + 1)["quality"] in ("estimated", "suspect")
    assert job.run(N + 1).status == "unchanged"


@pytest.mark.parametrize("later", [(6, 30), pytest.param((2, 3, 6, 12, 17, 30), marks=pytest.mark.exhaustive)])
def test_settled_days_never_move_and_the_log_only_grows(job, later):
    job.configure("[night]", "[night]\nrefit_days = 7")
    job.load[A, day(N + 2)] *= 3
    job.load[B, day(N + 3)] = np.nan
    job.load[(job.load.index.get_level_values(0) == C) & (job.load.index.get_level_values(1) > day(N + 4))] *= 1.4
    refitted = 0
    for days in later:
        before, logged = job.cleaned().query("not provisional"), job.audit()
        record = job.run(N + days)
        refitted += record.counts["refitted"]
        pd.testing.assert_frame_equal(job.cleaned().loc[before.index], before, check_exact=True)
        pd.testing.assert_frame_equal(job.audit().query("run_id != @record.run_id").reset_index(drop=True), logged)
        job.assert_accounted_for()
    assert refitted >= (8 if len(later) > 2 else 4)
    assert len(job.log(A, 100)) == 1
    assert job.row(A, N + 2)["quality"] == "estimated"
    assert job.row(C, N + 20)["quality"] == "actual"


def test_corrections_at_any_age_change_their_own_days_alone(job):
    before = job.cleaned()
    job.load[A, day(100)] = job.truth[A, day(100)]
    job.load[B, day(200)] = job.truth[B, day(200)]
    job.load[C, day(3)] += 0.5
    job.load[D, day(150)] *= 6
    job.load[D, day(250)] = np.nan
    assert job.run(N).counts["corrected_days"] == 5
    settled = before.query("not provisional")
    moved = settled.index[settled["load"] != job.cleaned().loc[settled.index, "load"]]
    assert set(moved) == {(A, day(100)), (B, day(200)), (C, day(3)), (D, day(150)), (D, day(250))}
    assert job.log(A, 100)["action"].tolist() == ["replaced", "restored"]
    assert "arrived late" in job.log(B, 200)["reason"].iloc[-1]
    assert job.log(C, 3)[["kind", "action"]].to_numpy().tolist() == [["revision", "restored"]]
    assert [job.log(D, number)["action"].item() for number in (150, 250)] == ["replaced", "filled"]
    assert not job.row(D, 150)["provisional"]
    assert job.store.snapshot().history(A, day(100))["quality"].to_pylist() == ["estimated", "actual"]
    job.assert_accounted_for()


def test_a_full_run_equals_clean_again_but_for_negligible_moves_and_logs_only_changes(job):
    job.load[C, day(N + 1)] *= 3
    job.run(N + 1)
    before = job.cleaned()
    record = job.run(399, full=True)
    config, after = load_config(job.config), job.cleaned()
    batch = clean_inputs(read_inputs(config), config.cleaning, workers=0).cleaned.to_pandas().set_index(after.index)
    pd.testing.assert_frame_equal(after[["quality", "expected"]], batch[["quality", "expected"]], check_exact=True)
    tenth_of_margin = (batch["upper"] - batch["lower"]).fillna(0) / 20
    assert ((after["load"] - batch["load"]).abs() <= tenth_of_margin).all()
    moved = (after.loc[before.index, "load"] - before["load"]).abs()
    logged = job.audit().loc[lambda rows: (rows["run_id"] == record.run_id) & (rows["date"] <= day(N + 1))]
    assert list(zip(logged["series_id"], logged["date"], strict=True)) == moved.index[moved > 0].tolist()
    assert ((moved == 0) & (before["quality"] == "estimated")).any()
    job.assert_accounted_for()


def test_a_new_series_and_older_history_join(job):
    job.load = pd.concat([job.load, pd.concat({"O'Brien/../é": 2 * job.truth[C]}, names=["series_id"])])
    job.load[A, day(-2)] = job.load[A, day(5)]
    record = job.run(N)
    assert (record.counts["new_series"], record.counts["new_days"]) == (1, N + 1 + 2)
    assert len(job.cleaned().loc["O'Brien/../é"]) == N + 1
    assert job.cleaned().loc[A].index[:3].tolist() == [day(-2), day(-1), day(0)]
    assert set(job.store.snapshot().state["cohort"].to_pylist()) == {0}
    job.assert_accounted_for()


def test_what_vanishes_is_reported_and_kept(job):
    before = job.cleaned()
    job.load = job.load.drop(D).drop([(A, day(number)) for number in range(31)])
    record = job.run(N + 5)
    assert (record.counts["vanished"], record.counts["stale"]) == (2, 1)
    assert f"{A}: 31 days from {day(0)}" in record.warnings[-2]
    assert f"{D}: last read {day(N)}" in record.warnings[-1]
    pd.testing.assert_frame_equal(job.cleaned().loc[D], before.loc[D])
    pd.testing.assert_frame_equal(job.cleaned().loc[A][:31], before.loc[A][:31])


def test_an_empty_source_erases_nothing(job):
    feed = job.feed()
    (job.folder / "load/all.parquet").unlink()
    record = run_night(job.config, date=day(N + 9))
    assert (record.status, record.feed_changed, record.counts["stale"]) == ("published", False, 4)
    assert job.feed() == feed
    assert run_night(job.config, date=day(N + 9)).status == "unchanged"


def test_late_temperature_blocks_nothing_and_is_taken_up(job):
    job.write()
    shutil.rmtree(job.folder / "temperature")
    record = run_night(job.config, date=day(N + 2))
    assert (record.counts["new_days"], record.counts["refitted"]) == (8, 0)
    assert "temperature" in record.warnings[0]
    assert job.row(A, 50)["temperature"] == job.temperature[A, day(50)]
    job.run(N + 2)
    assert job.log(A, N + 2, "temperature")["action"].tolist() == ["filled", "restored"]
    assert job.row(A, N + 2)["temperature"] == job.temperature[A, day(N + 2)]


def test_corrected_temperature_moves_no_settled_load(job):
    before = job.row(B, 200)["load"]
    job.temperature[B, day(200)] += 3
    job.run(N)
    assert job.row(B, 200)[["load", "temperature"]].tolist() == [before, job.temperature[B, day(200)]]


def test_changed_settings_are_recorded_and_reach_settled_days_on_a_full_run(job):
    job.configure("[cleaning]", "[cleaning]\nmax_gap_days = 0")
    record = job.run(N)
    assert (record.changed_settings, record.counts["refitted"]) == (["cleaning.max_gap_days: 60 -> 0"], 4)
    assert job.row(B, 200)["quality"] == "estimated"
    assert job.run(N).status == "unchanged"
    job.run(N, full=True)
    assert job.row(B, 200)["quality"] == "missing"
    job.assert_accounted_for()


def test_some_series_can_be_run_alone(job):
    job.run(N + 1, series=[B])
    assert job.series()["last_date"].tolist() == [day(N), day(N + 1), day(N), day(N)]
    assert job.run(N + 1).counts["judged"] == 3
    with pytest.raises(InputError, match=r"no series 'north-002'.*Did you mean"):
        job.run(N + 1, series=["north-002"])


def test_conflicting_readings_hold_back_their_series_until_they_are_settled(job):
    sound = job.load
    job.load = pd.concat([sound, 2 * sound[[(B, day(N + 1))]]])
    record = job.run(N + 1)
    assert list(record.held_back) == [B]
    assert str(day(N + 1)) in job.series().loc[B, "held_back"]
    assert job.series()["last_date"].tolist() == [day(N + 1), day(N), day(N + 1), day(N + 1)]
    assert not record.counts["vanished"]
    again = job.run(N + 1)
    assert (again.status, list(again.held_back)) == ("unchanged", [B])
    job.load = sound
    assert not job.run(N + 2).held_back
    assert job.series()["held_back"].isna().all()
    assert job.series().loc[B, "last_date"] == day(N + 2)


def test_a_truncated_file_is_named(job):
    before, file = job.files(), job.folder / "load/all.parquet"
    file.write_bytes(file.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"all\.parquet"):
        run_night(job.config)
    assert job.files() == before


def test_short_constant_and_empty_series_get_a_named_outcome(job):
    odd = {"short": job.truth[A][N - 2 :], "constant": 0 * job.truth[A] + 7, "empty": np.nan * job.truth[A]}
    job.load = pd.concat([job.load, pd.concat(odd, names=["series_id"])])
    for night in (N + 1, N + 2):
        assert not job.run(night).held_back
    assert job.series().loc[["short", "empty"], "outcome"].tolist() == ["screened_only", "skipped"]
    assert job.run(N + 2).status == "unchanged"
    job.assert_accounted_for()


def test_a_day_that_loses_some_of_its_hours_keeps_its_reading(tmp_path):
    job = Job(tmp_path, series=1, days=60)
    job.write()
    hours = pd.DataFrame({"series_id": A, "time": pd.date_range(day(0), periods=24 * 60, freq="h")})
    hours["load"] = job.truth.to_numpy().repeat(24) / 24
    hours.to_parquet(job.folder / "load/all.parquet")
    run_night(job.config, date=day(59))
    feed = job.feed()
    hours[30:].to_parquet(job.folder / "load/all.parquet", index=False)
    assert f"{A}: 2 days from {day(0)}" in run_night(job.config, date=day(59)).warnings[-1]
    assert job.feed() == feed
