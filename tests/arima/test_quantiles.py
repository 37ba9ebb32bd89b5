import numpy as np
import pytest

from tsclean.arima.quantiles import quantile


@pytest.mark.parametrize("length", [1, 2, 3, 10, 141])
@pytest.mark.parametrize("share", [0, 0.3, 0.5, 0.75, 1])
def test_quantile_is_numpys_without_the_nans(length, share):
    values = np.random.default_rng(length).permutation([*np.random.default_rng(0).normal(size=length), np.nan, np.nan])
    assert quantile(values, share) == pytest.approx(np.nanquantile(values, share), abs=1e-15)  # rounding


def test_quantile_of_no_number_is_nan():
    assert np.isnan([quantile(np.zeros(0), 0.5), quantile(np.full(3, np.nan), 0.5)]).all()


@pytest.mark.parametrize("seed", range(20))
def test_ties_runs_and_infinities_give_the_ranked_value(seed):
    random = np.random.default_rng(seed)
    values = random.choice([-np.inf, *range(random.integers(1, 30)), np.inf], 257)
    values = [values, np.sort(values), np.sort(values)[::-1]][seed % 3]
    given = values.copy()
    assert [quantile(values, rank / 256) for rank in range(257)] == sorted(values)
    np.testing.assert_array_equal(values, given)
