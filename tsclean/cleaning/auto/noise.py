"""The regression's residuals, as an AR process with a scale for each day.

scale = structural (season, special days, how much the drivers moved) x local (how noisy the nearby weeks really are).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsclean.arima.banded import innovations
from tsclean.arima.quantiles import median
from tsclean.arima.regression import ridge_root
from tsclean.arrays import Floats, Mask
from tsclean.compiled import kernel
from tsclean.methods.extremes import MAD_TO_SIGMA

LAGS = np.array([1, 2, 3, 4, 5, 6, 7, 8, 14])
MIN_SCALE = 1e-4
"""Of the series' level. Keeps a series that the model fits exactly from dividing by zero."""
MIN_STRUCTURAL_SCALE = 0.5
"""Of the typical scale. A season that is fitted almost exactly would otherwise outweigh all the others."""
MAX_PERSISTENCE = 0.97
"""The largest sum of the AR coefficients."""
FIRST_PERSISTENCE = 0.7
LAG_RIDGE = 30.0
"""The penalty on a weekly lag. Other lags after the first get this times the lag."""
_LAG_PENALTY = np.where(LAGS == 1, 1.0, np.where(LAGS % 7 == 0, LAG_RIDGE, LAG_RIDGE * LAGS))
INTERCEPT_RIDGE, SPREAD_RIDGE = 1e-6, 3.0
COLD_SCORING_STEPS, WARM_SCORING_STEPS = 6, 3
NEXT_DAY_SHARE = 0.5
"""A driver that is unknown on one day counts as this unknown on the next, which is predicted from it."""
CHANGE_WINDOW = np.array([0.25, 0.5, 0.25])
CLIP = 3.5
MEAN_SIZE = 0.798
"""E min(|e|, CLIP) for a standard normal e."""
_DISTANCE = np.abs(np.arange(-45, 46))
LOCAL_WINDOW = 1.5 * np.exp(-_DISTANCE / 3) + 0.5 * np.exp(-_DISTANCE / 25)
"""Weights of the nearby days in the local scale: volatility clusters over a few days, and over a few weeks."""
LOCAL_PRIOR_DAYS = 10.0
"""The weight of the structural scale in the local one."""
LOCAL_CLIP = 3.0
OWN_WEIGHT = float(
    (LOCAL_WINDOW.max() + LOCAL_WINDOW[_DISTANCE == 1].mean() / 2) / (LOCAL_WINDOW.sum() + LOCAL_PRIOR_DAYS)
)
"""The weight of a day's own reading in its local scale: through its shock, and about half of the next day's."""


class Volatility:
    """The predictors of each day's scale: the calendar, the change in the drivers, and whether they are known."""

    def __init__(self, calendar: Floats, driven: Floats, unknown: Floats, ar: Floats) -> None:
        self._calendar, self._driven, self._ar = calendar, driven, ar
        self._driver_change, self.unknown = _driver_terms(driven, unknown)

    @property
    def driver_variance(self) -> float:
        shocks = innovations(self._driven - self._driven[0], self._ar)
        return max(0.0, float(shocks @ shocks / len(shocks) - (shocks.sum() / len(shocks)) ** 2))

    def features(self, typical: float) -> Floats:
        """A row for each predictor."""
        rows = np.empty((2 + len(self._calendar), len(self.unknown)))
        rows[0], rows[1], rows[2:] = 1, np.log1p(self._driver_change / typical), self._calendar
        return rows


@dataclass(frozen=True)
class Noise:
    ar: Floats
    typical: float
    """The innovations' robust standard deviation over all days."""
    spread: Floats
    """Coefficients of log(scale / typical) on `Volatility.features`. Empty before the first fit."""
    driver_variance: float
    """The variance that the drivers explain, over typical^2: it is added on a day without them."""

    @classmethod
    def guess(cls, typical: float) -> "Noise":
        ar = np.zeros(LAGS[-1])
        ar[0] = FIRST_PERSISTENCE
        return cls(ar, max(typical, MIN_SCALE), np.zeros(0), 0.0)

    def refit_ar(self, residuals: Floats, weights: Floats) -> "Noise":
        """Weighted least squares, with later lags shrunk harder, and kept short of a unit root."""
        gram, ar = _lag_products(residuals, weights), np.zeros(LAGS[-1])
        root = ridge_root(gram[1:, 1:], _LAG_PENALTY)
        ar[LAGS - 1] = root.dot(gram[0, 1:]).dot(root)
        return replace(self, ar=ar * MAX_PERSISTENCE / max(ar.sum(), MAX_PERSISTENCE))

    def refit_scale(self, shocks: Floats, usable: Mask, volatility: Volatility) -> "Noise":
        """A gamma regression of the clipped sizes on the day's predictors, by Fisher scoring."""
        size = np.abs(shocks)
        typical = max(MAD_TO_SIGMA * median(size[usable]), MIN_SCALE) if usable.any() else self.typical
        noise = replace(self, typical=typical, driver_variance=volatility.driver_variance / typical**2)
        size /= typical * noise._unknown_factor(volatility)
        features = volatility.features(typical) * usable
        ridge = np.array([INTERCEPT_RIDGE, *[SPREAD_RIDGE] * (len(features) - 1)])
        root = ridge_root(features @ features.T, ridge)
        spread = self.spread if len(self.spread) == len(features) else np.zeros(len(features))
        for _ in range(WARM_SCORING_STEPS if spread is self.spread else COLD_SCORING_STEPS):
            excess = np.minimum(size / np.exp(spread.dot(features)), CLIP) - MEAN_SIZE
            change = root.dot(features.dot(excess) / MEAN_SIZE - ridge * spread).dot(root)
            spread = spread + change / max(1, *map(abs, change.tolist()))
        return replace(noise, spread=spread)

    def scale(self, shocks: Floats, usable: Mask, volatility: Volatility, last: Floats) -> Floats:
        """Each day's scale. Shocks are clipped by the `last` one, so that an undetected fault cannot inflate it."""
        structural = np.maximum(np.exp(self.spread @ volatility.features(self.typical)), MIN_STRUCTURAL_SCALE)
        return _with_local_scale(self.typical * structural * self._unknown_factor(volatility), shocks, usable, last)

    def _unknown_factor(self, volatility: Volatility) -> Floats:
        return np.sqrt(1 + self.driver_variance * volatility.unknown)


