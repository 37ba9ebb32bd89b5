import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.pipeline.job import FIRST_NIGHT, A, B, C, Job, day
from tsclean.errors import InputError
from tsclean.pipeline import stream as streaming
from tsclean.pipeline.stream import Stream
from tsclean.vocabulary import Outcome

N = FIRST_NIGHT
KEY = ["series_id", "date"]


def between(values, first, last):
    return values.reset_index().query("@day(@first) <= date <= @day(@last)")


def saved(stream):
    return Stream.from_state(json.loads(json.dumps(stream.state(), allow_nan=False)))


def test_a_stream_saved_after_every_day_equals_the_night(job):
    job.load[C, day(N + 1)] = np.inf
    job.load[A, day(N + 2)] *= 3
    stream = Stream(holidays="US")
    updates = [stream.update(between(job.load, 0, N), between(job.temperature, 0, N + 9))]
    for night in (N + 1, N + 2):
        stream = saved(stream)
        updates.append(stream.update(between(job.load, night, night)))
        job.run(night)
    assert updates[1].cleaned.query("series_id == @B")["provisional"].tolist() == [False, True]
    cleaned = pd.concat(update.cleaned for update in updates).drop_duplicates(KEY, keep="last")
    cleaned = cleaned.assign(date=cleaned["date"].dt.date).set_index(KEY).sort_index()
    pd.testing.assert_frame_equal(cleaned, job.cleaned(), check_exact=True)
    audit = pd.concat(update.audit for update in updates).sort_values([*KEY, "variable", "run_id"])
    assert audit["reason"].tolist() == job.audit()["reason"].tolist()
    assert stream.update(between(job.load, N + 2, N + 2)).cleaned.empty


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in (1, 2, 3))])
def test_any_order_of_deliveries_keeps_the_rules(tmp_path, seed):
    """The log explains every value, and a settled value moves only with its own reading."""
    rng, job = np.random.default_rng(seed), Job(tmp_path, series=2)
    stream, today = Stream(settling_days=5, refit_days=10), int(rng.choice([1, 15, 200]))
    sent, days, log = {}, {}, {}
    for step in range(35):
        fresh = range(today - int(rng.integers(0, 4)) if step else 0, today)
        numbers = {*fresh, *rng.integers(0, today, rng.integers(0, 3)).tolist()}
        factors = [1] * 14 + [np.nan, np.nan, 0, -1, 1000, 1.5, np.inf]
        rows = {(name, day(n)): job.truth[name, day(n)] * rng.choice(factors) for n in numbers for name in (A, B)}
        load = pd.DataFrame([(*key, value) for key, value in rows.items()], columns=[*KEY, "load"])
        weather = between(job.temperature, 0, today - 1 - int(rng.integers(0, 3)))
        verdicts = stream.update(load, weather)
        sent |= rows
        for row in verdicts.cleaned.itertuples():
            earlier = days.get(key := (row.series_id, row.date.date()))
            if earlier and not earlier.provisional:
                assert not row.provisional
                if np.array_equal(earlier.raw_load, row.raw_load, equal_nan=True):
                    np.testing.assert_equal(row.load, earlier.load)
            days[key] = row
        for row in verdicts.audit.query("variable == 'load'").itertuples():
            earlier, log[key] = log.get(key := (row.series_id, row.date.date())), row
            assert not earlier or repr(earlier[4:8]) != repr(row[4:8]) or row.action == "flagged"
        np.testing.assert_equal([row.raw_load for row in days.values()], [sent.get(key, np.nan) for key in days])
        explained = [log[key].value if key in log else row.raw_load for key, row in days.items()]
        np.testing.assert_equal([row.load for row in days.values()], explained)
        today += int(rng.integers(0, 4))
    assert sent.keys() <= days.keys()


def test_one_series_needs_no_id_and_a_wobbling_estimate_is_logged_once(tmp_path):
    load = Job(tmp_path, series=1).truth[A].rename(None)
    load.iloc[N] = np.nan
    stream = Stream()
    stream.update(load[:N])
    rows = pd.concat(stream.update(load[number : number + 1]).audit for number in range(N, N + 15))
    estimates = rows[rows["date"].dt.date == day(N)]
    assert set(estimates["action"]) == {"filled"}
    assert len(estimates) <= 4


