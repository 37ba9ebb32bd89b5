"""Two figures from a series' whole history that set its thresholds. They are saved with its model."""

from typing import NamedTuple

import numpy as np

from tsclean.cleaning.auto.neighbours import NeighbourModel

TAIL_QUANTILE = 0.95
USUAL_TAIL = 2.3
"""That quantile of the absolute standardised deviations stays below this in an ordinary real series."""
HIGH_DEMAND_QUANTILE = 0.9


class Calibration(NamedTuple):
    tail_weight: float
    """How much wider than usual the deviations range. Where big swings are routine, a fault must be bigger."""
    high_demand: float
    """One day in ten is expected to be further than this above the level."""

    @classmethod
    def of(cls, fitted: NeighbourModel) -> "Calibration":
        deviation = np.abs(np.divide(*fitted.deviation))
        tail = float(np.quantile(deviation[np.isfinite(deviation)], TAIL_QUANTILE))
        return cls(max(1.0, tail / USUAL_TAIL), float(np.nanquantile(fitted.demand, HIGH_DEMAND_QUANTILE)))
