"""Each kind of fault is found and put right, and what is real stays."""

import numpy as np
import pytest

from tests.cleaning.intervals.generated import clean, clean_all, feeders, household, kinds, readings
from tests.cleaning.series import sweep
from tsclean.cleaning import QUALITIES

FAULTS = {
    "spike": ("spike", 1, lambda load, before: 1.6 * load),
    "dip": ("spike", 1, lambda load, before: 0.5 * load),
    "gap": ("missing", 30, lambda load, before: np.nan),
    "zeros": ("zero_run", 7, lambda load, before: 0),
    "stuck": ("stuck", 14, lambda load, before: before),
    "code": ("filler", 3, lambda load, before: -9999),
    "infinite": ("impossible", 1, lambda load, before: np.inf),
    "negative": ("impossible", 2, lambda load, before: -load),
    "factor": ("offset", 20, lambda load, before: 0.6 * load),
    "unit": ("offset", 9, lambda load, before: 1000 * load),
    "constant": ("offset", 20, lambda load, before: load + before),
    "late": ("catch_up", 6, lambda load, before: np.r_[np.zeros(5), load.sum()]),
    "late after a gap": ("catch_up", 4, lambda load, before: np.r_[np.full(3, np.nan), load.sum()]),
}


@sweep(fault=FAULTS, minutes=[60, 15, 5])
def test_a_fault_is_found_and_nothing_else_changes(fault, minutes):
    (truth,), temperature = feeders(days=60, minutes=minutes)
    (kind, length, distort), load, start = FAULTS[fault], truth.copy(), len(truth) // 2 + 17
    span = slice(start, start + length)
    load[span] = distort(truth[span], truth[start - 1])
    result = clean(load, temperature, minutes)
    assert kinds(result) == dict.fromkeys(range(start, start + length), kind)
    # The generator's noise has a standard deviation of 2.4%, and its days stray by 2% more.
    np.testing.assert_allclose(result.intervals.load[span], truth[span], rtol=0.1)
    if kind == "catch_up":
        assert result.intervals.load[span].sum() == pytest.approx(truth[span].sum(), rel=1e-12)


def test_a_factor_is_undone_so_that_the_readings_keep_their_shape():
    (truth,), temperature = feeders()
    load = truth.copy()
    load[1000:1030] *= 1.7
    ratios = clean(load, temperature).intervals.load[1000:1030] / truth[1000:1030]
    assert np.ptp(ratios) < 1e-12
    assert ratios[0] == pytest.approx(1, abs=0.03)  # the error of two steps, each of 1.5%


def test_a_spike_within_an_offset_is_found_too():
    (truth,), temperature = feeders()
    load = truth.copy()
    load[1000:1030] *= 2
    load[1012] *= 4
    np.testing.assert_allclose(clean(load, temperature).intervals.load, truth, rtol=0.1)


def test_frequent_spikes_do_not_pass_for_a_habit():
    (load,), temperature = feeders()
    rows = np.random.default_rng(0).choice(np.arange(5, len(load) - 5, 5), len(load) // 40, replace=False)
    load[rows] *= 3
    assert set(kinds(clean(load, temperature))) == set(rows)


def test_sound_feeders_keep_every_reading_through_a_heat_wave():
    load, temperature = feeders(3, 365)
    results = clean_all([readings(each, temperature, name=str(number)) for number, each in enumerate(load)])
    assert not any(map(kinds, results))


@pytest.mark.parametrize("shape", ["evening peak", "recovery from an outage", "level shift", "closed day"])
def test_a_real_change_is_kept(shape):
    (load,), temperature = feeders()
    if shape == "evening peak":
        load[1000:1013] *= 1 + 0.5 * np.hanning(13)
    elif shape == "recovery from an outage":
        load[1000:1040] *= 1 - 0.7 * 0.85 ** np.arange(40)
    elif shape == "level shift":
        load[1000:] *= 1.5
    else:
        load[24 * 45 : 24 * 46] *= 1 - 0.5 * np.hanning(24)
    assert not kinds(clean(load, temperature))


def test_a_dip_that_neighbours_share_is_an_event():
    load, temperature = feeders(4)
    load[:3, 1000:1002] *= 0.4
    load[3, 2000:2002] *= 0.4
    *hit, alone = clean_all([readings(each, temperature, name=str(number)) for number, each in enumerate(load)])
    assert not any(map(kinds, hit))
    assert hit[0].intervals.causes[hit[0].intervals.cause[1000]].kind == "event"
    assert set(kinds(alone)) == {2000, 2001}


def test_a_step_at_the_very_end_is_only_suspect_unless_it_cannot_be_real():
    (load,), temperature = feeders()
    load[-3:] *= 1.6
    result = clean(load, temperature)
    assert not kinds(result)
    assert [QUALITIES[each] for each in result.intervals.quality[-4:]] == ["actual", *["suspect"] * 3]
    load[-3:] *= 100
    assert len(kinds(clean(load, temperature))) == 3


@sweep(seed=range(4), days=[20, 200])
def test_a_household_keeps_its_appliances(seed, days):
    assert not kinds(clean(household(days, seed=seed), minutes=30))


def test_a_household_still_loses_a_reading_that_no_house_can_draw():
    load = household()
    load[3000] = 400
    assert kinds(clean(load, minutes=30)) == {3000: "spike"}


@pytest.mark.parametrize("site", ["solar", "street lights", "empty house", "pump"])
def test_exports_zeros_and_repeats_stay_where_they_are_normal(site):
    rng, hour = np.random.default_rng(3), np.arange(120 * 48) / 2 % 24
    load = household()
    if site == "solar":
        load = np.round(load - np.maximum(0, np.cos((hour - 13) / 12 * np.pi) - 0.3) * rng.random(120).repeat(48), 2)
    elif site == "street lights":
        load = np.where((hour < 6) | (hour > 19), 4.2, 0)
    elif site == "empty house":
        load = np.round(load, 1)
        load[2000:2200] = 0.1
    else:
        load = (rng.random(120 * 8) < 0.1).repeat(6) * rng.normal(20, 0.3, len(hour))
    assert not kinds(clean(load, minutes=30))


def test_sensitivity_moves_the_threshold():
    (load,), temperature = feeders()
    load[1000] *= 1.25
    assert kinds(clean(load, temperature)) == {1000: "spike"}
    assert not kinds(clean(load, temperature, settings={"sensitivity": 0.25}))
