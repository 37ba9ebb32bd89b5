"""Ordinary days appended as arrays, against the same verdicts applied series by series."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from tests.pipeline.job import FIRST_NIGHT, A, B, C, Job, day
from tsclean.cleaning import untouched
from tsclean.cleaning.ordinary.procedure import score_new_days
from tsclean.config import NightSettings
from tsclean.pipeline.daily import rows_by_series
from tsclean.pipeline.incremental.append import CohortMember, append_ordinary_days
from tsclean.pipeline.incremental.merge import SourceRows, merge_readings
from tsclean.pipeline.incremental.revise import revise
from tsclean.pipeline.incremental.state import GATE_DAYS
from tsclean.pipeline.incremental.tabulate import stage, stage_appended
from tsclean.pipeline.stream import Stream
from tsclean.settings import CleaningSettings
from tsclean.vocabulary import Outcome

NIGHT, SETTINGS = NightSettings(), CleaningSettings(holidays="US")
TURN = 5
"""No routine work of this cohort falls on the nights of these tests."""


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """C is younger than the days that are scored, and has an estimate among them."""
    job, stream = Job(tmp_path_factory.mktemp("job"), series=6), Stream(holidays="US")
    job.load = job.load.drop([(C, day(number)) for number in [*range(FIRST_NIGHT - 120), FIRST_NIGHT - 12]])
    stream.update(job.load.loc[:, : day(FIRST_NIGHT)].reset_index(), job.temperature.reset_index())
    return job, {name: CohortMember(each, SETTINGS, name) for name, each in stream._state.published.items()}


def source_of(load, temperature, first, last):
    def rows(values, name):
        frame = values.loc[:, day(first) : day(last)].sort_index().rename(name).reset_index()
        return rows_by_series(pa.Table.from_pandas(frame))

    return SourceRows(rows(load, "load"), rows(temperature, "temperature"))


def appended_to(cohort, source):
    return append_ordinary_days(cohort, source, list(cohort), score_new_days, NIGHT, TURN)


@pytest.mark.parametrize(("first", "new"), [(FIRST_NIGHT + 1, 1), (0, 3)], ids=["one new day", "the whole source"])
def test_appending_gives_what_revising_would(published, first, new):
    job, cohort = published
    load = job.load.drop((B, day(FIRST_NIGHT + 3)))  # with three new days, B lags behind
    source = source_of(load, job.temperature, first, FIRST_NIGHT + new)
    appended = appended_to(cohort, source)
    assert list(appended.before) == list(cohort)

    revisions = []
    for (name, after), fit in zip(appended.published().items(), appended.fits, strict=True):
        update, start = merge_readings(name, source, *cohort[name]), cohort[name].published.length
        result = untouched(update.readings.since(start, model=after.model), Outcome.CLEANED, "")
        estimates = {key: after.days[key][start:] for key in ("expected", "expected_margin")}
        assert np.isfinite([*estimates.values()]).all()
        revisions.append(
            revise(update, replace(result, fit=fit, episodes=after.episodes, **estimates), NIGHT.settling_days)
        )
        np.testing.assert_equal(vars(after), vars(revisions[-1].published))

    ours, theirs = stage_appended(appended, GATE_DAYS), stage(revisions, "run")
    assert (ours.days, ours.audit, ours.since) == (theirs.days, theirs.audit, theirs.since)
    for changes, row in zip(ours.series, theirs.series, strict=True):
        assert changes | {"neighbours": None} == {key: row[key] for key in changes} | {"neighbours": None}
        assert changes["neighbours"] == list(row["neighbours"])


def corrected(values, number):
    return values.mask(values.index == (A, day(number)), values * 1.01 + 0.1)


@pytest.mark.parametrize("age", [0, 30, 300])
@pytest.mark.parametrize("variable", ["load", "temperature"])
def test_a_series_with_a_correction_of_any_age_is_not_appended_to(published, variable, age):
    job, cohort = published
    given = {"load": job.load, "temperature": job.temperature}
    given[variable] = corrected(given[variable], FIRST_NIGHT - age)
    appended = appended_to(cohort, source_of(**given, first=0, last=FIRST_NIGHT + 1))
    assert set(cohort) - set(appended.before) == {A}


@pytest.mark.parametrize("change", [{"station": B}, {"settings": CleaningSettings(holidays="US", sensitivity=1.1)}])
def test_a_series_with_another_station_or_other_settings_is_not_appended_to(published, change):
    job, cohort = published
    source = source_of(job.load, job.temperature, FIRST_NIGHT + 1, FIRST_NIGHT + 1)
    assert set(cohort) - set(appended_to(cohort | {A: cohort[A]._replace(**change)}, source).before) == {A}
