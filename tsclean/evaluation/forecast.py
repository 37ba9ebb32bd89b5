"""The error of a simple day-ahead forecast, to compare the histories that it can be trained on."""

import numpy as np

from tsclean.arrays import Floats

TRAINING_SHARE = 0.75
WEEK = 7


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
