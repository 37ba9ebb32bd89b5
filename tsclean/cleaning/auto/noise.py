"""The regression's residuals, as an AR process with a scale for each day.

scale = structural (season, special days, how much the drivers moved) x local (how noisy the nearby weeks really are).
"""

from dataclasses import dataclass, replace

import numpy as np

from tsclean.arima.banded import innovations
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.spans import lagged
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
INTERCEPT_RIDGE, SPREAD_RIDGE = 1e-6, 3.0
COLD_SCORING_STEPS, WARM_SCORING_STEPS = 6, 3
NEXT_DAY_SHARE = 0.5
"""A driver that is unknown on one day counts as this unknown on the next, which is predicted from it."""
CHANGE_WINDOW = (0.25, 0.5, 0.25)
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
        self._calendar, self._driven, self._ar = calendar, driven - driven[0], ar
        self.unknown = np.maximum(unknown, NEXT_DAY_SHARE * lagged(unknown))
        self._driver_change = np.convolve(np.abs(driven - lagged(driven)), CHANGE_WINDOW, "same")

    @property
    def driver_variance(self) -> float:
        return float(np.var(innovations(self._driven, self._ar)))

    def features(self, typical: float) -> Floats:
        """A row for each predictor."""
        return np.concatenate(
            [[np.ones(len(self._driver_change)), np.log1p(self._driver_change / typical)], self._calendar]
        )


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
        padded = np.concatenate((np.zeros(LAGS[-1]), residuals))
        past = np.array([padded[LAGS[-1] - lag : -lag] for lag in LAGS]) * weights
        gram = past @ past.T
        shrinkage = np.where(LAGS == 1, 1.0, np.where(LAGS % 7 == 0, LAG_RIDGE, LAG_RIDGE * LAGS))
        ar = np.zeros(LAGS[-1])
        ar[LAGS - 1] = np.linalg.solve(gram + np.diag(shrinkage), past @ (residuals * weights))
        return replace(self, ar=ar * MAX_PERSISTENCE / max(ar.sum(), MAX_PERSISTENCE))

    def refit_scale(self, shocks: Floats, usable: Mask, volatility: Volatility) -> "Noise":
        """A gamma regression of the clipped sizes on the day's predictors, by Fisher scoring."""
        size = np.abs(shocks)
        typical = max(MAD_TO_SIGMA * float(np.median(size[usable])), MIN_SCALE) if usable.any() else self.typical
        noise = replace(self, typical=typical, driver_variance=volatility.driver_variance / typical**2)
        size /= typical * noise._unknown_factor(volatility)
        features = volatility.features(typical) * usable
        ridge = np.diag([INTERCEPT_RIDGE, *[SPREAD_RIDGE] * (len(features) - 1)])
        step = np.linalg.inv(features @ features.T + ridge)
        spread = self.spread if len(self.spread) == len(features) else np.zeros(len(features))
        for _ in range(WARM_SCORING_STEPS if spread is self.spread else COLD_SCORING_STEPS):
            excess = np.minimum(size / np.exp(spread @ features), CLIP) / MEAN_SIZE - 1
            change = step @ (features @ excess - ridge @ spread)
            spread = spread + change / max(1, np.abs(change).max())
        return replace(noise, spread=spread)

    def scale(self, shocks: Floats, usable: Mask, volatility: Volatility, last: Floats) -> Floats:
        """Each day's scale. Shocks are clipped by the `last` one, so that an undetected fault cannot inflate it."""
        structural = self.typical * np.maximum(
            np.exp(self.spread @ volatility.features(self.typical)), MIN_STRUCTURAL_SCALE
        )
        structural *= self._unknown_factor(volatility)
        size = np.where(
            usable, np.minimum(np.abs(shocks), LOCAL_CLIP * np.maximum(last, structural)) / structural / MEAN_SIZE, 0
        )
        local = (_smoothed(size) + LOCAL_PRIOR_DAYS) / (_smoothed(usable.astype(float)) + LOCAL_PRIOR_DAYS)
        scale = np.maximum(structural * local, MIN_SCALE)
        scale[0] *= 2  # the first day has no past to be predicted from
        return scale

    def _unknown_factor(self, volatility: Volatility) -> Floats:
        return np.sqrt(1 + self.driver_variance * volatility.unknown)


def _smoothed(values: Floats) -> Floats:
    half = len(LOCAL_WINDOW) // 2
    return np.convolve(values, LOCAL_WINDOW)[half : half + len(values)]
