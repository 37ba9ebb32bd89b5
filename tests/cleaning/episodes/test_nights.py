"""Episodes from night to night, with saved models and only the latest days."""

import numpy as np
import pytest

from tests.cleaning.series import checked, readings, region
from tsclean.cleaning import CONTEXT_DAYS, clean_cohort
from tsclean.episode import MAX_OPEN_DAYS, episodes_from_json, episodes_to_json

HISTORY = 440
FIRST = readings([0]).day(HISTORY)


@pytest.fixture(scope="module")
def history():
    loads, temperature = region(3, 640)
    truth = np.array(loads) * np.array([[1], [1.6], [0.8]])
    cohort = [readings(row[:HISTORY], temperature[:HISTORY], f"s{number}") for number, row in enumerate(truth)]
    return truth, temperature, clean_cohort(cohort)


def nights(history, load, numbers, results=None, context=CONTEXT_DAYS, **settings):
    """Each night's results. The days of an open episode come with their context, as in the nightly run."""
    _, temperature, fitted = history
    for night in numbers:
        stop, results = HISTORY + night, results or fitted
        start = (HISTORY if night < MAX_OPEN_DAYS else stop) - context
        cohort = [
            readings(
                row[start:stop], temperature[start:stop], last.readings.series_id, readings([0]).day(start),
                model=first.model, episodes=episodes_from_json(episodes_to_json(last.episodes)), **settings,
            )
            for row, first, last in zip(load, fitted, results, strict=True)
        ]  # fmt: skip
        results = [checked(result) for result in clean_cohort(cohort)]
        yield night, results


def changed_from(history, factor, rows, days=None):
    load = history[0].copy()
    load[rows, HISTORY : days and HISTORY + days] *= factor
    return load


def state(result):
    return [(episode.kind, episode.first, episode.last is None) for episode in result.episodes]


def error(history, night, result, row=0):
    days = min(night, len(result.load))
    return np.abs(result.load[-days:] / history[0][row, HISTORY + night - days : HISTORY + night] - 1).max()


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_changed_unit_stays_converted_until_it_goes_back(history, factor):
    load = changed_from(history, factor, slice(None), 190)
    for night, (result, *_) in nights(history, load, [1, 2, 15, 16, 130, 190, 191, 195]):
        assert error(history, night, result) < 1e-12
        assert state(result) == [("unit_slip", FIRST, night <= 190)]


def test_declaring_a_unit_closes_its_episode(history):
    load = changed_from(history, 1000, slice(None))
    ((_, before),) = nights(history, load, [5])
    ((_, (result, *_)),) = nights(history, load, [6], before, changes=[{"since": FIRST, "factor": 0.001}])
    assert state(result) == [("declared_change", FIRST, False)]
    assert error(history, 6, result) < 1e-12


@pytest.mark.parametrize(("factor", "days"), [(2, 1), (0.6, 1), (0.6, 20)])
def test_bad_delivery_is_repaired_on_its_first_night_and_keeps_its_verdict(history, factor, days):
    load, values = changed_from(history, factor, slice(None), days), set()
    for night, (result, *_) in nights(history, load, [1, 2, 17, 21, 30]):
        assert state(result) == [("bad_delivery", FIRST, night <= days)]
        assert error(history, night, result) < 0.08
        values.add(result.load[-night])
    assert len(values) == 1


def test_delivery_that_the_source_corrects_is_forgotten(history):
    ((_, before),) = nights(history, changed_from(history, 2, slice(None), 1), [1])
    ((_, (result, *_)),) = nights(history, history[0], [2], before)
    assert (result.episodes, error(history, 2, result)) == ((), 0)


def test_lost_phase_is_published_as_read_and_repaired_once_it_ends(history):
    load = changed_from(history, 2 / 3, 0, 30)
    for night, (result, *_) in nights(history, load, [3, 4, 10, 20, 30, 31, 32, 40]):
        if night <= 30:
            assert state(result) == [("level_shift", FIRST, True)]
            assert np.array_equal(result.load, result.readings.load)
        else:
            assert state(result) == [("multiplier", FIRST, False)]
            assert error(history, night, result) < 1e-12


def test_real_step_is_kept_and_settles(history):
    load = changed_from(history, 1.27, 0)
    for night, (result, *_) in nights(history, load, [3, 12, 30, 119, 125]):
        assert np.array_equal(result.load, result.readings.load)
        assert state(result) == [("level_shift", FIRST, night < MAX_OPEN_DAYS)]


def test_swap_is_undone_while_it_lasts(history):
    load = history[0].copy()
    load[:2, HISTORY : HISTORY + 20] = load[1::-1, HISTORY : HISTORY + 20].copy()
    for night, (result, *_) in nights(history, load, [3, 10, 20, 21, 25]):
        assert state(result) == [("swap", FIRST, night <= 20)]
        assert error(history, night, result) == 0


def test_dead_meter_is_an_open_episode(history):
    for night, (result, *_) in nights(history, changed_from(history, 0, 0, 21), [1, 4, 9, 23]):
        assert state(result) == [("zero_run", FIRST, night <= 21)]


def test_step_is_watched_though_its_first_day_passed_for_a_swap(history):
    load = changed_from(history, 1 / 1.6, 1)
    load[0, HISTORY] *= 1.6
    *_, (_, (_, result, _)) = nights(history, load, [1, 2, 3, 4, 10])
    assert [(kind, is_open) for kind, _, is_open in state(result)] == [("swap", False), ("level_shift", True)]
