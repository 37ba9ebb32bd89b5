"""Intervals and the source's marks from night to night."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.pipeline.job import A, B, Job, day
from tsclean.cleaning.intervals.sharing import ROUNDING
from tsclean.pipeline.night import publish_decisions, run_night
from tsclean.pipeline.stream import Stream
from tsclean.store.intervals import interval_audit_table, interval_table, intervals_of_day
from tsclean.store.schemas import INTERVAL_AUDIT, INTERVALS

N = 90
KEY = ["series_id", "timestamp"]
pytestmark = pytest.mark.filterwarnings("ignore:.*half of the readings or more are missing")


def hour(number, of_day):
    return pd.Timestamp(day(number)) + pd.Timedelta(hours=of_day)


def hourly(daily):
    shape = 1 + 0.4 * np.sin(np.arange(24) * np.pi / 12)
    load = np.outer(daily, shape / 24).ravel() * np.random.default_rng(0).normal(1, 0.01, 24 * len(daily))
    names, days = (daily.index.get_level_values(level).repeat(24) for level in (0, 1))
    stamps = pd.to_datetime(days) + pd.to_timedelta(np.tile(np.arange(24), len(daily)), "h")
    return pd.Series(load.round(3), pd.MultiIndex.from_arrays([names, stamps], names=KEY), name="energy_kwh")


class HourlyJob(Job):
    def write(self):
        super().write()
        self.hours.dropna().reset_index().to_parquet(self.folder / "load/all.parquet")
        return self.config

    def intervals(self):
        return interval_table(self.store.snapshot().latest(INTERVALS, None)).to_pandas().set_index(KEY)

    def interval_log(self):
        return interval_audit_table(self.store.snapshot().log(INTERVAL_AUDIT, None)).to_pandas()


def assert_consistent(cleaned, intervals, log):
    """Each day is the sum of its intervals, and each interval is its reading or what its last audit row says."""
    days = [intervals.index.get_level_values(0), intervals.index.get_level_values(1).date]
    np.testing.assert_allclose(intervals["load"].groupby(days).sum(min_count=1), cleaned["load"], rtol=ROUNDING)
    last = log.drop_duplicates(KEY, keep="last").set_index(KEY)
    rebuilt = intervals["raw_load"].copy()
    np.testing.assert_array_equal(last["raw_value"], rebuilt[last.index])
    rebuilt[last.index] = last["value"]
    np.testing.assert_array_equal(rebuilt, intervals["load"])


@pytest.fixture(scope="module")
def first_hourly_night(tmp_path_factory):
    job = HourlyJob(tmp_path_factory.mktemp("hourly") / "job", series=2, days=N + 20)
    job.true_hours = hourly(job.truth)
    job.hours = job.true_hours.copy()
    job.hours[A, hour(40, 7)] = job.hours[A, hour(40, 8)] = np.nan
    job.run(N)
    return job


@pytest.fixture
def job(first_hourly_night, tmp_path):
    job = first_hourly_night.copy(tmp_path / "job")
    job.hours = job.hours.copy()
    return job


def test_late_and_corrected_intervals_change_their_own_days_as_in_a_stream(job):
    stream = Stream(holidays="US", interval_minutes=60, stamps="start")
    updates = [stream.update(job.hours.dropna().loc[:, : hour(N, 23)].reset_index(), job.temperature.reset_index())]
    before = job.intervals()
    assert before.loc[(A, hour(40, 7)), "load"] == pytest.approx(job.true_hours[A, hour(40, 7)], rel=0.1)

    job.hours[A, hour(40, 7)] = job.true_hours[A, hour(40, 7)]  # the day is still incomplete
    job.hours[B, hour(30, 3)] += 0.25
    job.hours[B, hour(N + 1, 12)] *= 30
    record = job.run(N + 1)
    late = pd.concat(
        [job.hours[[(A, hour(40, 7)), (B, hour(30, 3))]], job.hours.loc[:, hour(N + 1, 0) : hour(N + 1, 23)]]
    )
    stream = Stream.from_state(json.loads(json.dumps(stream.state(), allow_nan=False)))
    updates.append(stream.update(late.reset_index()))

    after, log = job.intervals(), job.interval_log()
    assert (record.counts["corrected_days"], record.counts["refitted"]) == (2, 0)
    moved = before.index[before["load"] != after.loc[before.index, "load"]]
    assert {(name, stamp.date()) for name, stamp in moved if stamp < hour(N - 14, 0)} == {(A, day(40)), (B, day(30))}
    assert intervals_of_day(job.store.snapshot(), A, day(40))[1]["action"].to_pylist()[:2] == ["filled", "restored"]
    assert after.loc[(B, hour(N + 1, 12)), "load"] == pytest.approx(job.true_hours[B, hour(N + 1, 12)], rel=0.1)
    assert set(job.series()["unit"]) == {"kWh"}
    assert_consistent(job.cleaned(), after, log)
    job.assert_accounted_for()
    assert job.run(N + 1).status == "unchanged"

    streamed = pd.concat(update.intervals for update in updates).drop_duplicates(KEY, keep="last")
    # The stream adds up a day's stored and corrected readings in another order than the reader does.
    pd.testing.assert_frame_equal(streamed.set_index(KEY).sort_index(), after, rtol=ROUNDING)
    assert sum(len(update.interval_audit) for update in updates) == len(log)
    cleaned, _, _ = updates[-1]
    assert cleaned is updates[-1].cleaned


def test_a_decision_is_shared_out_and_its_withdrawal_brings_the_readings_back(job):
    job.decide(B, 20, "value", 240.0)
    publish_decisions(job.location)
    intervals, log = (table.to_pandas() for table in intervals_of_day(job.store.snapshot(), B, day(20)))
    assert set(intervals["quality"]) == {"edited"}
    assert log["reason"].str.startswith("auditor entered a value").tolist() == [True] * 24
    assert_consistent(job.cleaned(), job.intervals(), job.interval_log())
    job.decide(B, 20, "withdraw")
    publish_decisions(job.location)
    assert job.intervals().loc[B, "load"][hour(20, 0) : hour(20, 23)].tolist() == intervals["raw_load"].tolist()
    assert_consistent(job.cleaned(), job.intervals(), job.interval_log())


def test_a_stream_takes_a_day_a_few_intervals_at_a_time_across_a_clock_change():
    stamps = pd.date_range("2022-09-01", "2022-10-31", freq="h", tz="Europe/Berlin", inclusive="left")
    load = pd.Series(10 + 3 * np.sin(stamps.hour / 4) + np.random.default_rng(1).normal(0, 0.1, len(stamps)), stamps)
    stream = Stream(timezone="Europe/Berlin", interval_minutes=60, stamps="start", readings="energy")
    stream.update(load[:-25])
    for part in (load[-25:-12], load[-12:-1]):
        assert stream.update(part).cleaned["quality"].iloc[-1] == "estimated"
    verdicts = stream.update(load[-1:])
    assert verdicts.cleaned.iloc[-1][["load", "raw_load"]].tolist() == pytest.approx([load[-25:].sum()] * 2)
    assert verdicts.intervals.set_index("timestamp")["load"][-25:].to_dict() == load[-25:].to_dict()


@pytest.mark.exhaustive
def test_a_mark_of_the_source_is_kept_when_its_row_is_not_read_again(tmp_path):
    job = Job(tmp_path, series=1, days=N + 20)
    job.write()
    rows = job.load.reset_index().assign(quality="actual")
    rows.loc[N, "quality"] = "estimated"
    for night in (N, N + 1):
        rows[(night if night > N else 0) : night + 1].to_parquet(job.folder / "load/all.parquet")
        run_night(job.config, date=day(night))
        assert job.log(A, N)["kind"].iloc[-1] == "source_estimate"
    rows[N : N + 1].assign(quality="actual").to_parquet(job.folder / "load/all.parquet")
    run_night(job.config, date=day(N + 1))
    assert (job.row(A, N)["quality"], job.log(A, N)["action"].iloc[-1]) == ("actual", "restored")
