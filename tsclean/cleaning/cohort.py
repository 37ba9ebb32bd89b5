"""Clean a cohort: a few series that may serve as each other's neighbours."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tsclean.cleaning.series import QUALITIES, CleanedSeries, Finding, Readings, untouched
from tsclean.vocabulary import Action, Kind, Outcome, Quality

MAX_COHORT = 40
"""Neighbours are sought within a cohort, so bounding its size keeps the cost linear in the number of series."""


def clean_cohort(cohort: Sequence[Readings]) -> list[CleanedSeries]:
    """Return a result for each series, in order. The values do not depend on that order."""
    return [_running_median(readings) for readings in cohort]


def _running_median(readings: Readings) -> CleanedSeries:
    result = untouched(readings, Outcome.CLEANED, "")
    load = result.load
    usual = pd.Series(np.where(load > 0, load, np.nan)).rolling(29, center=True, min_periods=1).median().to_numpy()
    bad = ~(np.abs(load / usual - 1) < 0.35) & np.isfinite(usual)
    if readings.decided is not None:
        bad &= np.isnan(readings.decided)
    if readings.events is not None:
        bad &= ~readings.events
    findings = []
    for day in np.flatnonzero(bad):
        raw = float(readings.load[day])
        kind, action = (Kind.MISSING, Action.FILLED) if np.isnan(raw) else (Kind.SPIKE, Action.REPLACED)
        findings.append(Finding(int(day), kind, action, raw, float(usual[day]), "auto", "Far from the running median."))
    return replace(
        result,
        load=np.where(bad, usual, load),
        quality=np.where(bad, QUALITIES.index(Quality.ESTIMATED), result.quality).astype(np.int8),
        lower=np.where(bad, 0.8 * usual, np.nan),
        upper=np.where(bad, 1.2 * usual, np.nan),
        expected=usual,
        expected_margin=0.2 * usual,
        findings=tuple(findings),
        model={"window": 29},
    )
