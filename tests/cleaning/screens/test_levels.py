import numpy as np
import pytest
from scipy.ndimage import median_filter

from tsclean.cleaning.screens.levels import MEDIAN_DAYS, running_median


@pytest.mark.parametrize("days", [MEDIAN_DAYS + 1, 45, 400])
@pytest.mark.parametrize("decimals", [0, 6], ids=["with ties", "without"])
def test_running_median_is_scipys_of_the_known_days(days, decimals):
    known = np.random.default_rng(days).normal(0, 3, days).round(decimals)
    medians = running_median(np.insert(known, [0, 7], np.nan))
    assert np.isnan(medians[[0, 8]]).all()
    assert np.array_equal(np.delete(medians, [0, 8]), median_filter(known, MEDIAN_DAYS, mode="mirror"))
