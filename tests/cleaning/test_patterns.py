"""Each pattern of real load is kept, and the same departure without the pattern is still replaced."""

import numpy as np
import pytest

from tests.cleaning.series import changed, clean, clean_all, load_for, qualities, region, sound, weather


@pytest.mark.parametrize("factor", [0.1, 1.6])
def test_new_weekly_schedule_is_kept(factor):
    load, temperature = sound(730)
    load[400:470:7] *= factor
    load[431] *= factor
    result = clean(load, temperature)
    assert set(changed(result)) == {431}
    assert set(qualities(result)[400:470:7]) == {"suspect"}


def test_weekly_change_of_unit_is_no_schedule():
    truth, temperature = sound(730)
    load = truth.copy()
    load[400:470:7] *= 1000
    assert clean(load, temperature).load == pytest.approx(truth)


def test_second_mode_of_operation_is_kept():
    load, temperature = sound(730)
    for start, stop in [(300, 304), (317, 320), (333, 339), (356, 359), (372, 377), (600, 604)]:
        load[start:stop] *= 1.8
    assert set(changed(clean(load, temperature))) == set(range(600, 604))


def test_days_beside_a_gradual_fall_are_kept():
    load, temperature = sound(730)
    load[130:] *= np.append([0.7, 0.5, 0.3], np.full(597, 0.03))
    load[118:121] = np.nan
    assert set(changed(clean(load, temperature))) == {118, 119, 120}


def test_storm_is_kept_if_one_neighbour_falls_and_another_is_cut_off():
    loads, temperature = region(3, 400)
    load = np.array(loads)
    load[:, 200] *= [0.7, 0.8, 0.08]
    assert [changed(result) for result in clean_all(load, temperature)[:2]] == [{}, {}]


def test_offset_with_a_little_noise_is_replaced():
    load, temperature = sound(730)
    load[400:407] *= [1.12, 1.07, 1.07, 1.12, 1.12, 1.12, 1.12]
    assert set(changed(clean(load, temperature))) == set(range(400, 407))


@pytest.mark.parametrize("days", [9, 13])
def test_even_offset_of_over_a_week_is_replaced_in_a_series_with_a_heavy_tail(days):
    load, temperature = sound(730)
    load *= np.exp(0.015 * np.random.default_rng(0).standard_t(4, 730))
    load[400 : 400 + days] *= 0.6
    assert set(changed(clean(load, temperature))) >= set(range(400, 400 + days))


def test_offset_is_replaced_beside_a_day_that_is_out_the_other_way():
    load, temperature = sound(730, seed=1)
    load[400:408] *= [0.6, 0.93, *[1.4] * 6]
    assert set(changed(clean(load, temperature))) - {401} == {400, *range(402, 408)}


def test_weeks_of_outlying_days_are_no_chain_of_short_faults():
    load, temperature = sound(730)
    load[400:424] *= np.repeat([2.6, 1.5, 3.4], 8)
    result = clean(load, temperature)
    assert changed(result) == {}
    assert set(qualities(result)[400:424]) == {"suspect"}


def test_a_slight_departure_beside_an_offset_does_not_hide_it():
    temperature = weather(730)
    load = load_for(temperature, size=0.005)
    load[400:419] *= np.repeat([1.6, 0.93], [7, 12])
    assert set(changed(clean(load, temperature))) >= set(range(400, 407))
