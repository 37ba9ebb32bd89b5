import numpy as np
import pytest

from tsclean.arrays import quantile


@pytest.mark.parametrize("length", [1, 2, 3, 10, 141])
@pytest.mark.parametrize("share", [0, 0.3, 0.5, 0.75, 1])
def test_quantile_is_numpys_without_the_nans(length, share):
    values = np.random.default_rng(length).permutation([*np.random.default_rng(0).normal(size=length), np.nan, np.nan])
    assert quantile(values, share) == pytest.approx(np.nanquantile(values, share), abs=1e-15)  # rounding


def test_quantile_of_no_number_is_nan():
    assert np.isnan([quantile(np.zeros(0), 0.5), quantile(np.full(3, np.nan), 0.5)]).all()
