"""A load series as a paper's method takes it: values, and a few regressors for the weather and the calendar."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from tsclean.arrays import Floats, Mask
from tsclean.cleaning.assessment import Screened
from tsclean.cleaning.auto.design import calendar_of, interpolated
from tsclean.cleaning.auto.load_model import LoadModel, LoadTransform
from tsclean.cleaning.calendar import YEAR, Calendar
from tsclean.cleaning.spans import lagged
from tsclean.methods.extremes import mad_scale
from tsclean.methods.robust_regression import regression_part

DAYS_PER_REGRESSOR = 3
"""A short series takes the groups of regressors that it has room for, the most useful first."""
HEATING_BASES = (0.5, 0.2)
COOLING_BASES = (0.5, 0.8)
"""Quantiles of the series' own temperature, so that they suit any climate."""
MIN_OCCURRENCES = 3
"""An indicator that is seldom on would explain away a fault on its own days."""
LEVEL_DAYS = 21
"""The window of the running median. A fault of ten days cannot move it."""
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
    residuals: Floats
    """The values less a robust regression."""

    @classmethod
    def of(cls, model: LoadModel, *, with_shifts: bool = True) -> "Problem":
        """The series on the load model's scale, by default with a regressor for each of that model's level shifts."""
        series, sound = model.series, np.isfinite(model.values)
        groups, regressors = _regressors(series, int(sound.sum()) // DAYS_PER_REGRESSOR)
        if with_shifts and model.shifts:
            steps = np.greater_equal.outer(np.arange(len(sound)), model.shifts)
            groups, regressors = (*groups, "level shifts"), np.hstack([regressors, steps])
        values = model.values
        return cls(series, model.scale, values, regressors, groups, values - regression_part(values, regressors))

    @property
    def count(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.values)))

    @cached_property
    def gross(self) -> Mask:
        """Readings so far from the residuals' running median that a few would ruin any method's first fit."""
        sound, departures = np.isfinite(self.residuals), self.residuals.copy()
        departures[sound] -= median_filter(self.residuals[sound], LEVEL_DAYS, mode="mirror")
        return np.abs(departures) > GROSS * (mad_scale(departures[departures != 0]) or np.inf)

    def without_gross(self, values: Floats) -> Floats:
        return np.where(self.gross, np.nan, values)

    def __str__(self) -> str:
        return f"{'log load' if self.scale.log else 'load'} on {', '.join(self.groups)}"


def _regressors(series: Screened, room: int) -> tuple[tuple[str, ...], Floats]:
    sound, names, columns = np.isfinite(series.load), [], np.empty((len(series.load), 0))
    for name, group in _groups(series, calendar_of(series)):
        seen = group[sound]
        useful = group[:, (seen != np.median(seen, axis=0)).sum(axis=0) >= MIN_OCCURRENCES]
        if 0 < useful.shape[1] <= room - columns.shape[1]:
            names.append(name)
            columns = np.hstack([columns, useful])
    return tuple(dict.fromkeys(names)), columns


def _groups(series: Screened, calendar: Calendar) -> Iterator[tuple[str, Floats]]:
    yield "weekday", calendar.weekend_parts
    if (temperature := series.temperature) is not None:
        heating = np.maximum(np.quantile(temperature, HEATING_BASES) - temperature[:, None], 0)
        cooling = np.maximum(temperature[:, None] - np.quantile(temperature, COOLING_BASES), 0)
        degree_days = np.column_stack([heating[:, 0], cooling[:, 0]])
        yield "degree days", degree_days
    for name, values in sorted(series.readings.regressors.items()):
        yield name, interpolated(values)[:, None]
    yield "weekday", np.equal.outer(calendar.weekday, np.unique(calendar.weekday[calendar.weekend == 0])[:-1]) * 1.0
    if temperature is not None:
        yield "degree days", np.column_stack([lagged(degree_days), heating[:, 1], cooling[:, 1]])
    if calendar.region:
        yield "holidays", calendar.days_off
        yield "holidays", calendar.named_holidays(calendar.holiday_dates)[:, : len(calendar.holidays)]
    if calendar.days > YEAR:
        yield "season", calendar.harmonics[:, :4]
        yield "trend", np.linspace(0, 1, calendar.days)[:, None]
