from datetime import timedelta

import numpy as np
import pytest

from tests.cleaning.series import START, changed, checked, clean_all, readings, region, sweep
from tsclean.cleaning import clean_cohort


def test_neighbours_sharpen_estimates():
    loads, temperature = region()
    truth, gaps = loads[0].copy(), np.arange(730) % 30 == 15
    loads[0][gaps] = np.nan
    together, alone = (
        np.abs(clean_all(loads, temperature, neighbours=use)[0].load / truth - 1)[gaps].mean() for use in (True, False)
    )
    assert together < 0.6 * alone  # the series' own noise is a third of the whole


def test_neighbours_reveal_a_small_fault():
    loads, temperature = region()
    loads[0][290] *= 1.09
    assert changed(clean_all(loads, temperature, neighbours=False)[0]) == {}
    assert changed(clean_all(loads, temperature)[0]) == {290: "spike"}


@sweep(factors=[[1.08], [0.88] * 4, [1.5], [1000] * 3, [0] * 9, [0.6] * 300], count=[2, 5])
def test_a_fault_does_not_leak(factors, count):
    loads, temperature = region(count)
    truth = loads[1].copy()
    loads[0][290 : 290 + len(factors)] *= factors
    loads[1][290] = np.nan
    results = clean_all(loads, temperature)
    assert [changed(result) for result in results[1:]] == [{290: "missing"}] + [{}] * (count - 2)
    assert results[1].load[290] == pytest.approx(truth[290], rel=0.07)


def test_order_and_differing_calendars_do_not_matter():
    loads, temperature = region(4)
    loads[0][400:404] = np.nan
    cohort = [
        readings(load[skip:], temperature[skip:], f"s{skip}", START + timedelta(skip))
        for skip, load in zip((0, 30, 200, 700), loads, strict=True)
    ]
    forward, backward = clean_cohort(cohort), clean_cohort(cohort[::-1])[::-1]
    assert set(forward[0].fit.neighbours) == {"s30", "s200"}
    for one, other in zip(forward, backward, strict=True):
        np.testing.assert_array_equal(checked(one).load, other.load)
