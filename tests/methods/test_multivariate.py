import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from tsclean.errors import InputError
from tsclean.methods import multivariate

QUICK = {"alpha": 0.002, "simulations": 1000}


def correlated(days=300, k=3, seed=0, phi=0.4):
    random = np.random.default_rng(seed)
    shocks = random.normal(size=(days + 50, k)) + random.normal(size=(days + 50, 1))
    return 100 + lfilter([1], [1, -phi], shocks, axis=0)[50:]


def found(series, *regressors, **options):
    result = multivariate(series, *regressors, **QUICK | options)
    return {outlier.position: (outlier.type, outlier.component) for outlier in result.outliers}


@pytest.mark.parametrize("order", [None, pytest.param((1, 0, 1), marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize(("kind", "decay"), [("MAO", 0.0), ("MIO", 0.4), ("MTC", 0.8), ("MLS", 1.0)])
def test_each_type_is_found_named_and_removed(kind, decay, order):
    clean = correlated()
    series = clean + np.outer(np.r_[np.zeros(150), decay ** np.arange(150)], [0, 25, 0])
    result = multivariate(series, order=order, decay=0.8, **QUICK)
    (outlier,) = result.outliers
    assert (outlier.position, outlier.type, outlier.component, outlier.test) == (150, kind, 1, "J")
    assert outlier.effects == pytest.approx([0, 25, 0], abs=4)
    assert outlier.p_value < 0.002
    assert np.abs(result.adjusted - clean).max() < 4


def test_a_day_that_is_odd_only_jointly():
    series = correlated(k=2, phi=0.0) @ [[1, 0.95], [0, 0.2]]
    series[100] = series.mean(axis=0) + np.array([1.5, -1.5])
    assert (np.abs(series[100] - series.mean(axis=0)) < 1.5 * series.std(axis=0)).all()
    assert list(found(series)) == [100]
    assert found(series[:, 0]) == found(series[:, 1]) == {}


def test_the_component_test_follows_the_joint_one():
    series = correlated()
    series[100, 2] += 9
    (outlier,) = multivariate(series, critical_values=(1000, 4.5)).outliers
    assert (outlier.position, outlier.test, outlier.threshold) == (100, "C", 4.5)


@pytest.mark.parametrize("size", [pytest.param(15, marks=pytest.mark.exhaustive), 1e6])
@pytest.mark.parametrize("position", [0, 1, 150, 299])
def test_a_spike_of_any_size_on_any_row(position, size):
    series = correlated(phi=0.7)
    series[position, 0] += size
    (outlier,) = multivariate(series, order=(2, 0, 0), **QUICK).outliers
    assert (outlier.position, outlier.type) == (position, "MAO")
    assert outlier.effect == pytest.approx(size, abs=5)


@pytest.mark.parametrize("options", [{}, {"order": (1, 0, 1)}, {"order": (1, 1, 0)}, {"likelihood": "exact"}])
def test_copies_and_sums_change_nothing(options):
    pair = correlated(150, k=2, phi=0.7)
    pair[100, 0] += 14
    result = multivariate(np.c_[pair, 3 * pair[:, 0], pair.sum(axis=1)], **QUICK | options)
    (outlier,), (alone,) = result.outliers, multivariate(pair, **QUICK | options).outliers
    assert "rank 2" in str(result.model)
    assert outlier.statistic == pytest.approx(alone.statistic, rel=1e-3)
    assert outlier.effects[2:] == pytest.approx([3 * outlier.effects[0], sum(outlier.effects[:2])], rel=1e-3)


def test_a_slight_fault_in_one_copy_is_attributed_to_that_copy():
    series = correlated()
    series[:, 2] = series[:, 0] + series[:, 1]
    series = np.c_[series, series[:, 0]]
    series[200, 3] += 0.5
    (outlier,) = multivariate(series, adjust="significant", **QUICK).outliers
    assert outlier.position == 200
    assert outlier.effects == pytest.approx([0, 0, 0, 0.5], abs=0.01)


def test_only_significant_series_are_adjusted_on_request():
    series = correlated()
    series[100, 1] += 15
    changed = [multivariate(series, adjust=how, **QUICK).adjusted != series for how in ("all", "significant")]
    assert [mask.any(axis=0).tolist() for mask in changed] == [[True] * 3, [False, True, False]]


def test_gaps_and_a_late_start():
    series = correlated(phi=0.7)
    series[np.random.default_rng(1).random(series.shape) < 0.1] = np.nan
    series[:80, 1] = series[180:200] = np.nan
    series[200, 0], series[100, 2] = 125, 1000
    result = multivariate(series, **QUICK)
    assert [(outlier.position, outlier.component) for outlier in result.outliers] == [(100, 2), (200, 0)]
    assert (np.isnan(result.adjusted) == np.isnan(series)).all()


def test_regressors_come_out_first_and_a_sum_stays_a_sum():
    weather = np.random.default_rng(2).normal(size=300)
    pair = correlated(k=2) + np.outer(weather, [30, -12])
    pair[77] += [12, -4.8]
    series = np.c_[pair, pair.sum(axis=1)]
    assert found(series) == {}
    result = multivariate(series, weather, **QUICK)
    assert result.positions == [77]
    assert "rank 2" in str(result.model)


def test_units_do_not_matter_and_a_seed_repeats():
    series = correlated()
    series[100, 0] += 12
    first, again, rescaled = (multivariate(x, **QUICK).outliers[0] for x in (series, series, series * [1e9, 1, 1e-9]))
    assert first == again
    assert rescaled.statistic == pytest.approx(first.statistic)
    assert multivariate(series, seed=1, **QUICK).outliers[0].threshold != first.threshold


@pytest.mark.exhaustive
def test_false_alarms_are_as_many_as_the_simulation_says():
    results = [multivariate(correlated(150, 2, seed), order=(1, 0, 0), simulations=200) for seed in range(100)]
    nominal = np.mean([result.null.false_alarm_rate(0.05) for result in results])
    # The share of 100 has a standard error of 0.04.
    assert np.mean([bool(result.outliers) for result in results]) == pytest.approx(nominal, abs=0.1)


def test_series_without_noise():
    assert found(np.arange(100.0)) == {}
    series = correlated()
    series[:, 1], series[40, 1] = 5, 9
    assert found(series) == {40: ("MAO", 1)}


def test_the_cap_is_reported():
    series = correlated()
    series[20::50, 0] += 20
    result = multivariate(series, max_outliers=2, **QUICK)
    assert result.capped
    assert len(result.outliers) == 2


def test_a_table_keeps_its_names():
    table = pd.DataFrame(correlated(), pd.date_range("2024-01-01", periods=300), ["north", "south", "east"])
    table.loc["2024-03-01", "south"] += 15
    result = multivariate(table, **QUICK)
    assert "2024-03-01" in result.summary()
    assert "south" in result.summary()
    assert len(result.plot().axes) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": (40, 0, 0)}, "too short for a model of 3"),
        ({"types": ["XX"]}, "types must be one of"),
        ({"alpha": 0}, "alpha"),
        ({"alpha": 1e-9}, "too small to simulate"),
        ({"simulations": 5}, "simulations"),
        ({"critical_values": (17,)}, "two numbers"),
        ({"likelihood": "best"}, "likelihood"),
        ({"seed": -1}, "seed"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        multivariate(correlated(), **options)
