"""Meters that start late, rest in summer, or die."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from tests.cleaning.series import START, changed, clean, flagged, noise, qualities, sound, sweep, tonight, weather
from tsclean.episode import Correction, Episode
from tsclean.vocabulary import Kind


def boiler(days):
    temperature = weather(days)
    return (300 + 90 * np.maximum(16 - temperature, 0)) * np.exp(noise(days, 0, 0.04)), temperature


@sweep(idle=[0, np.nan, 20], strays=[[3], [0, 1], [10, 25, 26, 50]])
def test_nothing_is_invented_between_stray_readings_and_the_start(idle, strays):
    truth, temperature = sound(400)
    load = truth.copy()
    load[:70] = idle * np.random.default_rng(0).random(70)
    load[strays] = truth[strays] / 2
    result = clean(load, temperature)
    assert changed(result) == {}
    assert str(START + timedelta(70)) in result.findings[0].reason


def test_a_gap_after_a_first_steady_week_is_filled():
    load, temperature = sound(400)
    load[8:30] = np.nan
    assert changed(clean(load, temperature)) == dict.fromkeys(range(8, 30), "missing")


@sweep(years=[1, 2, 3], summer=[0, 0.1])
def test_a_boiler_that_is_off_each_summer_is_left_alone(years, summer):
    load, temperature = boiler(365 * years)
    for year in range(years):
        start = 365 * year + 175 + 12 * year
        load[start : start + 45] *= summer if years > 1 else 0
    assert changed(clean(load, temperature)) == {}


def test_a_school_that_shuts_from_full_load_each_year_is_left_alone():
    load, temperature = sound(730)
    load[190:225] = load[555:590] = 0
    assert changed(clean(load, temperature)) == {}


@pytest.mark.parametrize("start", [370, 550], ids=["winter", "summer"])
def test_a_boilers_meter_that_dies_once_is_estimated(start):
    load, temperature = boiler(1096)
    load[start : start + 30] = 0
    assert changed(clean(load, temperature)) == dict.fromkeys(range(start, start + 30), "zero_run")


def test_the_saved_model_knows_the_off_season():
    load, temperature = boiler(1096)
    for start in (180, 550, 910):
        load[start : start + 45] = 0
    fitted = clean(load[:900], temperature[:900])
    assert [changed(tonight(load, temperature, night, fitted)) for night in (911, 915, 930)] == [{}] * 3


@pytest.mark.parametrize("days", [1, 10, 11, 60])
def test_a_meter_at_zero_on_the_last_day_is_estimated(days):
    truth, temperature = sound(500)
    load = np.where(np.arange(500) < 500 - days, truth, 0)
    for result in clean(load, temperature), tonight(load, temperature, 500, clean(truth[:430], temperature[:430])):
        assert list(changed(result).values()) == ["zero_run"] * days
        np.testing.assert_allclose(result.load[-days:], truth[-days:], rtol=0.12)  # a forecast of up to two months


def test_estimates_of_a_dead_meter_stay_after_max_gap_days():
    load, temperature = sound(500)
    load[430:] = 0
    episode = Episode(Kind.ZERO_RUN, Correction.ESTIMATE, START + timedelta(430), None, ("a",))
    result = tonight(load, temperature, 500, replace(clean(load[:430], temperature[:430]), episodes=(episode,)))
    assert changed(result) == dict.fromkeys(range(50, 110), "zero_run")
    assert flagged(result) == dict.fromkeys(range(110, 120), "inactive")
    assert set(qualities(result)[110:]) == {"suspect"}


def test_a_gap_after_a_few_days_at_the_full_load_is_filled():
    load, temperature = sound(400)
    load[3:14] = np.nan
    assert changed(clean(load, temperature)) == dict.fromkeys(range(3, 14), "missing")
