"""A night on which ordinary series skip the whole procedure, against one on which none does."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.cleaning.series import changed, readings, region
from tsclean.cleaning import clean_cohort
from tsclean.cleaning.series import PublishedDays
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


def both_ways(cohort):
    """The results with all days but the last published as they were read, and those of the whole procedure."""
    pasts = [PublishedDays(each.load[:-1], each.temperature[:-1], WINDOW - 1 - PROVISIONAL) for each in cohort]
    quick = clean_cohort([replace(each, published=past) for each, past in zip(cohort, pasts, strict=True)])
    return quick, clean_cohort(cohort)


def skipped(results):
    return [len(result.load) == 1 for result in results]


def test_an_ordinary_day_is_published_as_read_with_the_same_expectation(fitted):
    skips = []
    for night in range(FITTED + 1, FITTED + 11):
        quick, whole = both_ways(window(fitted, night))
        skips += skipped(quick)
        for ours, theirs in zip(quick, whole, strict=True):
            assert (ours.load[-1], ours.quality[-1]) == (theirs.load[-1], theirs.quality[-1])
            assert ours.fit.description == theirs.fit.description
            # The whole procedure may leave out an earlier day, and fits the level once more if it does.
            assert abs(ours.expected[-1] - theirs.expected[-1]) < 0.25 * theirs.expected_margin[-1]
            assert ours.expected_margin[-1] == pytest.approx(theirs.expected_margin[-1], rel=0.2)
    assert np.mean(skips) > 0.9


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
    quick, whole = both_ways(cohort)
    assert skipped(quick) == [number != 3 for number in range(COUNT)]
    assert [(f.index, f.kind, f.action) for f in quick[3].findings] == [
        (f.index, f.kind, f.action) for f in whole[3].findings
    ]
    # The neighbours' levels are fitted once instead of twice, which moves an estimate far less than its 2% error.
    assert quick[3].load == pytest.approx(whole[3].load, rel=0.002)


@pytest.mark.parametrize("hit", [3, COUNT])
def test_series_that_jump_on_one_day_are_cleaned_with_their_cohort(fitted, hit):
    cohort = window(fitted)
    for each in cohort[:hit]:
        each.load[-1] *= 2
    quick, whole = both_ways(cohort)
    assert not any(skipped(quick))
    assert list(map(changed, quick)) == list(map(changed, whole))


def test_a_published_method_judges_every_night(fitted):
    cohort = window(fitted)
    cohort[0] = replace(cohort[0], settings=CleaningSettings(holidays="US", second_opinions=["hypothesis"]))
    assert skipped(both_ways(cohort)[0]) == [number > 0 for number in range(COUNT)]
