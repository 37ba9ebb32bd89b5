"""The two baselines of `evaluate`: a plain day-ahead forecast, and the like-day rule that utilities use by hand."""

import numpy as np
import pandas as pd

from tsclean.arrays import Floats

TRAINING_SHARE = 0.75
WEEK = 7
LIMIT = 1.5
MONTH = 29


def forecast_errors(history: Floats, truth: Floats, temperature: Floats) -> Floats:
    """Fit least squares on the first three quarters of `history`, and return the relative errors on the rest.

    The forecasts start from true readings, so only the training differs from one history to another.
    """
    training = np.arange(len(truth)) < TRAINING_SHARE * len(truth)
    past, future = _predictors(history, temperature), _predictors(truth, temperature)
    fit = training & np.isfinite(history) & np.isfinite(past).all(axis=1)
    test = ~training & (truth > 0) & np.isfinite(future).all(axis=1)
    if fit.sum() < 3 * past.shape[1] or not test.any():
        return np.zeros(0)
    size = np.maximum(np.abs(past[fit]).max(axis=0), np.finfo(float).tiny)
    coefficients = np.linalg.lstsq(past[fit] / size, history[fit])[0] / size
    errors: Floats = np.abs(future[test] @ coefficients / truth[test] - 1)
    return errors


def _predictors(load: Floats, temperature: Floats) -> Floats:
    """The weekday, the load a day and a week before, and the degree days of today and yesterday."""
    columns = [*(np.arange(len(load)) % WEEK == day for day in range(WEEK)), _earlier(load, 1), _earlier(load, WEEK)]
    if np.isfinite(temperature).any():
        degree_days = [np.maximum(15.5 - temperature, 0), np.maximum(temperature - 18, 0)]
        columns += [*degree_days, *(_earlier(days, 1) for days in degree_days)]
    return np.column_stack(columns)


def _earlier(values: Floats, days: int) -> Floats:
    return np.concatenate((np.full(days, np.nan), values))[: len(values)]


def like_day(load: Floats) -> Floats:
    """Reject a reading beyond `LIMIT` times its month's median either way, and average the nearby same weekdays."""
    readings = pd.Series(load)
    ratio = readings / readings.rolling(MONTH, center=True, min_periods=1).median()
    accepted = readings.mask(~((ratio >= 1 / LIMIT) & (ratio <= LIMIT)))
    like_days = pd.DataFrame({days: accepted.shift(days) for days in (-14, -7, 7, 14)})
    estimated = accepted.combine_first(like_days.mean(axis="columns"))
    return np.array(estimated.interpolate(limit_direction="both"), np.float64)
