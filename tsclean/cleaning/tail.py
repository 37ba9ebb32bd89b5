"""Akouemo and Povinelli's extremum test, on a tail that is fitted to each series.

The most extreme of n sound statistics passes z with chance 1 − (1 − F(−z))ⁿ. A reading is a fault if that chance is
below the false-alarm rate. F is a scaled Student's t, fitted by maximum likelihood to the statistics below `CUTOFF`,
given that they are below it. Gross faults therefore have no influence on it, however many there are.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from tsclean.arrays import Floats
from tsclean.methods.extremes import extremum_probability, tail_probability

FALSE_ALARM_RATE = 0.04
"""The chance that a sound year of one series has a reading replaced, at the default sensitivity."""
SENSITIVITY_POWER, MAX_FALSE_ALARM_RATE = 5, 0.99
"""Thresholds are inversely proportional to `sensitivity` for a tail with this many degrees of freedom."""
CUTOFF, BINS = 5.0, 40
USUAL_SHAPE, SHAPE_SD = 0.1, 0.12
"""The prior of 1 / degrees of freedom, from the data of docs/accuracy.md. It matters for a short series only."""
MIN_SHAPE = 0.045
"""A lighter tail is taken as normal. Three years of normal noise fit one up to this heavy in nine series of ten, which
would make the test five times too cautious (`python -m benchmarks.false_alarms`)."""
MIN_SCALE = 0.7
"""Statistics that are smaller still come from a series so smooth that its allowance for model error dominates them."""
_SHAPES = np.linspace(0.002, 0.33, 42)
_SCALES = np.geomspace(0.2, 2.0, 200)
_EDGES = np.linspace(0, CUTOFF, BINS + 1)


def false_alarm_rate(sensitivity: float) -> float:
    return min(FALSE_ALARM_RATE * sensitivity**SENSITIVITY_POWER, MAX_FALSE_ALARM_RATE)


class Tail(NamedTuple):
    """The distribution of a series' sound statistics.

    A test is one-sided, and gets a `share` of the year's false-alarm rate: 1/730 if each day is tested both ways alike.
    """

    freedom: float
    scale: float

    @classmethod
    def fit(cls, statistics: Floats) -> "Tail":
        """To deviations that are standardised to a scale of about 1. NaN is ignored."""
        sizes = np.abs(statistics)
        counts = np.bincount((sizes[sizes < CUTOFF] * (BINS / CUTOFF)).astype(int), minlength=BINS)[:BINS]
        if not counts.any():
            return cls(1 / USUAL_SHAPE, 1.0)
        posterior = _log_probabilities() @ counts - ((_SHAPES[:, None] - USUAL_SHAPE) / SHAPE_SD) ** 2 / 2
        shape, scale = np.unravel_index(posterior.argmax(), posterior.shape)
        return cls(
            float(1 / _SHAPES[shape if _SHAPES[shape] >= MIN_SHAPE else 0]), max(float(_SCALES[scale]), MIN_SCALE)
        )

    @property
    def of_spans(self) -> "Tail":
        """A span needs an extreme step at each end. The smaller of two has twice the degrees of freedom in its tail."""
        return Tail(2 * self.freedom, self.scale)

    def p_value(self, statistic: float, share: float) -> float:
        return float(extremum_probability(stdtr(self.freedom, -abs(statistic) / self.scale), 1 / share))

    def threshold(self, alpha: float, share: float) -> float:
        """The size of the statistic whose p-value is `alpha`."""
        return -self.scale * float(stdtrit(self.freedom, tail_probability(alpha, 1 / share)))


@cache
def _log_probabilities() -> Floats:
    """Of each bin, given that a statistic is below the cutoff: by shape, scale and bin."""
    standard = np.linspace(0, CUTOFF / _SCALES[0], 1000)
    beyond = np.exp(
        [np.interp(_EDGES / _SCALES[:, None], standard, np.log(stdtr(1 / shape, -standard))) for shape in _SHAPES]
    )
    return np.array(np.log(-np.diff(beyond) / (beyond[..., :1] - beyond[..., -1:])))
