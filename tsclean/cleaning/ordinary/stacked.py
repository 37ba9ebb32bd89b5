"""Saved models applied to many series at once. Every array has a row for each series and a column for each day.

The arithmetic is that of `regression.refine` without learning, and the tests compare the two.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsclean.arima.banded_kernels import leave_one_out_each, whiten_each
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.auto import design
from tsclean.cleaning.auto.neighbours import MIN_WEIGHT, absent_share
from tsclean.cleaning.auto.noise import Noise, stacked_scales
from tsclean.cleaning.auto.regression import FIRST_VARIANCE, FREE_VARIANCE, JITTER, LOG_OFFSET, huber_weights
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.calendar import Calendar
from tsclean.cleaning.spans import lagged


class StackedFit(NamedTuple):
    mean: Floats
    ar: Floats
    scale: Floats
    standardised_innovations: Floats

    def interpolate(self, residuals: Floats, missing: Mask) -> Floats:
        return whiten_each(self.ar, self.scale, missing, residuals[:, None].copy())[0][:, 0]

    def leave_one_out(self, residuals: Floats, missing: Mask) -> tuple[Floats, Floats, Floats]:
        """Each day's mean and variance given the other observed days, and its precision given all other days."""
        return leave_one_out_each(self.ar, self.scale, missing, residuals)


