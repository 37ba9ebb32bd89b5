"""The estimator for a series that has no model: a straight line across each gap."""

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Assessment, LoadEstimates
from tsclean.cleaning.series import FitSummary

MIN_SPREAD = 0.05
"""Of the mean load. A handful of readings can agree by chance."""


def _estimate(load: Floats) -> LoadEstimates:
    gaps, known = np.isnan(load), np.flatnonzero(np.isfinite(load))
    expected = np.full(len(load), np.nan)
    if not len(known):
        return LoadEstimates(expected, expected, expected)
    expected[gaps] = np.interp(np.flatnonzero(gaps), known, load[known])
    margin = 2 * max(np.std(load[known]), MIN_SPREAD * np.abs(load[known]).mean())
    floor = 0 if load[known].min() >= 0 else -np.inf
    return LoadEstimates(expected, np.maximum(expected - margin, floor), expected + margin)


BY_INTERPOLATION = Assessment((), _estimate, FitSummary("linear interpolation"))
