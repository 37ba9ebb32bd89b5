"""Sites that export or run low, and sources that skip days."""

import numpy as np
import pytest

from tests.cleaning.series import changed, clean, days_off, qualities, sound, sweep, tonight, weather


def solar_home(base, seed=0):
    rng, season = np.random.default_rng(seed), 1 - np.cos(2 * np.pi * np.arange(730) / 365)
    return base - 5 * season * rng.uniform(0.3, 1, 730) + rng.normal(0, 0.7, 730)


@sweep(base=[9.5, 8.5, 5], seed=range(2))
def test_exports_are_learnt_however_rare(base, seed):
    load = solar_home(base, seed)
    assert (load < 0).sum() > 1
    assert changed(clean(load)) == {}


def test_the_saved_model_knows_that_a_site_exports_and_its_dead_meter_is_still_found():
    load, temperature = solar_home(8.5), weather(730)
    load[545], load[546:550] = -1.5, 0
    result = tonight(load, temperature, 550, clean(load[:500], temperature[:500]))
    assert changed(result) == dict.fromkeys(range(116, 120), "zero_run")


def test_the_setting_outranks_what_is_learnt():
    load = solar_home(8.5)
    assert clean(load, exports=False).load.min() >= 0
    load = np.abs(solar_home(10.5))
    load[180] = -1
    assert (changed(clean(load)).get(180), changed(clean(load, exports=True))) == ("impossible", {})


def test_reversed_signs_are_no_exports():
    load, temperature = sound(400)
    load[[50, 120, 200, 201, 330]] *= -1
    assert changed(clean(load, temperature)) == dict.fromkeys([50, 120, 200, 201, 330], "sign_slip")


@sweep(method=["auto", "hypothesis"], seed=range(2))
def test_no_estimate_is_negative_unless_the_site_exports(method, seed):
    temperature, rng = weather(400, seed), np.random.default_rng(seed)
    load = np.maximum(100 * (14 - temperature) + rng.normal(0, 120, 400), 0) * ~days_off(400)[0] + rng.random(400)
    load[5::11] = np.nan
    result = clean(load, temperature, method=method)
    assert np.nanmin([result.load, result.lower, result.expected]) >= 0


def test_a_sound_reading_among_huge_false_ones_is_kept():
    load, temperature = sound(400)
    wrong = [day for day in range(200, 240) if day != 220]
    load[wrong] *= -np.random.default_rng(0).uniform(40, 400, 39)
    assert set(changed(clean(load, temperature))) == set(wrong)


@pytest.mark.parametrize("days", [14, 400])
def test_data_for_working_days_keeps_its_blanks_and_has_its_gaps_filled(days):
    load, temperature = sound(days)
    weekend, holiday = days_off(days)
    load[weekend | holiday] = load[11] = np.nan
    result = clean(load, temperature)
    assert changed(result) == {11: "missing"}
    assert set(qualities(result)[weekend | holiday]) == {"missing"}


def test_a_source_that_starts_to_give_weekends_has_only_later_ones_filled():
    load, temperature = sound(400)
    load[days_off(400)[0] & (np.arange(400) < 200)] = load[302:304] = np.nan
    assert changed(clean(load, temperature)) == {302: "missing", 303: "missing"}


def test_unread_weekends_do_not_split_a_long_gap():
    load, temperature = sound(400)
    load[days_off(400)[0]] = load[100:180] = np.nan
    assert changed(clean(load, temperature)) == {}
