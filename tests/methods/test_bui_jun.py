"""Quick versions of the paper's tables. `python -m benchmarks.papers` has them on 500 series."""

import numpy as np
import pytest

from benchmarks.papers.bui_jun import SWITCHED_OFF, TABLE_3, lower_bound_alone, score_case, score_series
from tsclean.arima import Parameters
from tsclean.errors import InputError
from tsclean.methods import bui_jun, chen_liu

RUNS = 40
PAPER = {"order": (1, 0, 1), "constant": False, "types": ["AO", "IO"], "critical_value": 4}


@pytest.mark.parametrize(
    ("case", "found", "spurious"),
    [
        (1, 0.93, 0.5),
        pytest.param(2, 0.96, 0.6, marks=pytest.mark.exhaustive),
        pytest.param(3, 0.96, 0.35, marks=pytest.mark.exhaustive),
    ],
)
def test_tables_9_and_10(case, found, spurious):
    """The bounds lie about two standard errors of 40 series beyond our figures on 500."""
    scores = score_case(case, RUNS)
    assert scores.found >= found
    assert scores.spurious <= spurious
    assert scores.theta_rmse <= 0.10


def test_as_printed_the_changes_estimate_theta_better_than_chen_liu():
    plain, changed = score_case(3, RUNS, **SWITCHED_OFF, as_printed=True), score_case(3, RUNS, as_printed=True)
    assert plain.theta_rmse > 0.3
    assert changed.theta_rmse < 0.12
    assert changed.tests < plain.tests


@pytest.mark.exhaustive
def test_table_4_the_lower_bound_halves_the_tests_and_changes_nothing():
    plain, listed, same = lower_bound_alone(score_series, 3, RUNS)
    assert listed < 0.6 * plain
    assert same >= 0.95


@pytest.mark.exhaustive
def test_tables_6_and_7_redetection_clears_series_1():
    plain = score_series(1, RUNS, **SWITCHED_OFF, as_printed=True)
    redetected = score_series(1, RUNS, lower_bound=None, minimum_error=False, as_printed=True)
    assert redetected.spurious < plain.spurious / 2


@pytest.mark.exhaustive
def test_tables_7_and_8_the_minimum_error_clears_series_3():
    without = score_series(3, RUNS, minimum_error=False, as_printed=True)
    assert score_series(3, RUNS, as_printed=True).spurious < without.spurious / 2


@pytest.mark.parametrize("as_printed", [False, True])
def test_with_every_change_off_it_is_chen_liu(as_printed):
    series = TABLE_3[3].simulate(np.random.default_rng(0))
    ours, plain = (
        bui_jun(series, **PAPER, **SWITCHED_OFF, as_printed=as_printed),
        chen_liu(series, **PAPER, as_printed=as_printed),
    )
    assert (ours.outliers, ours.tests) == (plain.outliers, plain.tests)


def test_each_search_of_a_clean_series_tests_every_day_for_every_type():
    series = np.random.default_rng(1).normal(size=100)
    assert bui_jun(series, **PAPER, redetect=False).tests == 2 * 100 * 2
    assert bui_jun(series, **PAPER).tests == 3 * 100 * 2


def test_the_double_check_finds_an_outlier_that_a_larger_one_put_on_the_normal_list():
    series = np.random.default_rng(1).normal(size=100)
    series[[20, 60]] = 1000, 8
    assert bui_jun(series, order=(0, 0, 0), scale="omit-one", types=["AO"]).positions == [20, 60]


@pytest.mark.exhaustive
def test_starting_parameters_make_the_plain_procedure_right_more_often():
    right = {"without": 0, "with": 0}
    for seed in range(20):
        series = TABLE_3[3].simulate(np.random.default_rng(seed))
        for name, start in [("without", None), ("with", Parameters(ar=(0.6,), ma=(0.8,)))]:
            result = bui_jun(series, **PAPER, **SWITCHED_OFF, as_printed=True, start=start)
            right[name] += {outlier.position: outlier.type for outlier in result.outliers} == TABLE_3[3].types
    assert right["with"] > right["without"]


def test_starting_parameters_are_only_a_start():
    series = np.random.default_rng(1).normal(size=300)
    result = bui_jun(series, order=(1, 0, 0), start=Parameters(ar=(0.9,)))
    assert result.model.parameters.ar == pytest.approx((0,), abs=0.15)


def test_a_negative_lower_bound_is_named():
    with pytest.raises(InputError, match="lower_bound"):
        bui_jun(np.sin(np.arange(50)), lower_bound=-1)