@dataclass(frozen=True)
class StackedModels:
    """The calendars are over the same days."""

    names: Sequence[str]
    models: Sequence[AutoModel]
    calendars: Sequence[Calendar]

    def on_own_terms(
        self, values: Floats, temperature: Floats, regressors: Sequence[Mapping[str, Floats]]
    ) -> StackedFit:
        """The load models, with the level, the trend and the shifts fitted to `values`, which are NaN where unknown."""
        terms = [model.design.calendar_rows(days) for model, days in zip(self.models, self.calendars, strict=True)]
        driven = self._weather_effect(temperature, np.array([each.modifiers for each in terms]))
        fixed = driven.copy()
        for row, model, each, given in zip(fixed, self.models, terms, regressors, strict=True):
            coefficients = model.own.coefficients
            row += np.concatenate([coefficients[name] for name in each.groups]).dot(each.rows)
            if model.design.regressors:
                row += model.design.regressor_columns(given) @ coefficients["regressors"]
        noises, missing = [model.own.noise for model in self.models], np.isnan(values)
        first_scale = np.array([[noise.typical] for noise in noises]).repeat(values.shape[1], axis=1)
        ar = np.array([noise.ar for noise in noises])
        effect, shocks = _fit_local(values - fixed, *self._local_terms(), ar, first_scale, missing)
        mean = fixed + effect
        scale, innovations = self._scaled(noises, mean, shocks, missing, driven, np.zeros(mean.shape), first_scale)
        return StackedFit(mean, ar, scale, innovations)

    def on_neighbours(self, own: StackedFit, residuals: Floats, missing: Mask, own_days: Mask) -> StackedFit:
        """The neighbour models of the load models' `residuals`. A neighbour that is not among the series is absent."""
        signals = own.interpolate(residuals, missing) * own_days
        today, before, after, weights = self._neighbour_coefficients()
        driven = today @ signals + before @ lagged(signals) + after @ lagged(signals, -1)
        unknown = absent_share(weights, np.vstack([missing, np.ones(missing.shape[1])]))
        noises = [model.on_neighbours.noise for model in self.models]
        ar, level = np.array([noise.ar for noise in noises]), np.ones((len(noises), 1, missing.shape[1]))
        weighted = own.scale / huber_weights(own.standardised_innovations)
        effect, shocks = _fit_local(
            residuals - driven, level, np.full((len(ar), 1), FREE_VARIANCE), ar, weighted, missing
        )
        scale, innovations = self._scaled(noises, own.mean, shocks, missing, driven, unknown, own.scale)
        alone = np.array([[not model.neighbours] for model in self.models])
        return StackedFit(
            np.where(alone, 0, driven + effect),
            ar,
            np.where(alone, own.scale, scale),
            np.where(alone, own.standardised_innovations, innovations),
        )

    def _weather_effect(self, temperature: Floats, modifiers: Floats) -> Floats:
        effect = np.zeros(temperature.shape)
        if rows := [row for row, model in enumerate(self.models) if model.design.knots]:
            knots = np.array([self.models[row].design.knots for row in rows])
            for name, group in design.weather_rows(temperature[rows], knots, modifiers[rows]).items():
                coefficients = np.array([self.models[row].own.coefficients[name] for row in rows])
                effect[rows] += (coefficients[:, None] @ group)[:, 0]
        return effect

    def _local_terms(self) -> tuple[Floats, Floats]:
        """By series, the rows of the level, the trend and the shifts, and their prior variances. Spare rows are 0."""
        start, days = self.calendars[0].start, self.calendars[0].days
        trend, shifts = design.trend_columns(days).T, [model.shifts_within(start, days) for model in self.models]
        first_shift = 1 + len(trend)
        rows = np.zeros((len(shifts), first_shift + max(map(len, shifts)), days))
        rows[:, 0], rows[:, 1:first_shift] = 1, trend
        for own, steps in zip(rows, shifts, strict=True):
            for place, day in enumerate(steps, first_shift):
                own[place, day:] = 1
        variance = np.full(rows.shape[:2], FREE_VARIANCE)
        variance[:, 1:first_shift] = [[model.own.prior.get("trend", FIRST_VARIANCE)] for model in self.models]
        return rows, variance

    def _neighbour_coefficients(self) -> tuple[Floats, Floats, Floats, Floats]:
        """By series and neighbour: those of the same day, the day before and the day after, and the weights.

        The weights have one more column, for all the neighbours that are not among the series.
        """
        count, places = len(self.names), {name: place for place, name in enumerate(self.names)}
        rows = np.arange(count).repeat([len(model.neighbours) for model in self.models])
        columns = np.array([places.get(name, count) for model in self.models for name in model.neighbours], int)
        known = [model.on_neighbours.coefficients for model in self.models if model.neighbours]
        today = np.concatenate([[], *(each["neighbours"] for each in known)])
        nearby = np.hstack([np.zeros((2, 0)), *(each["nearby days"].reshape(2, -1) for each in known)])
        tables = np.zeros((4, count, count + 1))
        for table, values in zip(tables, (today, *nearby, np.abs(today) + MIN_WEIGHT), strict=True):
            np.add.at(table, (rows, columns), values)
        return tables[0, :, :-1], tables[1, :, :-1], tables[2, :, :-1], tables[3]

    def _scaled(
        self,
        noises: Sequence[Noise],
        load_mean: Floats,
        shocks: Floats,
        missing: Mask,
        driven: Floats,
        unknown: Floats,
        last_scale: Floats,
    ) -> tuple[Floats, Floats]:
        """Each day's scale, and the shocks over it."""
        predictors = [
            rows if model.scale.log else np.vstack([rows, np.log(np.abs(mean) + LOG_OFFSET)])
            for model, calendar, mean in zip(self.models, self.calendars, load_mean, strict=True)
            for rows in [model.design.calendar_rows(calendar).volatility]
        ]
        usable = np.zeros(missing.shape, bool)
        usable[:, 1:] = ~(missing[:, 1:] | missing[:, :-1])
        scale = stacked_scales(noises, predictors, driven, unknown, shocks, usable, last_scale)
        return scale, usable * shocks / scale


def _fit_local(
    values: Floats, terms: Floats, variance: Floats, ar: Floats, scale: Floats, missing: Mask
) -> tuple[Floats, Floats]:
    """The effect of the `terms` by GLS with a ridge, and the innovations of what it leaves."""
    _, whitened = whiten_each(ar, scale, missing, np.concatenate([terms, values[:, None]], axis=1))
    gram, diagonal = whitened @ whitened.transpose(0, 2, 1), np.arange(terms.shape[1])
    gram[:, diagonal, diagonal] += JITTER * gram[:, diagonal, diagonal] + 1 / variance
    coefficients = np.linalg.solve(gram[:, :-1, :-1], gram[:, :-1, -1:]).transpose(0, 2, 1)
    return (coefficients @ terms)[:, 0], scale * (whitened[:, -1] - (coefficients @ whitened[:, :-1])[:, 0])
