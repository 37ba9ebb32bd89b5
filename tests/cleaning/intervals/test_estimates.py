"""Estimates, their 95% intervals, and the saved model."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import toeplitz

from tests.cleaning.intervals.generated import clean, clean_all, feeders, household, kinds, readings
from tsclean.cleaning.intervals.grid import Grid
from tsclean.cleaning.intervals.residuals import Residuals


def with_gaps(load, seed, per_day=24):
    rng, load = np.random.default_rng(seed), load.copy()
    for start in rng.integers(per_day, len(load) - 3 * per_day, len(load) // per_day // 8):
        load[start : start + rng.integers(1, 1.5 * per_day)] = np.nan
    return load


def test_the_smoother_agrees_with_the_dense_conditional_normal():
    rng, size = np.random.default_rng(0), 5 * 24
    values, ar = rng.normal(size=size), np.zeros(25)
    ar[[0, 23, 24]] = 0.7, 0.3, -0.2
    values[gaps := np.r_[5, 20:50, 70, 119]] = np.nan
    grid = Grid(readings(values).intervals)
    residuals = Residuals(values, ar, grid)
    filled, uncertainty = residuals.interpolate()

    root = np.linalg.inv(toeplitz(np.r_[1, -ar, np.zeros(size - 26)], np.eye(size)[0])) * residuals.scale
    joint, known = root @ root.T, np.flatnonzero(np.isfinite(values))
    gain = joint[np.ix_(gaps, known)] @ np.linalg.inv(joint[np.ix_(known, known)])
    covariance = joint[np.ix_(gaps, gaps)] - gain @ joint[np.ix_(known, gaps)]
    weight = rng.random(size)
    sums = (grid.day[gaps] == np.arange(5)[:, None]) * weight[gaps]
    # Both are exact, so they differ by rounding.
    np.testing.assert_allclose(filled[gaps], gain @ values[known], atol=1e-9)
    np.testing.assert_allclose(uncertainty.of_sums(weight, grid.day, 5), np.diag(sums @ covariance @ sums.T), atol=1e-9)


def test_intervals_cover_the_truth_and_neighbours_help():
    truth, temperature = feeders(5, 365)
    cohort = [readings(with_gaps(each, seed), temperature, name=str(seed)) for seed, each in enumerate(truth)]
    results = clean_all(cohort)
    gaps = np.isnan([each.intervals.load for each in cohort])
    load, lower, upper = (
        np.array([getattr(r.intervals, name) for r in results]) for name in ("load", "lower", "upper")
    )
    # About 200 gaps count as independent, so a coverage has a standard error of 1.5%.
    assert 0.92 <= ((lower <= truth) & (truth <= upper))[gaps].mean() <= 0.985
    days, low, high = (
        truth.reshape(5, -1, 24).sum(axis=2),
        *np.array([(r.lower, r.upper) for r in results]).swapaxes(0, 1),
    )
    assert 0.9 <= ((low <= days) & (days <= high))[np.isfinite(low)].mean() <= 0.99
    alone = clean_all([replace(cohort[0], settings=cohort[0].settings.model_copy(update={"neighbours": False}))])[0]
    assert np.abs(load[0] - truth[0]).sum() < 0.8 * np.abs(alone.intervals.load - truth[0]).sum()


def test_a_households_estimates_add_up_to_what_it_used():
    truth = household(365)
    load = with_gaps(truth, 0, 48)
    gaps = np.isnan(load)
    # The median would be a fifth too low. The sum of 1,500 such readings has a standard error of 4%.
    assert clean(load, minutes=30).intervals.load[gaps].sum() == pytest.approx(truth[gaps].sum(), rel=0.12)


@pytest.mark.parametrize("days", [1, 2, 5, 25])
def test_a_few_days_are_enough_to_fill_a_gap(days):
    (truth,), temperature = feeders(days=30, minutes=30)
    load = truth[: 48 * days].copy()
    load[-20] = np.nan
    result = clean(load, temperature[: len(load)], 30)
    assert kinds(result) == {len(load) - 20: "missing"}
    assert result.intervals.load[-20] == pytest.approx(truth[len(load) - 20], rel=0.06)  # the noise is 2.4%


def test_the_order_of_a_cohort_changes_nothing():
    truth, temperature = feeders(3)
    cohort = [readings(with_gaps(each, seed), temperature, name=str(seed)) for seed, each in enumerate(truth)]
    for one, other in zip(clean_all(cohort), clean_all(cohort[::-1])[::-1], strict=True):
        np.testing.assert_array_equal(one.intervals.load, other.intervals.load)


def test_a_saved_model_judges_the_latest_weeks():
    truth, temperature = feeders(3, 365)
    fitted = clean_all([readings(each[:-240], temperature[:-240], name=str(n)) for n, each in enumerate(truth)])
    models = [json.loads(json.dumps(each.model, allow_nan=False)) for each in fitted]
    assert [name for name, *_ in models[0]["intervals"]["neighbours"]] in (["1", "2"], ["2", "1"])
    load = truth[:, -35 * 24 :].copy()
    load[0, -100] *= 2
    load[0, -60:-30] = np.nan
    cohort = [readings(load[n], temperature[-35 * 24 :], name=str(n), first=330, model=models[n]) for n in range(3)]
    result = clean_all(cohort)[0]
    assert kinds(result) == {740: "spike"} | dict.fromkeys(range(780, 810), "missing")
    np.testing.assert_allclose(result.intervals.load, truth[0, -35 * 24 :], rtol=0.08)
    assert result.model["intervals"] == models[0]["intervals"]
    without_neighbours = clean_all(cohort[:1])[0]
    np.testing.assert_allclose(without_neighbours.intervals.load, truth[0, -35 * 24 :], rtol=0.12)


def test_a_saved_model_of_days_alone_asks_for_a_refit():
    (load,), temperature = feeders()
    model = {name: part for name, part in clean(load, temperature).model.items() if name != "intervals"}
    assert "intervals" in clean(load, temperature, model=model).refit_reason


@pytest.mark.parametrize("seed", [*range(25), *(pytest.param(n, marks=pytest.mark.exhaustive) for n in range(25, 200))])
def test_any_readings_keep_the_rules(seed):
    rng = np.random.default_rng(seed)
    minutes, days = int(rng.choice([60, 30])), int(rng.choice([1, 2, 3, 9, 40]))
    (load,), temperature = feeders(days=40, minutes=minutes)
    size = days * 1440 // minutes
    load = [load, -load, load - load.mean(), np.round(load / load.mean()), 0 * load, 1e-9 * load][rng.integers(6)][
        :size
    ]
    for _ in range(rng.integers(8)):
        span = slice(start := rng.integers(-5, size).clip(0), start + int(size ** rng.random()))
        values = [np.nan, 0.0, np.inf, 99999, -1e300, 7.0, 1000 * load[span], -load[span]]
        load[span] = values[rng.integers(len(values))]
    load[rng.random(size) < rng.choice([0, 0, 0.3, 1], p=[0.4, 0.35, 0.2, 0.05])] = np.nan
    weather = [
        None,
        temperature[:size],
        np.full(size, 5.0),
        np.where(rng.random(size) < 0.4, np.nan, temperature[:size]),
    ]
    result = clean(load, weather[rng.integers(4)], minutes, settings={"max_gap_days": int(rng.choice([0, 60]))})
    np.testing.assert_array_equal(result.intervals.readings.load, load)
