"""The regression of the published methods' ARIMAX model: a few columns for the weather and the calendar."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, NamedTuple, Self

import numpy as np

from tsclean.arrays import Floats, Mask
from tsclean.cleaning.assessment import Screened
from tsclean.cleaning.auto.design import calendar_of, interpolated
from tsclean.cleaning.calendar import YEAR
from tsclean.cleaning.spans import lagged

DAYS_PER_REGRESSOR = 3
"""A short series takes the groups of regressors that it has room for, the most useful first."""
BASE_QUANTILES = (0.2, 0.5, 0.8)
"""The bases of the degree days are quantiles of the series' own temperature, so that they suit any climate."""
MIN_OCCURRENCES = 3
"""An indicator that is seldom on would explain away a fault on its own days."""


class ColumnGroup(NamedTuple):
    key: str
    subject: str
    """What the columns stand for, in the model's description."""
    columns: Floats


@dataclass(frozen=True)
class ArimaxRegression:
    """What must be remembered to work out the regression on other days."""

    bases: tuple[float, ...]
    """Empty without temperature."""
    holidays: tuple[date, ...]
    fitted: tuple[int, int]
    """The first and last day of the fit, counted from 1970. The trend is flat outside them."""
    coefficients: Mapping[str, Floats] = field(default_factory=dict)
    """By the key of each group in use, with 0 for a column that is left out."""

    @classmethod
    def for_series(cls, series: Screened) -> Self:
        """The columns that suit the series, without coefficients yet."""
        calendar, temperature = calendar_of(series), series.temperature
        bases = () if temperature is None else tuple(np.quantile(temperature, BASE_QUANTILES).tolist())
        return cls(bases, calendar.holiday_dates, (int(calendar.number[0]), int(calendar.number[-1])))

    def chosen_columns(self, series: Screened) -> tuple[Floats, dict[str, Mask]]:
        """The columns that the series can estimate, and which of each group they are."""
        sound, columns, chosen = np.isfinite(series.load), [np.empty((len(series.load), 0))], {}
        room = int(sound.sum()) // DAYS_PER_REGRESSOR
        for group in self._groups(series):
            seen = group.columns[sound]
            useful = (seen != np.median(seen, axis=0)).sum(axis=0) >= MIN_OCCURRENCES
            if 0 < useful.sum() <= room:
                room -= useful.sum()
                chosen[group.key] = useful
                columns.append(group.columns[:, useful])
        return np.hstack(columns), chosen

    def with_coefficients(self, chosen: Mapping[str, Mask], estimates: Floats) -> Self:
        coefficients, values = {}, iter(estimates.tolist())
        for key, useful in chosen.items():
            coefficients[key] = np.array([next(values) if used else 0.0 for used in useful])
        return replace(self, coefficients=coefficients)

    def apply(self, series: Screened) -> tuple[Floats, tuple[str, ...]]:
        """The regression's part of each day, less its constant, and the subjects of the groups in use."""
        groups = [group for group in self._groups(series) if group.key in self.coefficients]
        effect = sum((group.columns @ self.coefficients[group.key] for group in groups), np.zeros(len(series.load)))
        return effect, tuple(dict.fromkeys(group.subject for group in groups))

    def write(self) -> dict[str, Any]:
        return {
            "bases": list(self.bases),
            "holidays": [day.isoformat() for day in self.holidays],
            "fitted": list(self.fitted),
            "coefficients": {key: values.tolist() for key, values in self.coefficients.items()},
        }

    @classmethod
    def read(cls, data: Mapping[str, Any]) -> Self:
        first, last = data["fitted"]
        coefficients = {key: np.array(values, float) for key, values in data["coefficients"].items()}
        return cls(tuple(data["bases"]), tuple(map(date.fromisoformat, data["holidays"])), (first, last), coefficients)

    def _groups(self, series: Screened) -> Iterator[ColumnGroup]:
        calendar, temperature, (first, last) = calendar_of(series), series.temperature, self.fitted
        yield ColumnGroup("weekend", "weekday", calendar.weekend_parts)
        if temperature is not None and self.bases:
            cold, middle, hot = self.bases
            degree_days = np.maximum(np.column_stack([middle - temperature, temperature - middle]), 0)
            yield ColumnGroup("degree days", "degree days", degree_days)
        for name, values in sorted(series.readings.regressors.items()):
            yield ColumnGroup(f"regressor {name}", name, interpolated(values)[:, None])
        yield ColumnGroup(
            "workdays", "weekday", np.equal.outer(calendar.weekday, range(7)) * (1 - calendar.weekend[:, None])
        )
        if temperature is not None and self.bases:
            extremes = np.maximum(np.column_stack([cold - temperature, temperature - hot]), 0)
            yield ColumnGroup("more degree days", "degree days", np.hstack([lagged(degree_days.T).T, extremes]))
        if calendar.region:
            yield ColumnGroup("days off", "holidays", calendar.days_off)
            yield ColumnGroup("holidays", "holidays", calendar.named_holidays(self.holidays)[:, : len(self.holidays)])
        if last - first + 1 > YEAR:
            yield ColumnGroup("season", "season", calendar.harmonics[:, :4])
            yield ColumnGroup("trend", "trend", np.clip((calendar.number - first) / (last - first), 0, 1)[:, None])
