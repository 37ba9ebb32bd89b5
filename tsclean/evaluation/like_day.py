"""The like-day rule that utilities apply by hand: the baseline of `evaluate`."""

import numpy as np
import pandas as pd

from tsclean.arrays import Floats

LIMIT = 1.5
MONTH = 29


def like_day(load: Floats) -> Floats:
    """Reject a reading beyond `LIMIT` times its month's median either way, and average the nearby same weekdays."""
    readings = pd.Series(load)
    ratio = readings / readings.rolling(MONTH, center=True, min_periods=1).median()
    accepted = readings.mask(~((ratio >= 1 / LIMIT) & (ratio <= LIMIT)))
    like_days = pd.DataFrame({days: accepted.shift(days) for days in (-14, -7, 7, 14)})
    estimated = accepted.combine_first(like_days.mean(axis="columns"))
    return np.array(estimated.interpolate(limit_direction="both"), np.float64)
