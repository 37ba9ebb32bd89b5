"""Awkward series. Each gets a named outcome, and none is rewritten wholesale."""

from datetime import timedelta

import numpy as np
import pytest

from tests.cleaning.series import START, changed, clean, flagged, qualities, sampled, sound, sweep, weather
from tsclean.evaluation.faults import plant

RNG = np.random.default_rng


@sweep(before=["zero", "noise", "positive noise", "trickle", "constant"], live_days=[60, 125, 856])
def test_near_zero_days_before_a_meter_goes_live(before, live_days):
    load, temperature = sound(240 + live_days)
    noise = RNG(0).normal(0, 2, 240)
    load[:240] = {
        "zero": 0,
        "noise": noise,
        "positive noise": abs(noise),
        "trickle": load[:240] / 300,
        "constant": 0.5,
    }[before]
    load[270] *= 1.6
    result = clean(load, temperature)
    assert result.outcome == "cleaned"
    assert changed(result) == {270: "spike"}


@pytest.mark.parametrize("seed", range(3))
def test_mostly_zeros(seed):
    load = np.zeros(730)
    load[RNG(seed).choice(730, 8 + 30 * seed)] = RNG(seed).uniform(10, 500, 8 + 30 * seed)
    result = clean(load, weather(730))
    assert (result.outcome, changed(result)) == ("screened_only", {})
    assert result.reason


@pytest.mark.parametrize("days", [61, 700])
def test_retired_feeder(days):
    load, temperature = sound()
    load[-days:] = 0
    result = clean(load, temperature)
    assert (result.outcome, changed(result), flagged(result)) == ("cleaned", {}, {len(load) - days: "inactive"})


def test_declared_retirement_needs_no_waiting():
    load, temperature = sound()
    load[-3:] = 0
    assert len(changed(clean(load, temperature))) == 3
    result = clean(load, temperature, retired_on=START + timedelta(len(load) - 3))
    assert result.findings == ()
    assert "retired" in result.reason


def test_each_reading_repeated_for_six_days():
    load, temperature = sound()
    result = clean(np.repeat(load[::6], 6)[: len(load)], temperature)
    assert (result.outcome, changed(result)) == ("screened_only", {})


@sweep(days=[10, 25, 55], seed=range(3))
def test_noise_around_zero_is_a_dead_meter(days, seed):
    truth, temperature = sound()
    load = truth.copy()
    load[500 : 500 + days] = RNG(seed).normal(0, 5, days)
    result = clean(load, temperature)
    assert changed(result) == dict.fromkeys(range(500, 500 + days), "zero_run")
    np.testing.assert_allclose(result.load, truth, rtol=0.1)


@pytest.mark.parametrize("days", sampled(range(1, 31), every=4))
def test_every_short_length(days):
    load, temperature = sound(days, seed=days)
    result = clean(load, temperature)
    assert (result.outcome, changed(result)) == ("cleaned" if days > 20 else "screened_only", {})
    if days > 2:
        truth, load[days // 2] = load[days // 2], np.nan
        assert clean(load, temperature).load[days // 2] == pytest.approx(truth, rel=0.25)


@pytest.mark.parametrize("days", [25, 45, 90, 200])
def test_short_series_still_loses_its_spike(days):
    load, temperature = sound(days)
    load[12] *= 2
    assert changed(clean(load, temperature)) == {12: "spike"}


@pytest.mark.parametrize("value", [np.nan, 0, -9999, np.inf])
def test_no_live_reading(value):
    result = clean(np.full(100, value), weather(100))
    assert result.outcome == "skipped"
    assert "estimated" not in qualities(result)


def test_constant_load():
    load = np.full(200, 42.0)
    load[50] = np.nan
    result = clean(load)
    assert (result.outcome, changed(result), result.load[50]) == ("screened_only", {50: "missing"}, 42)


def test_load_without_noise():
    temperature = weather(400)
    load = 1000 + 20 * temperature
    load[200] *= 1.3
    assert changed(clean(load, temperature)) == {200: "spike"}


def test_gap_across_new_year():
    truth, temperature = sound()
    load = truth.copy()
    load[722:738] = np.nan
    np.testing.assert_allclose(clean(load, temperature).load, truth, rtol=0.07)


def test_nothing_is_invented_before_a_start_after_an_end_or_in_a_long_gap():
    load, temperature = sound()
    load[:200] = load[500:570] = load[-30:] = np.nan
    result = clean(load, temperature)
    assert (changed(result), flagged(result)) == ({}, {500: "long_gap"})
    assert len(changed(clean(load, temperature, max_gap_days=70))) == 70


def test_late_readings_at_the_end_are_estimated():
    load, temperature = sound()
    load[-3:] = np.nan
    assert changed(clean(load, temperature)) == dict.fromkeys(range(1093, 1096), "missing")


def test_site_that_exports_in_summer():
    load, temperature = sound()
    load -= 5200
    load[380] += 3000
    assert (load < 0).mean() > 0.2
    assert changed(clean(load, temperature)) == {380: "spike"}


def test_heating_load_that_all_but_stops_in_summer():
    temperature = weather()
    load = (3 + 100 * np.maximum(15 - temperature, 0)) * np.exp(RNG(0).normal(0, 0.04, len(temperature)))
    kinds = changed(clean(load, temperature)).values()
    assert "zero_run" not in kinds
    assert len(kinds) < 0.01 * len(load)  # the model rounds off a corner this sharp, and errs on a few mild days


def test_temperature_for_a_few_days_only_is_said():
    load, temperature = sound()
    temperature[30:] = np.nan
    result = clean(load, temperature)
    assert (result.outcome, "temperature" in result.reason) == ("cleaned", True)


@pytest.mark.parametrize("seed", range(4))
def test_units_do_not_matter(seed):
    truth, temperature = sound(seed=seed)
    load, kinds = plant(truth, RNG(seed), per_year=8)
    load[kinds == "filler"] = np.nan
    small, large = clean(load * 1e-3, temperature), clean(load * 1e6, temperature)
    assert [(f.index, f.kind, f.action) for f in small.findings] == [
        (f.index, f.kind, f.action) for f in large.findings
    ]
    np.testing.assert_allclose(small.load * 1e9, large.load, rtol=1e-7)  # rounding, through a few linear solves


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", sampled(range(150), every=5))
def test_any_mess_keeps_the_rules(seed):
    rng = RNG(seed)
    load, temperature = sound(int(rng.choice([5, 22, 30, 60, 150, 400])), seed)
    for values in (load, temperature):
        for _ in range(rng.integers(6)):
            start = rng.integers(len(load))
            part = values[start : start + int(np.exp(rng.uniform(0, 5)))]
            choices = [
                np.nan,
                0,
                np.inf,
                -9999,
                1e-300,
                part[0],
                -part,
                part * 1e3,
                part / 3,
                rng.normal(size=len(part)),
            ]
            part[:] = choices[rng.integers(len(choices))]
    before = load.copy()
    options = {"level_shifts": rng.choice(["keep", "restate"]), "max_gap_days": int(rng.choice([0, 5, 60]))}
    result = clean(load, temperature, **options)
    np.testing.assert_array_equal(result.readings.load, before)
    if result.model:
        clean(load[-134:], temperature[-134:], start=START + timedelta(max(0, len(load) - 134)), model=result.model)
