"""What other series' residuals at the same moment say about a series' own."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.intervals.residuals import robust_fit

MAX_NEIGHBOURS, MIN_CORRELATION = 8, 0.1
MIN_DAYS = 28
"""Over fewer days, unrelated series are often correlated by chance."""
CLIP = 4.0
"""In standard deviations, so that one series' trouble moves another's estimate only a little."""
RIDGE, RIDGE_DAYS = 0.002, 365
"""Relative to each column's size. It grows with the square of the shortfall for a series of fewer days."""


class IntervalSignal(NamedTuple):
    """A series' residuals, with estimates where it has no `sound` reading."""

    stamp: Integers
    residual: Floats
    sound: Mask

    @classmethod
    def of(cls, stamp: Integers, residual: Floats, sound: Mask) -> Self:
        limit = CLIP * residual.std()
        return cls(stamp, np.clip(residual, -limit, limit), sound)

    def at(self, stamp: Integers) -> "IntervalSignal":
        if np.array_equal(stamp, self.stamp):
            return self
        ascending = np.maximum.accumulate(self.stamp)  # naive stamps go back in autumn
        sound = np.interp(stamp, ascending, self.sound, 0, 0) == 1
        return IntervalSignal(stamp, np.interp(stamp, ascending, self.residual, 0, 0), sound)


def columns_of(signal: IntervalSignal, per_day: int) -> list[Floats]:
    """The residual and its mean over a day, because slow changes are shared more widely than quick ones."""
    return [signal.residual, uniform_filter1d(signal.residual, per_day)]


def fit_weights(own: IntervalSignal, others: Mapping[str, IntervalSignal], per_day: int) -> dict[str, Floats]:
    """The weights of the series that are most correlated with this one."""
    days, residual = own.sound.sum() / per_day, own.residual * own.sound
    if days < MIN_DAYS or not residual.any():
        return {}
    correlations = {}
    for name, other in others.items():
        if (theirs := other.at(own.stamp).residual).any():
            correlations[name] = abs(residual @ theirs) / np.sqrt((residual @ residual) * (theirs @ theirs))
    ranked = sorted(correlations, key=lambda name: (-correlations[name], name))[:MAX_NEIGHBOURS]
    if not (names := [name for name in ranked if correlations[name] >= MIN_CORRELATION]):
        return {}
    columns = np.array([each[own.sound] for name in names for each in columns_of(others[name].at(own.stamp), per_day)])
    weights = robust_fit(columns, own.residual[own.sound], RIDGE * max(1, RIDGE_DAYS / days) ** 2)
    return dict(zip(names, weights.reshape(len(names), -1), strict=True))


def explained(
    stamp: Integers, weights: Mapping[str, Floats], others: Mapping[str, IntervalSignal], per_day: int
) -> tuple[Floats, Floats]:
    """The part of the residual that the neighbours explain, and the share of their weight that has sound readings."""
    part, sound = np.zeros((2, len(stamp)))
    total = sum(np.abs(each).sum() for each in weights.values())
    for name in sorted(weights.keys() & others.keys()):
        signal = others[name].at(stamp)
        part += weights[name] @ columns_of(signal, per_day)
        sound += signal.sound * np.abs(weights[name]).sum() / (total or 1)
    return part, sound
