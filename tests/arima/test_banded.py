"""The band recursions against the same quantities from dense matrices. Only rounding separates them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import GLS

from tsclean.arima.banded import LONGEST_BLOCK, Autoregression

N = 90


@pytest.fixture(params=[(0, 0.0), (1, 0.1), (2, 0.5), (3, 0.85)])
def case(request):
    seed, share_missing = request.param
    rng = np.random.default_rng(seed)
    ar = np.array([0.7, -0.1, 0, 0, 0, 0, 0.2, -0.12, 0, 0, 0, 0, 0, 0.05])
    scale = rng.uniform(0.5, 2, N)
    missing = rng.random(N) < share_missing
    missing[40 : 40 + 10 * seed] = True
    operator = np.eye(N) - sum(phi * np.eye(N, k=-lag) for lag, phi in enumerate(ar, 1))
    covariance = np.linalg.inv(operator.T @ np.diag(scale**-2.0) @ operator)
    precision = np.zeros((N, N))
    precision[np.ix_(~missing, ~missing)] = np.linalg.inv(covariance[np.ix_(~missing, ~missing)])
    return Autoregression(ar, scale).given(missing), rng.normal(size=N), covariance, precision


def test_each_day_given_the_others(case):
    observed, values, covariance, _ = case
    mean, variance = observed.leave_one_out(np.where(observed.missing, np.nan, values))
    for day in range(N):
        others = ~observed.missing & (np.arange(N) != day)
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, day])
        assert mean[day] == pytest.approx(weights @ values[others], abs=1e-9)
        assert variance[day] == pytest.approx(covariance[day, day] - weights @ covariance[others, day])


def test_shape_fitted_to_missing_days(case):
    observed, values, covariance, precision = case
    conditional = covariance - covariance @ precision @ covariance
    for start in np.flatnonzero(observed.missing):
        days = np.flatnonzero(observed.missing[start : start + LONGEST_BLOCK]) + start
        shape = 0.8 ** (days - start)
        gls = GLS(
            values[days], shape, sigma=conditional[np.ix_(days, days)] if len(days) > 1 else conditional[start, start]
        )
        fitted = gls.fit()
        expected = fitted.params[0], fitted.normalized_cov_params[0, 0], fitted.ssr
        assert_allclose(observed.fit_shape(days, shape, values[days]), expected, atol=1e-8)


def test_whitened_columns_give_gls(case):
    observed, values, _, precision = case
    columns = np.column_stack([values, np.ones(N), np.arange(N) / N])
    whitened = observed.whiten([columns[:, :1], columns[:, 1:]])
    assert_allclose(whitened.T @ whitened, columns.T @ precision @ columns, atol=1e-9)


def test_best_block_from_each_day(case):
    observed, values, _, precision = case
    penalty = 0.1 * np.arange(LONGEST_BLOCK)
    tests, length = observed.test_blocks(observed.score(values), penalty)
    for start in np.flatnonzero(~observed.missing):
        t = {
            stop - start: (precision @ values)[start:stop].sum() / np.sqrt(precision[start:stop, start:stop].sum())
            for stop in range(start + 1, min(N, start + LONGEST_BLOCK) + 1)
            if not observed.missing[stop - 1]
        }
        best = max(t, key=lambda days: t[days] ** 2 - penalty[days - 1])
        assert (length[start], tests.statistic[start]) == (best, pytest.approx(t[best]))


def test_decaying_effect(case):
    observed, values, _, precision = case
    tests = observed.test_decay(observed.score(values), 0.6)
    for start in np.flatnonzero(~observed.missing):
        shape = np.where(np.arange(N) >= start, 0.6 ** (np.arange(N) - start), 0)
        exact = shape @ precision @ values / (shape @ precision @ shape)
        assert tests.effect[start] == pytest.approx(exact, rel=1e-3)  # 0.6^15 of the precision lies beyond the band
