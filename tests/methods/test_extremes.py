import numpy as np
import pytest
from scipy import stats

from tsclean.methods.extremes import extremum_probability, mad_scale, normal_critical_value, tail_probability


def test_the_extremum_probability_keeps_its_digits_for_a_tiny_tail():
    assert extremum_probability([0, 0.5, 1], 3).tolist() == pytest.approx([0, 0.875, 1])
    assert extremum_probability(1e-20, 1000) == pytest.approx(1e-17, rel=1e-12, abs=0)
    assert extremum_probability(tail_probability(0.1, 365), 365) == pytest.approx(0.1)


def test_one_statistic_has_the_textbook_critical_value():
    assert normal_critical_value(1) == pytest.approx(1.959964)


@pytest.mark.parametrize("n", [50, 51])
def test_the_mad_agrees_with_scipy(n):
    values = np.random.default_rng(0).standard_cauchy(n)
    expected = stats.median_abs_deviation(values, scale="normal")
    assert mad_scale(np.append(values, np.nan)) == pytest.approx(expected, rel=1e-5)  # the papers round to 1.4826


def test_a_zero_mad_is_replaced_by_the_mean_deviation():
    assert mad_scale(np.array([0, 0, 0, 1e-17, 5])) == pytest.approx(np.sqrt(np.pi / 2))
    assert mad_scale(np.ones(5)) == mad_scale(np.array([np.nan])) == 0
