"""The test of a series' latest days by the published methods that it asks for, under their saved models."""

from datetime import timedelta

import numpy as np

from tsclean.cleaning.assessment import Screened
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.ordinary.days import LatestDays, NewDayEstimates
from tsclean.cleaning.published.assessing import assess_alone
from tsclean.cleaning.published.problem import Problem, ScaledLoad
from tsclean.cleaning.series import Readings
from tsclean.errors import InputError
from tsclean.vocabulary import Method


def passed_by_methods(days: LatestDays, row: int, saved: AutoModel, by_auto: NewDayEstimates) -> NewDayEstimates | None:
    """The estimates of the series' own method, or None if any of its methods finds an outlier on an open day."""
    series, own_days = days.series[row], days.is_own[row]
    load, estimates = _scaled_load(days, row, saved), by_auto
    for method in {series.settings.method, *series.settings.second_opinions} - {Method.AUTO}:
        if not (problem := Problem.read(series.model, method, load)):
            return None
        try:
            assessment = assess_alone(method, problem)
        except (InputError, np.linalg.LinAlgError):
            return None
        if days.is_open[row, own_days][[outlier.position for outlier in assessment.opinions[0].outliers]].any():
            return None
        if method is series.settings.method:
            expected, lower, upper = (
                each[days.is_new[row, own_days]] for each in assessment.estimate(load.series.load)
            )
            estimates = NewDayEstimates(expected, (upper - lower) / 2, assessment.fit)
    return estimates


def _scaled_load(days: LatestDays, row: int, saved: AutoModel) -> ScaledLoad:
    """The series' own days, without those that had a finding."""
    series, own_days = days.series[row], days.is_own[row]
    start, temperature = days.start + timedelta(days=int(own_days.argmax())), days.temperature[row, own_days]
    load = np.where(days.is_sound[row] | days.is_new[row], days.load[row], np.nan)[own_days]
    regressors = {name: values[own_days] for name, values in series.regressors.items()}
    readings = Readings(series.series_id, start, load, regressors=regressors, settings=series.settings)
    no_day = np.zeros(len(load), bool)
    screened = Screened(readings, load, temperature if saved.design.knots else None, no_day, saved.habits)
    shifts = tuple(saved.shifts_within(start, len(load)))
    return ScaledLoad(screened, saved.scale, saved.scale.forward(load), shifts, no_day)
