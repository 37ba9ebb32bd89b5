"""An open episode keeps its days provisional, and the days that have settled never move unasked."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.pipeline.job import FIRST_NIGHT, A, B, Job, day
from tsclean.episode import MAX_OPEN_DAYS
from tsclean.pipeline.night import publish_decisions
from tsclean.pipeline.stream import Stream

N = FIRST_NIGHT


def replay(job, nights):
    """A's days after each of these nights, through a stream that is saved in between."""
    stream, days, sent = Stream(holidays="US"), None, -1
    for night in (N, *nights):
        rows = job.load.loc[:, day(sent + 1) : day(night)].reset_index()
        verdicts = stream.update(rows, job.temperature.reset_index() if night == N else None)
        new = verdicts.cleaned.query("series_id == @A").set_index("date")
        assert days is None or days.loc[new.index.intersection(days.index), "provisional"].all()
        days = pd.concat([days, new]).groupby("date").tail(1).sort_index()
        stream, sent = Stream.from_state(json.loads(json.dumps(stream.state()))), night
        if night > N:
            yield days[N + 1 :], verdicts.series.set_index("series_id").loc[A, "open_episode"]


def scale(job, factor, first, last):
    job.load.loc[A, day(first) : day(last)] = job.load.loc[A, day(first) : day(last)].to_numpy() * factor


def test_a_fault_that_looks_like_a_level_shift_is_open_until_it_ends_and_is_then_undone(tmp_path):
    job = Job(tmp_path, days=N + 50)
    scale(job, 2 / 3, N + 1, N + 30)
    *_, (during, episode), _, (after, ended) = replay(job, (N + 3, N + 10, N + 20, N + 30, N + 33, N + 48))
    assert during["provisional"].all()
    assert episode.endswith(f"/{day(N + 1)}/{A}")
    assert pd.isna(ended)
    assert not after["provisional"][:30].any()
    np.testing.assert_allclose(after["load"], job.truth[A][N + 1 : N + 49], rtol=0.05)


@pytest.mark.exhaustive
def test_an_episode_that_does_not_end_settles_after_its_limit(tmp_path):
    job = Job(tmp_path, days=N + MAX_OPEN_DAYS + 30)
    scale(job, 1000, N + 1, N + MAX_OPEN_DAYS + 29)
    nights = (N + 2, N + 40, N + MAX_OPEN_DAYS, N + MAX_OPEN_DAYS + 1, N + MAX_OPEN_DAYS + 29)
    published = [days for days, _ in replay(job, nights)]
    assert [days["provisional"].sum() for days in published] == [2, 40, MAX_OPEN_DAYS, 14, 14]
    np.testing.assert_allclose(published[-1]["load"], job.truth[A][N + 1 :])


def test_deciding_all_days_of_an_episode_closes_it(job):
    scale(job, 1000, N + 1, N + 16)
    job.run(N + 16)
    assert job.row(A, N + 1)["provisional"]
    assert job.series()["open_episode"].notna().tolist() == [True, False, False, False]
    decisions = [
        {"series_id": A, "date": date, "choice": "factor", "quality": "edited", "raw_load": raw, "value": raw / 1000}
        for date, raw in job.load[A][N + 1 : N + 17].items()
    ]
    job.store.decisions.record(decisions, reviewer="auditor", reason="The meter reported kWh.")
    publish_decisions(job.location)
    assert job.row(A, N + 1)[["quality", "provisional"]].tolist() == ["edited", False]
    assert job.series()["open_episode"].isna().all()
    job.assert_accounted_for()


def test_a_declared_change_reopens_its_own_series_from_its_date(job):
    before = job.cleaned()
    job.configure("[cleaning]", f'[cleaning]\nchanges = [{{since = {day(300)}, factor = 1.02, series = ["{A}"]}}]')
    job.run(N)
    ratio = job.cleaned()["load"] / before["load"]
    assert ratio[A].tolist() == pytest.approx([1] * 300 + [1.02] * (N + 1 - 300))
    assert (ratio[B] == 1).all()
    assert job.cleaned()["provisional"].equals(before["provisional"])
    job.assert_accounted_for()


def test_a_day_stays_an_event_when_it_is_published_again(tmp_path):
    job = Job(tmp_path)
    job.load.loc[:, day(N - 5)] = job.load.loc[:, day(N - 5)].to_numpy() * [0.6, 0.75, 0.5, 0.8]
    stream = Stream(holidays="US")
    first = stream.update(job.load.loc[:, : day(N)].reset_index(), job.temperature.reset_index())
    later = stream.update(job.load.loc[:, day(N + 1) : day(N + 12)].reset_index())
    logged = pd.concat([first.audit, later.audit]).drop_duplicates(["series_id", "date"], keep="last")
    events = logged.query("kind == 'event'")[["series_id", "date"]].merge(later.cleaned)
    assert len(events)
    assert events["event"].all()
    assert later.cleaned["event"].sum() == len(events)
