import numpy as np
import pandas as pd
import pytest

from tsclean.errors import InputError
from tsclean.methods.inputs import checked_sample

DAYS = pd.date_range("2024-01-01", periods=20)
RISING = np.arange(20.0)


@pytest.mark.parametrize(
    "given",
    [
        [None, *range(1, 20)],
        pd.Series([None, *range(1, 20)], dtype="Int64"),
        pd.DataFrame({"load": [np.nan, *range(1, 20)]}, DAYS),
        np.ma.masked_less(RISING, 1),
    ],
    ids=["list", "nullable", "table", "masked"],
)
def test_every_way_to_say_missing_becomes_nan(given):
    sample = checked_sample(given)
    assert np.array_equal(sample.values, [np.nan, *range(1, 20)], equal_nan=True)
    assert sample.count == 19
    assert sample.regressors.shape == (20, 0)


def test_labels_and_names_come_from_pandas():
    sample = checked_sample(pd.DataFrame({"a": RISING, "b": -RISING}, DAYS), RISING, vector=True)
    assert (sample.labels[3], sample.names, sample.regressors.shape) == (DAYS[3], ("a", "b"), (20, 1))
    assert checked_sample(pd.Series(RISING)).labels is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([[]], "no values"),
        ([3.0], "one series"),
        ([np.ones((20, 2))], "one series"),
        ([["a"] * 20], "numbers only"),
        ([pd.Series(DAYS)], "numbers only"),
        ([DAYS.to_numpy()], "numbers only"),
        ([pd.Series(np.ones(20), name="north")], "Series 'north' is constant at 1"),
        ([np.r_[RISING, np.inf]], "infinite in row 21"),
        ([np.r_[RISING[:11], [np.nan] * 50]], "it has 11 values, and this method needs 12"),
        ([RISING, RISING[1:]], "one row for each of the 20"),
        ([RISING, np.r_[RISING[1:], np.nan]], "Regressor 1 has no finite value in row 20"),
        ([pd.Series(RISING, DAYS), pd.Series(RISING, DAYS[::-1])], "different index"),
    ],
)
def test_unusable_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        checked_sample(*arguments)
