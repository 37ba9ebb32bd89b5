"""The stepwise regression against least squares on dense matrices."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tsclean.cleaning.episodes.step_regression import ArNoise, StepRegression
from tsclean.cleaning.episodes.table import Span

N, AR = 400, np.array([0.5, 0, 0.1])
DAYS = np.setdiff1d(np.arange(N), [0, 10, 11, 170, 200, 201])
SD = np.linspace(0.01, 0.03, len(DAYS))
SLOW, PRECISION = np.array([np.ones(N), np.arange(N) / N]), np.array([1e-6, 100.0])


@pytest.fixture(scope="module")
def target():
    values = 1 + lfilter([1], np.append(1, -AR), np.random.default_rng(0).normal(0, 0.015, N))
    values[150:200] -= 0.35
    values[300] += 0.35
    return np.where(np.isin(np.arange(N), DAYS), values, np.nan)


def deviance(target, edges):
    columns = np.column_stack([SLOW.T, np.greater_equal.outer(np.arange(N), edges), target])
    carried = columns[[DAYS[max(np.searchsorted(DAYS, day, "right") - 1, 0)] for day in range(-len(AR), N)]]
    whitened = lfilter(np.append(1, -AR), [1], carried, axis=0)[len(AR) + DAYS] / SD[:, None]
    prior = np.diag(np.sqrt(np.append(PRECISION, np.zeros(len(edges)))))
    return np.linalg.lstsq(np.vstack([whitened[:, :-1], prior]), np.append(whitened[:, -1], 0 * prior[0]))[1][0]


# The steps' faint prior, which `deviance` leaves out, moves each result by less than 1e-4.


@pytest.mark.parametrize("day", [3, 12, 150, 250, 399])
def test_squared_statistic_of_a_step_is_the_fall_in_deviance(target, day):
    fit = StepRegression(ArNoise(AR, DAYS, SD, N), target, SLOW, PRECISION)
    assert fit.edges.tolist() == [150, 202, 300, 301]
    fall = deviance(target, np.setdiff1d(fit.edges, day)) - deviance(target, np.union1d(fit.edges, day))
    assert (fit.size[day] / fit.error[day]) ** 2 == pytest.approx(fall, abs=1e-4)


@pytest.mark.parametrize("span", [Span(150, 202), Span(150, 190), Span(5, 30)])
def test_gain_equals_that_of_fitting_the_regression_again(target, span):
    fit = StepRegression(ArNoise(AR, DAYS, SD, N), target, SLOW, PRECISION)
    shape, without = np.linspace(-0.3, -0.4, span.length), target.copy()
    without[span.days] -= shape
    replaced = [day for day in fit.edges if day in span]
    fall = deviance(target, fit.edges) - deviance(without, np.setdiff1d(fit.edges, replaced))
    assert fit.test(span, shape, replaced, 7.0).at(1)[0] == pytest.approx(fall / 2 + 7, abs=1e-4)
