"""What the steps of cleaning hand on: a screened series, the policy's anomalies, and a method's assessment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from math import nan
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from tsclean.arrays import Floats, Mask
from tsclean.cleaning.screens.habits import Habits
from tsclean.cleaning.series import FitSummary, Readings, SavedModel
from tsclean.episode import Episode
from tsclean.methods.result import Outlier
from tsclean.vocabulary import Kind, Method

LJUNG_BOX_LAGS = 21
LJUNG_BOX_CLIP = 4
"""In standard deviations, so that a few outliers do not decide the test."""


@dataclass(frozen=True)
class Screened:
    """A series as the methods see it. The arrays are as long as `readings.load`."""

    readings: Readings
    load: Floats
    """NaN on the days that are missing, impossible, inactive or part of a declared event."""
    temperature: Floats | None
    """Finite on every day."""
    temperature_filled: Mask
    habits: Habits

    @property
    def positive(self) -> bool:
        """False where zero or negative readings are ordinary, so that `load` has no logarithm."""
        return self.habits.positive


class Grade(Enum):
    FAULT = auto()  # replace the readings
    DOUBTFUL = auto()  # keep them, as `suspect`
    REAL = auto()  # keep them, with a flag


@dataclass(frozen=True)
class Anomaly:
    """Days `start` to `stop - 1` do not fit the model. A level shift covers its first day only."""

    start: int
    stop: int
    kind: Kind
    grade: Grade
    statistic: float
    threshold: float
    p_value: float = nan
    effect: float = nan
    """A level shift's size in units of load."""
    ratio: float = nan
    """A level shift's new level over the old, where the model is one of log load."""
    affected_neighbours: tuple[str, ...] = ()
    """The neighbours that share an event."""
    method: Method = Method.AUTO
    """The method that the statistic, threshold and p-value come from."""
    episode: Episode | None = None

    @property
    def days(self) -> range:
        """The anomaly's days. Methods date a level shift up to a day apart."""
        margin = self.kind is Kind.LEVEL_SHIFT
        return range(self.start - margin, self.stop + margin)

    def covers(self, day: int) -> bool:
        return day in self.days


class LoadEstimates(NamedTuple):
    """Each day's expected load given the other days, and its 95% interval."""

    expected: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Opinion:
    """What one published test found in a series, for the audit log."""

    name: str
    outliers: Sequence[Outlier]
    statistics: Callable[[], Floats | None] = lambda: None
    """Gives the statistic of each day that is no outlier, if the test has one."""
    threshold: float = nan
    tests_shifts: bool = False
    """False for a method that is given the load model's level shifts, and so has no opinion on them."""


@dataclass(frozen=True)
class Assessment:
    """All that a method supplies."""

    outliers: Sequence[Outlier] | None
    """Its detections. None for `auto`, whose detections are the evidence's own."""
    estimate: Callable[[Floats], LoadEstimates]
    """Takes the load with NaN on every day that is to be estimated, and applies the fitted model to it."""
    fit: FitSummary
    model: SavedModel | None = None
    refit_reason: str = ""
    opinions: tuple[Opinion, ...] = ()


def ljung_box(standardised_innovations: Floats, parameters: int) -> float:
    """The p-value for autocorrelation left in standardised innovations, which are 0 where unknown."""
    known = standardised_innovations[standardised_innovations != 0].clip(-LJUNG_BOX_CLIP, LJUNG_BOX_CLIP)
    if len(known) <= 2 * LJUNG_BOX_LAGS:
        return nan
    known -= known.sum() / len(known)
    n, lags = len(known), np.arange(1, LJUNG_BOX_LAGS + 1)
    correlations = np.correlate(np.append(known[1:], np.zeros(LJUNG_BOX_LAGS)), known) / (known @ known)
    return float(chdtrc(max(1, LJUNG_BOX_LAGS - parameters), n * (n + 2) * correlations.dot(correlations / (n - lags))))
