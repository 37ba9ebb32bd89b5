"""Each series has 0.8% of noise of its own and 2.5% that all share, so a repair within 4% is within 4 sigma."""

import numpy as np
import pytest

from tests.cleaning.series import changed, clean_all, flagged, load_for, qualities, readings, region, sampled, weather
from tsclean.cleaning import clean_cohort


@pytest.fixture
def fleet():
    loads, temperature = region(5, 400)
    return np.array(loads) * np.array([[1], [1.4], [0.8], [2], [1.1]]), temperature


def loads_of(results):
    return np.array([result.load for result in results])


@pytest.mark.parametrize("days", sampled([slice(200, 230), slice(200, 202), slice(390, None), slice(100, 220)], 2))
def test_swap_is_undone_exactly(fleet, days):
    truth, temperature = fleet
    load = truth.copy()
    load[[0, 1], days] = truth[[1, 0], days]
    results = clean_all(load, temperature)
    assert np.array_equal(loads_of(results), truth)
    assert results[0].episodes[0].id == results[1].episodes[0].id
    assert "'s1'" in results[0].findings[0].reason


@pytest.mark.parametrize("parts", [[-1, 1, 0, 0, 0], [-1, 0.6, 0.4, 0, 0]])
def test_transfer_is_restated_and_keeps_the_sum(fleet, parts):
    truth, temperature = fleet
    load = truth.copy()
    load[:, 200:240] += np.outer(parts, 0.45 * truth[0, 200:240])
    results = clean_all(load, temperature)
    assert [set(changed(result).values()) for result in results] == [{"transfer"} if part else set() for part in parts]
    assert loads_of(results) == pytest.approx(truth, rel=0.04)
    assert loads_of(results).sum(axis=0) == pytest.approx(load.sum(axis=0))


def test_transfer_is_kept_if_the_settings_ask(fleet):
    load, temperature = fleet
    load[:2, 200:206] += np.outer([-1, 1], 0.3 * load[0, 200:206])
    results = clean_all(load, temperature, transfers="keep")
    assert np.array_equal(loads_of(results), load)
    assert flagged(results[1]) == dict.fromkeys(range(200, 206), "transfer")
    assert set(qualities(results[1])) == {"actual"}


@pytest.mark.parametrize(
    ("factor", "days", "hit"),
    [(2, slice(200, 201), 5), (0.7, slice(200, 230), 5), (0.55, slice(200, 202), 3), (0.6, slice(399, None), 5)],
)
def test_bad_delivery_is_undone(fleet, factor, days, hit):
    truth, temperature = fleet
    load = truth.copy()
    load[:hit, days] *= factor
    results = clean_all(load, temperature)
    assert [set(changed(result).values()) for result in results] == [{"bad_delivery"}] * hit + [set()] * (5 - hit)
    # The shared noise does not average out, so the factor is only known to about 2.5%.
    assert loads_of(results) == pytest.approx(truth, rel=0.08)


@pytest.mark.parametrize(
    ("depths", "shape"),
    [
        ([0.5, 0.35, 0.2, 0.1, 0.3], [1, 0.7, 0.4, 0.2]),
        ([0.5, 0.35, 0.2, 0.1, 0.3], [1]),
        ([0.3] * 5, [0.4, 1, 1, 0.5]),
    ],
)
def test_storm_is_no_delivery(fleet, depths, shape):
    load, temperature = fleet
    load[:, 200 : 200 + len(shape)] *= 1 - np.outer(depths, shape)
    assert {episode.kind for result in clean_all(load, temperature) for episode in result.episodes} <= {"event"}


def test_recovery_from_a_recent_storm_is_no_step(fleet):
    load, temperature = fleet
    load[:, 376:380] *= 1 - np.outer([0.6, 0.5, 0.3, 0.4, 0.55], [1, 0.8, 0.6, 0.4])
    assert {episode.kind for result in clean_all(load, temperature) for episode in result.episodes} <= {"event"}


