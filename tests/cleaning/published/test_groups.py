from datetime import timedelta

import numpy as np
import pytest

from tests.cleaning.series import START, changed, checked, clean_all, readings, region
from tsclean.cleaning import clean_cohort


def test_multivariate_blames_the_right_series_among_copies_and_sums():
    loads, temperature = region(3, days=400)
    loads += [loads[0] * 2, loads[0] + loads[1] + loads[2]]
    loads[1] = loads[1] * np.where(np.arange(400) == 200, 1.15, 1)
    results = clean_all(loads, temperature, method="multivariate")
    assert [list(changed(result)) for result in results] == [[], [200], [], [], []]
    assert len(results[0].fit.neighbours) == 4


@pytest.mark.parametrize("count", [12, pytest.param(40, marks=pytest.mark.exhaustive)])
def test_multivariate_on_series_of_different_spans_in_any_order(count):
    loads, temperature = region(count, days=300)
    loads[7][160] *= 1.2
    skipped = [number % 4 * 70 * (number > 0.75 * count) for number in range(count)]
    cohort = [
        readings(load[skip:], temperature[skip:], f"s{number}", START + timedelta(days=skip), method="multivariate")
        for number, (load, skip) in enumerate(zip(loads, skipped, strict=True))
    ]
    results = [checked(result) for result in clean_cohort(cohort)]
    assert {result.outcome for result in results} == {"cleaned"}
    assert 160 in changed(results[7])
    assert sum(len(changed(result)) for result in results) <= 3
    for one, other in zip(results, clean_cohort(cohort[::-1])[::-1], strict=True):
        assert (one.load == other.load).all()


def test_multivariate_without_neighbours_takes_each_alone():
    results = clean_all(*region(3, days=200), method="multivariate", neighbours=False)
    assert [result.fit.neighbours for result in results] == [()] * 3
