import numpy as np
import pytest

from tsclean.arrays import last_rows


@pytest.mark.parametrize("size", [0, 1, 200])
def test_last_rows_agrees_with_a_dictionary(size):
    keys = np.random.default_rng(size).integers(-20, 20, size)
    last = {key: row for row, key in enumerate(keys)}
    assert last_rows(keys).tolist() == [last[key] for key in sorted(last)]
