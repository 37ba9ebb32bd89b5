"""A load series as a paper's method takes it: values, and a few regressors for the weather and the calendar."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from tsclean.arrays import Floats, Mask
from tsclean.cleaning.assessment import Screened
from tsclean.cleaning.auto.design import calendar_of
from tsclean.cleaning.auto.load_model import LoadTransform
from tsclean.cleaning.calendar import YEAR, Calendar
from tsclean.cleaning.spans import lagged
from tsclean.methods.extremes import mad_scale
from tsclean.methods.robust_regression import regression_part

DAYS_PER_REGRESSOR = 3
"""A short series takes the groups of regressors that it has room for, the most useful first."""
HEATING_BASES = (0.5, 0.2)
COOLING_BASES = (0.5, 0.8)
"""Quantiles of the series' own temperature, so that they suit any climate."""
FEWEST_OCCURRENCES = 3
"""An indicator that is seldom on would explain away a fault on its own days."""
LONGEST_RUN = 10
"""A departure that lasts longer is a change of level."""
LEVEL_DAYS = 2 * LONGEST_RUN + 1
"""The readings whose median is a level. The longest run cannot move it."""
GROSS = 15.0
"""In σ about the running median: on typical load, a reading that is wrong by half or more."""


@dataclass(frozen=True, eq=False)
class Problem:
    series: Screened
    scale: LoadTransform
    values: Floats
    regressors: Floats
    groups: tuple[str, ...]
    """What the regressors stand for."""
    remainder: Floats
    """The values less a robust regression."""

    @classmethod
    def of(cls, series: Screened) -> "Problem":
        """Model load or its logarithm, whichever the regression leaves the smaller daily changes of."""
        sound = np.isfinite(series.load)
        groups, regressors = _regressors(series, int(sound.sum()) // DAYS_PER_REGRESSOR)
        sizes = np.abs(series.load[sound & (series.load != 0)])
        unit = float(np.median(sizes)) if len(sizes) else 1.0
        rivals = []
        for log in (False, True) if series.positive and series.load[sound].min() > 0 else (False,):
            values = LoadTransform(unit, log).forward(series.load)
            remainder = values - regression_part(values, regressors)
            rivals.append(cls(series, LoadTransform(unit, log), values, regressors, groups, remainder))
        return min(rivals, key=Problem._typical_change)

    @property
    def count(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.values)))

    @cached_property
    def departures(self) -> Floats:
        """The remainder's distance from its running median, in robust standard deviations."""
        sound, departures = np.isfinite(self.remainder), self.remainder.copy()
        departures[sound] -= median_filter(self.remainder[sound], LEVEL_DAYS, mode="mirror")
        return departures / (mad_scale(departures[departures != 0]) or np.inf)

    @property
    def gross(self) -> Mask:
        """A run of such readings would wreck any method's first fit."""
        return np.abs(self.departures) > GROSS

    def with_steps(self, days: Sequence[int]) -> "Problem":
        """The same problem, with a regressor for a level shift on each of these days."""
        regressors = np.hstack([self.regressors, np.greater_equal.outer(np.arange(len(self.values)), days)])
        remainder = self.values - regression_part(self.values, regressors)
        return replace(self, regressors=regressors, groups=(*self.groups, "level shifts"), remainder=remainder)

    def without_gross(self, values: Floats) -> Floats:
        return np.where(self.gross, np.nan, values)

    def __str__(self) -> str:
        return f"{'log load' if self.scale.log else 'load'} on {', '.join(self.groups)}"

    def _typical_change(self) -> float:
        """In units of load, by the Jacobian. The largest twentieth is left out, as faults would decide."""
        changes = np.sort(np.abs(np.diff(self.remainder[np.isfinite(self.remainder)])))
        jacobian = np.exp(np.nanmean(self.values)) if self.scale.log else 1.0
        return float(changes[: len(changes) - len(changes) // 20].mean() * jacobian)


def _regressors(series: Screened, room: int) -> tuple[tuple[str, ...], Floats]:
    sound, names, columns = np.isfinite(series.load), [], np.empty((len(series.load), 0))
    for name, group in _groups(series, calendar_of(series)):
        seen = group[sound]
        useful = group[:, (seen != np.median(seen, axis=0)).sum(axis=0) >= FEWEST_OCCURRENCES]
        if 0 < useful.shape[1] <= room - columns.shape[1]:
            names.append(name)
            columns = np.hstack([columns, useful])
    return tuple(dict.fromkeys(names)), columns


def _groups(series: Screened, calendar: Calendar) -> Iterator[tuple[str, Floats]]:
    yield "weekday", np.equal.outer(calendar.weekday, [5, 6]) * 1.0
    if (temperature := series.temperature) is not None:
        heating = np.maximum(np.quantile(temperature, HEATING_BASES) - temperature[:, None], 0)
        cooling = np.maximum(temperature[:, None] - np.quantile(temperature, COOLING_BASES), 0)
        degree_days = np.column_stack([heating[:, 0], cooling[:, 0]])
        yield "degree days", degree_days
    for name, values in sorted(series.readings.regressors.items()):
        if len(known := np.flatnonzero(np.isfinite(values))):
            yield name, np.interp(np.arange(len(values)), known, values[known])[:, None]
    yield "weekday", np.equal.outer(calendar.weekday, [0, 1, 2, 3]) * 1.0
    if temperature is not None:
        yield "degree days", np.column_stack([lagged(degree_days), heating[:, 1], cooling[:, 1]])
    if calendar.region:
        yield "holidays", calendar.days_off
        yield "holidays", calendar.named_holidays(list(calendar.holidays))[:, : len(calendar.holidays)]
    if calendar.days > YEAR:
        yield "season", calendar.harmonics[:, :4]
        yield "trend", np.linspace(0, 1, calendar.days)[:, None]