def stacked_scales(
    noises: Sequence[Noise],
    predictors: Sequence[Floats],
    driven: Floats,
    unknown: Floats,
    shocks: Floats,
    usable: Mask,
    last: Floats,
) -> Floats:
    """`Noise.scale` of several series, a row each. `predictors` are the calendar rows of each one's `Volatility`."""
    typical, variance = np.array([(each.typical, each.driver_variance) for each in noises]).T[..., None]
    intercept, slope = np.array([each.spread[:2] for each in noises]).T[..., None]
    by_calendar = np.array([each.spread[2:].dot(rows) for each, rows in zip(noises, predictors, strict=True)])
    change, counted = _driver_terms_each(driven, unknown)
    structural = np.maximum(np.exp(intercept + slope * np.log1p(change / typical) + by_calendar), MIN_STRUCTURAL_SCALE)
    return _with_local_scale_each(typical * structural * np.sqrt(1 + variance * counted), shocks, usable, last)


@kernel
def _driver_terms_each(driven: Floats, unknown: Floats) -> tuple[Floats, Floats]:
    change, counted = np.empty(driven.shape), np.empty(driven.shape)
    for i in range(len(driven)):
        own_change, own_counted = _driver_terms(driven[i], unknown[i])
        for t in range(len(own_change)):
            change[i, t], counted[i, t] = own_change[t], own_counted[t]
    return change, counted


@kernel
def _with_local_scale_each(structural: Floats, shocks: Floats, usable: Mask, last: Floats) -> Floats:
    scale = np.empty(shocks.shape)
    for i in range(len(shocks)):
        for t, value in enumerate(_with_local_scale(structural[i], shocks[i], usable[i], last[i])):
            scale[i, t] = value
    return scale


@kernel
def _driver_terms(driven: Floats, unknown: Floats) -> tuple[Floats, Floats]:
    """The size of the drivers' daily change around each day, and the share of them that counts as unknown."""
    change, counted = np.zeros(len(driven)), unknown.copy()
    for t in range(1, len(driven)):
        change[t] = abs(driven[t] - driven[t - 1])
        counted[t] = max(unknown[t], NEXT_DAY_SHARE * unknown[t - 1])
    return _smoothed(change, CHANGE_WINDOW), counted


@kernel
def _lag_products(values: Floats, weights: Floats) -> Floats:
    """The weighted sums of products of the values at lag 0 and at each of `LAGS`, with zeros before the first."""
    count = len(LAGS) + 1
    rows, products = np.zeros((count, len(values))), np.empty((count, count))
    for i in range(count):
        lag = LAGS[i - 1] if i else 0
        row, own_weights = rows[i, lag:], weights[lag:]
        for t in range(len(row)):
            row[t] = values[t] * own_weights[t]
        for j in range(i + 1):
            total = 0.0
            for t in range(len(values)):
                total += rows[i, t] * rows[j, t]
            products[i, j] = products[j, i] = total
    return products


@kernel
def _with_local_scale(structural: Floats, shocks: Floats, usable: Mask, last: Floats) -> Floats:
    """The structural scale times the nearby shocks' mean size relative to it, which is shrunk towards 1."""
    size, counted = np.zeros(len(shocks)), np.zeros(len(shocks))
    for t in range(len(shocks)):
        if usable[t]:
            size[t] = min(abs(shocks[t]), LOCAL_CLIP * max(last[t], structural[t])) / structural[t] / MEAN_SIZE
            counted[t] = 1.0
    scale, days = _smoothed(size, LOCAL_WINDOW), _smoothed(counted, LOCAL_WINDOW)
    for t in range(len(scale)):
        scale[t] = max(structural[t] * (scale[t] + LOCAL_PRIOR_DAYS) / (days[t] + LOCAL_PRIOR_DAYS), MIN_SCALE)
    scale[0] *= 2  # the first day has no past to be predicted from
    return scale


@kernel
def _smoothed(values: Floats, window: Floats) -> Floats:
    """The sum of the values around each day, weighted by a symmetric window of odd length."""
    half = len(window) // 2
    result, padded = np.empty(len(values)), np.zeros(len(values) + 2 * half)
    for t in range(len(values)):
        padded[half + t], result[t] = values[t], window[half] * values[t]
    for lag in range(half):
        weight, before, after = window[lag], padded[lag:], padded[2 * half - lag :]
        for t in range(len(values)):
            result[t] += weight * (before[t] + after[t])
    return result
