"""A night on which ordinary series skip the whole procedure, against one on which none does."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.cleaning.series import readings, region
from tsclean.cleaning import QUALITIES, clean_cohort
from tsclean.cleaning.ordinary.days import LatestDays, ScoredSeries
from tsclean.cleaning.ordinary.procedure import score_new_days
from tsclean.cleaning.spans import aligned
from tsclean.settings import CleaningSettings

COUNT, FITTED, WINDOW, PROVISIONAL = 12, 700, 140, 14


@pytest.fixture(scope="module")
def fitted():
    loads, temperature = region(COUNT)
    cohort = [readings(load, temperature, f"s{number:02}") for number, load in enumerate(loads)]
    past = clean_cohort([replace(each, load=each.load[:FITTED], temperature=temperature[:FITTED]) for each in cohort])
    return [replace(each, model=json.loads(json.dumps(fit.model))) for each, fit in zip(cohort, past, strict=True)]


def window(fitted, night=FITTED + 1):
    return [
        replace(each, load=each.load[:night].copy(), temperature=each.temperature[:night].copy()).since(night - WINDOW)
        for each in fitted
    ]


def latest_days(cohort):
    """All days but the last were published as they were read."""
    starts = [each.start for each in cohort]
    load, temperature = (
        aligned(starts, [getattr(each, name) for each in cohort], np.nan)[0] for name in ("load", "temperature")
    )
    own = aligned(starts, [np.ones(len(each.load)) for each in cohort], 0)[0] > 0
    age = np.arange(load.shape[1])[::-1]
    series = [ScoredSeries(each.series_id, each.settings, each.model, (), each.regressors) for each in cohort]
    masks = own, own & (age == 0), own & (age <= PROVISIONAL), own & (age > 0) & ~np.isnan(load)
    return LatestDays(min(starts), series, load, temperature, *masks)


def skipped(cohort):
    ordinary = score_new_days(latest_days(cohort))
    return [bool(ordinary) and each.series_id in ordinary.rest.names for each in cohort]


def test_an_ordinary_day_has_the_expectation_that_the_whole_procedure_gives_it(fitted):
    count = 0
    for night in range(FITTED + 1, FITTED + 11):
        cohort = window(fitted, night)
        whole = {each.readings.series_id: each for each in clean_cohort(cohort)}
        rest, *ordinary = score_new_days(latest_days(cohort))
        for name, expected, margin, fit in zip(rest.names, *ordinary, strict=True):
            theirs, count = whole[name], count + 1
            assert QUALITIES[theirs.quality[-1]] == "actual"
            assert fit.description == theirs.fit.description
            # The whole procedure may leave out an earlier day, and fits the level once more if it does.
            assert abs(expected - theirs.expected[-1]) < 0.25 * theirs.expected_margin[-1]
            assert margin == pytest.approx(theirs.expected_margin[-1], rel=0.2)
    assert count > 0.9 * 10 * COUNT


def test_series_that_start_late_or_have_no_new_day_are_scored_with_the_others(fitted):
    cohort = window(fitted)
    cohort[0] = cohort[0].since(60)
    cohort[1] = replace(cohort[1], load=cohort[1].load[:-3], temperature=cohort[1].temperature[:-3])
    ordinary, whole = score_new_days(latest_days(cohort)), clean_cohort(cohort)
    assert len(ordinary.rest.names) == COUNT
    del whole[1]
    for expected, theirs in zip(ordinary.expected, whole, strict=True):
        assert abs(expected - theirs.expected[-1]) < 0.25 * theirs.expected_margin[-1]


def line(load, temperature):
    load[-5:] = np.linspace(load[-5], load[-1], 5)


FAULTS = {
    "spike": lambda load, _: load.put(-1, load[-1] * 1.3),
    "dip that only the neighbours show": lambda load, _: load.put(-1, load[-1] * 0.92),
    "gap": lambda load, _: load.put(-1, np.nan),
    "zero": lambda load, _: load.put(-1, 0),
    "infinite": lambda load, _: load.put(-1, np.inf),
    "sign": lambda load, _: load.put(-1, -load[-1]),
    "repeat": lambda load, _: load.put(-1, load[-2]),
    "line": line,
    "copy": lambda load, _: load.put(range(-3, 0), load[-10:-7]),
    "no temperature": lambda _, temperature: temperature.put(-1, np.nan),
    "fahrenheit": lambda _, temperature: temperature.put(-1, 1.8 * temperature[-1] + 32),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_sends_only_its_series_through_the_procedure(fitted, fault):
    cohort = window(fitted)
    FAULTS[fault](cohort[3].load, cohort[3].temperature)
    assert skipped(cohort) == [number != 3 for number in range(COUNT)]
    (alone,) = clean_cohort([replace(cohort[3], rest=score_new_days(latest_days(cohort)).rest)])
    whole = clean_cohort(cohort)
    assert [(f.index, f.kind, f.action) for f in alone.findings] == [
        (f.index, f.kind, f.action) for f in whole[3].findings
    ]
    # The neighbours' levels are fitted once instead of twice, which moves an estimate far less than its 2% error.
    assert alone.load == pytest.approx(whole[3].load, rel=0.002)


@pytest.mark.parametrize("hit", [3, COUNT])
def test_series_that_jump_on_one_day_are_cleaned_with_their_cohort(fitted, hit):
    cohort = window(fitted)
    for each in cohort[:hit]:
        each.load[-1] *= 2
    assert not any(skipped(cohort))


def with_settings(cohort, **settings):
    return [replace(each, settings=CleaningSettings(holidays="US", **settings)) for each in cohort]


@pytest.fixture(scope="module")
def fitted_by_papers(fitted):
    cohort = with_settings(fitted[:6], method="chen-liu", second_opinions=["hypothesis"])
    past = [
        replace(each, load=each.load[:FITTED], temperature=each.temperature[:FITTED], model=None) for each in cohort
    ]
    return [replace(each, model=fit.model) for each, fit in zip(cohort, clean_cohort(past), strict=True)]


def test_under_a_published_method_an_ordinary_day_has_that_methods_expectation(fitted_by_papers):
    cohort = window(fitted_by_papers)
    rest, *ordinary = score_new_days(latest_days(cohort))
    assert len(rest.names) == len(cohort)
    for theirs, expected, margin, fit in zip(clean_cohort(cohort), *ordinary, strict=True):
        assert fit.description == theirs.fit.description
        # The same model on the same days, none of which has a finding.
        assert (expected, margin) == pytest.approx((theirs.expected[-1], theirs.expected_margin[-1]))


@pytest.mark.parametrize("method", ["chen-liu", "hypothesis"])
def test_an_outlier_that_only_a_published_method_finds_is_not_ordinary(fitted_by_papers, method):
    """The neighbours explain a rise that all share, and the papers' methods have no neighbours."""
    cohort = window(fitted_by_papers)
    for each in cohort:
        each.load[-5] *= 1.25
    by_auto = with_settings(cohort)
    assert all(skipped(by_auto))
    assert skipped([*with_settings(cohort[:1], second_opinions=[method]), *by_auto[1:]]) == [False] + [True] * 5


@pytest.mark.parametrize("method", ["bui-jun", "lee-choi"], ids=["without its saved model", "that refits every night"])
def test_a_series_under_a_method_is_not_ordinary(fitted, method):
    cohort = window(fitted)
    cohort[:1] = with_settings(cohort[:1], method=method)
    assert skipped(cohort) == [number > 0 for number in range(COUNT)]
