"""A night that reads only the changed files and the latest days publishes what one that reads everything does."""

import numpy as np
import pandas as pd
import pytest

from tests.pipeline.job import A, B, C, Job, day
from tsclean.cleaning import clean_cohort
from tsclean.cleaning.ordinary.procedure import score_new_days
from tsclean.pipeline import workers
from tsclean.pipeline.incremental.stored import StoredSeries
from tsclean.pipeline.night import run_night

N = 500
HALF_YEAR = 183


class DailyFiles(Job):
    """The history lies in a file for each half year, and each later day in a file of its own."""

    def deliver(self, first, last=None, *, sections=("load", "temperature"), without=()):
        for section in sections:
            rows = getattr(self, section).loc[:, day(first) : day(last or first)].rename(section).reset_index()
            (self.folder / section).mkdir(exist_ok=True)
            rows[~rows["series_id"].isin(without)].to_parquet(self.folder / section / f"{first}.parquet", index=False)

    def run(self, night, **options):
        return run_night(self.config, date=day(night), **options)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    job = DailyFiles(tmp_path_factory.mktemp("files") / "job", series=3, days=N + 40)
    job.load[A, day(20)] *= 5
    job.load[B, day(30)] = np.nan
    for first in range(0, N, HALF_YEAR):
        job.deliver(first, min(first + HALF_YEAR - 1, N))
    job.run(N)
    return job


@pytest.fixture
def job(first_run, tmp_path):
    return first_run.copy(tmp_path / "job")


@pytest.fixture
def days_read(monkeypatch):
    """The number of days of each series that is read from the store."""
    lengths, read = [], StoredSeries.read

    def counting(self, names, start=None):
        published, findings = read(self, names, start)
        lengths.extend(series.length for series in published.values())
        return published, findings

    monkeypatch.setattr(StoredSeries, "read", counting)
    return lengths


def ordinary_night(job, night):
    job.deliver(night)


def late_meter(job, night):
    job.deliver(night, without=[B])
    job.deliver(night, sections=["temperature"])


def corrected_history(job, night):
    job.load[A, day(20)] = job.truth[A, day(20)]
    job.temperature[C, day(25)] += 2
    job.deliver(0, HALF_YEAR - 1)
    job.deliver(night)


def lost_rows(job, night):
    job.deliver(N + 1, sections=["load"], without=[C])
    job.deliver(night)


def decision(job, night):
    job.decide(C, 10, "value", 500.0)
    job.deliver(night)


def routine_refit(job, night):
    job.configure("[night]", "[night]\nrefit_days = 1")
    job.deliver(night)


@pytest.mark.parametrize(
    "nights",
    [
        (ordinary_night, late_meter, lost_rows),
        pytest.param(
            (ordinary_night, corrected_history, decision, ordinary_night, late_meter, late_meter, routine_refit),
            marks=pytest.mark.exhaustive,
        ),
    ],
)
def test_the_values_are_those_of_a_full_read(job, tmp_path, days_read, nights):
    whole = job.copy(tmp_path / "whole")
    for night, deliver in enumerate(nights, N + 1):
        deliver(whole, night)
        (whole.location / "sources.json").unlink()
        expected = whole.run(night)
        deliver(job, night)
        days_read.clear()
        record = job.run(night)
        pd.testing.assert_frame_equal(job.cleaned(), whole.cleaned(), check_exact=True)
        pd.testing.assert_frame_equal(job.audit(), whole.audit(), check_exact=True)
        pd.testing.assert_frame_equal(job.series(), whole.series(), check_exact=True)
        assert record.counts == expected.counts
        if night > N + 1 and deliver in (ordinary_night, late_meter, lost_rows):  # a copy's files are all new
            assert max(days_read) < 330
    assert record.counts["vanished"] == (deliver is lost_rows)


def test_a_held_back_series_costs_only_the_days_that_it_waits_for(job, days_read, monkeypatch):
    def failing(_):
        raise ArithmeticError

    def failing_b(cohort):
        if any(readings.series_id == B for readings in cohort):
            raise ArithmeticError
        return clean_cohort(cohort)

    job.configure("[night]", "[gate]\nmax_held_share = 0.5\n[night]")
    for night in range(N + 1, N + 5):
        fails = night in (N + 2, N + 3)
        monkeypatch.setattr(workers, "clean_cohort", failing_b if fails else clean_cohort)
        monkeypatch.setattr(workers, "score_new_days", failing if fails else score_new_days)
        job.deliver(night)
        days_read.clear()
        assert list(job.run(night).held_back) == [B] * fails
    assert max(days_read) < 330
    assert [job.row(B, night)["raw_load"] for night in (N + 2, N + 3)] == list(job.load[B][day(N + 2) : day(N + 3)])


@pytest.mark.exhaustive
def test_rows_that_a_night_did_not_publish_are_read_again(job):
    job.deliver(N + 1)
    job.run(N + 1)
    job.deliver(N + 2)
    job.run(N + 2, series=[A])
    job.deliver(N + 3)
    job.run(N + 3)
    assert job.row(B, N + 2)["raw_load"] == job.load[B, day(N + 2)]