def test_order_and_differing_first_days_do_not_matter(fleet):
    truth, temperature = fleet
    load = truth.copy()
    load[[0, 1], 200:230] = truth[[1, 0], 200:230]
    cohort = [readings(row, temperature, f"s{number}") for number, row in enumerate(load[:3])]
    cohort[1] = readings(load[1, 50:], temperature[50:], "s1", cohort[0].day(50))
    for results in (clean_cohort(cohort), clean_cohort(cohort[::-1])[::-1]):
        assert np.array_equal(results[1].load, truth[1, 50:])


def test_two_faults_that_cross_on_one_day_are_no_swap(fleet):
    load, temperature = fleet
    load[[0, 3], 200] *= [2.4, 0.6]
    assert [changed(result) for result in clean_all(load, temperature)] == [{200: "spike"}, {}, {}, {200: "spike"}, {}]


def test_shares_of_one_meter_are_no_evidence_of_a_delivery(fleet):
    load, temperature = fleet
    load[0, 200:203] *= 1.6
    load[1:3] = load[0] * np.array([[0.3], [2]])
    assert "bad_delivery" not in {each.kind for result in clean_all(load, temperature) for each in result.episodes}


@pytest.mark.parametrize("days", [2, 30])
def test_a_short_start_at_half_the_level_never_makes_the_rest_a_bad_delivery(fleet, days):
    truth, temperature = fleet
    load = truth.copy()
    load[:, :days] /= 2
    assert np.array_equal(loads_of(clean_all(load, temperature))[:, days:], truth[:, days:])


def test_swap_of_series_of_one_size_is_told_by_their_daily_changes():
    temperatures = [weather(400, seed) for seed in (0, 1)]
    truth = np.array([load_for(each, seed) for seed, each in enumerate(temperatures)])
    start, stop = (day + int(np.abs(np.diff(truth[:, day : day + 20], axis=0)).argmin()) for day in (170, 220))
    load = truth.copy()
    load[:, start:stop] = truth[::-1, start:stop]
    results = clean_cohort([readings(load[row], temperatures[row], f"s{row}") for row in (0, 1)])
    # The series read alike at both ends, so those are known only to a few days.
    wrong = np.flatnonzero((loads_of(results) != truth).any(axis=0))
    assert all(min(abs(day - start), abs(day - stop)) <= 3 for day in wrong)


@pytest.mark.parametrize("seed", sampled(range(6), 3))
def test_series_that_are_nearly_the_same_are_not_swapped(seed):
    loads, temperature = region(5, 730, seed)
    shared = np.exp(np.random.default_rng(seed).normal(0, 0.04, 730))
    assert [result.episodes for result in clean_all(np.array(loads) * shared, temperature)] == [()] * 5


def test_bad_delivery_is_undone_though_the_noise_moves_all_series_beside_it(fleet):
    load, temperature = fleet
    shared = np.exp(np.random.default_rng(0).normal(0, 0.05, 400))
    shared[199:203] = [1, 0.58, 1, 1.22]
    assert [changed(result).get(200) for result in clean_all(load * shared, temperature)] == ["bad_delivery"] * 5


def test_a_slight_step_of_a_large_series_does_not_make_a_lost_phase_a_transfer(fleet):
    load, temperature = fleet
    load[3] *= 4
    load[3, 200:260] += load[0, 200:260] / 3
    load[0, 200:260] *= 2 / 3
    results = clean_all(load, temperature)
    assert (changed(results[0])[230], changed(results[3])) == ("multiplier", {})


def test_the_return_from_a_low_holiday_is_no_unended_delivery_at_noisy_sites():
    temperature, memorial_day = weather(730), 514
    loads = [load_for(temperature, number, 0.03 if number < 8 else 0.3) for number in range(20)]
    for load in loads:
        load[memorial_day] *= 0.5
    assert sum(len(changed(result)) for result in clean_all(loads, temperature)) < 100