def test_the_readings_of_a_failed_series_wait(tmp_path, monkeypatch):
    load, stream, clean = Job(tmp_path, series=1, days=30).truth[A], Stream(), streaming.clean_cohort
    with monkeypatch.context() as patch:
        patch.setattr(streaming, "clean_cohort", lambda cohort: [replace(*clean(cohort), outcome=Outcome.FAILED)])
        verdicts = stream.update(load)
    assert (len(verdicts.cleaned), verdicts.series["outcome"].item()) == (0, "failed")
    assert saved(stream).update().cleaned["raw_load"].tolist() == load.tolist()


def test_bad_input_leaves_the_stream_as_it_was():
    stream = Stream()
    before = stream.state()
    with pytest.raises(InputError, match="2022-01-01"):
        stream.update(pd.DataFrame({"series_id": "a", "date": [day(0)] * 2, "load": [1.0, 2.0]}))
    with pytest.raises(InputError, match="not list"):
        stream.update([1.0])
    assert stream.state() == before
    with pytest.raises(InputError, match="did you mean 'holidays'"):
        Stream(holiday="US")
    with pytest.raises(InputError, match="Upgrade"):
        Stream.from_state(before | {"format": 3})
    with pytest.raises(InputError, match="not a state"):
        Stream.from_state({"format": 1})


def test_an_outage_longer_than_the_settling_window_is_filled_when_it_ends(tmp_path):
    truth = Job(tmp_path, series=1).truth[A]
    load, stream = truth.copy(), Stream()
    load.iloc[N : N + 25] = np.nan
    during = stream.update(load[: N + 25]).cleaned
    assert during["provisional"][N:].all()
    after = stream.update(load[N + 25 : N + 26]).cleaned.set_index("date")
    assert after.loc[str(day(N)), ["quality", "provisional"]].tolist() == ["estimated", False]


def test_a_running_outage_keeps_the_estimates_that_it_has(tmp_path):
    load, stream = Job(tmp_path, series=1).truth[A].copy(), Stream(max_gap_days=20)
    load.iloc[N:] = np.nan
    updates = [stream.update(load[:stop]).cleaned for stop in (N + 5, N + 12, N + 21, N + 30)]
    days = pd.concat(updates).drop_duplicates("date", keep="last").sort_values("date")[N:]
    assert (days["quality"][:5] == "estimated").all()
    assert (days["quality"][21:] == "missing").all()
    assert days["provisional"].sum() == 14


def test_a_state_of_format_1_goes_on_like_a_new_one(tmp_path):
    load, stream = Job(tmp_path, series=1, days=62).truth[A], Stream()
    stream.update(load[:60])
    state = stream.state()
    old = {key: state[key] for key in ("settings", "night", "updates", "cohorts", "waiting", "temperature")}
    ((name, series),) = state["series"].items()
    kept = ("first_date", "days", "findings", "model", "memory")
    del series["days"]["event"], series["memory"]["decided_temperature_days"], series["memory"]["temperature_unit"]
    series["memory"]["inputs_digest"] = "of the readings too"
    loaded = Stream.from_state(old | {"format": 1, "series": {name: {key: series[key] for key in kept}}})
    assert loaded.update().cleaned.empty
    pd.testing.assert_frame_equal(loaded.update(load[60:]).cleaned, stream.update(load[60:]).cleaned)


def test_a_fault_that_passed_for_a_level_shift_is_repaired_before_it_settles(tmp_path):
    job = Job(tmp_path, series=1)
    load, stream = job.truth[A].copy(), Stream(holidays="US")
    load.iloc[N : N + 10] *= 0.6
    updates = [stream.update(load[:N], job.temperature[A])]
    updates += [stream.update(load[number : number + 1]) for number in range(N, N + 26)]
    final = pd.concat(update.cleaned for update in updates).drop_duplicates("date", keep="last").sort_values("date")
    np.testing.assert_allclose(final["load"][N:], job.truth[A][N : N + 26], rtol=0.15)
