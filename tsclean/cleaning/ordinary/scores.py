"""How far a cohort's new days are from what the saved load and neighbour models expect."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.auto import procedure
from tsclean.cleaning.auto.load_model import MIN_RELATIVE_BASE, exclusion_threshold
from tsclean.cleaning.auto.neighbours import MODEL_ERROR
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.ordinary.days import LatestDays, NewDayEstimates
from tsclean.cleaning.ordinary.stacked import StackedModels
from tsclean.cleaning.policy import DAY_SHARE
from tsclean.cleaning.screens import MAX_READING, NEAR_ZERO
from tsclean.cleaning.series import RestOfCohort
from tsclean.cleaning.spans import lagged
from tsclean.cleaning.tail import Tail, false_alarm_rate
from tsclean.cleaning.temperature.units import MIN_JUMP
from tsclean.filler_codes import is_code

ORDINARY_T = 3.0
"""The largest t statistic of an ordinary day, and of the mean of the days up to it. A light tail can lower it."""
MEAN_DAYS = 14
"""The longest such mean."""
REST_DAYS = 3
"""After a finding, so many days go through the whole procedure, since they may still change its verdict."""


class NewDayScores:
    """The models on the sound published days and the new ones. A new outlier keeps all new days out of the fit."""

    def __init__(self, days: LatestDays, saved: Sequence[AutoModel]) -> None:
        self._days, self._saved = days, saved
        self._first_new = int(days.is_new.any(axis=0).argmax())
        self._unit = np.array([[each.scale.unit] for each in saved])
        self._is_log = np.array([[each.scale.log] for each in saved])
        usual = np.array([[each.habits.usual] for each in saved])
        is_live = (days.load > NEAR_ZERO * usual) & (days.load < MAX_READING)
        values = np.where(days.is_sound | (days.is_new & is_live), days.load, np.nan) / self._unit
        np.log(values, out=values, where=self._is_log)

        names, calendars = [each.series_id for each in days.series], list(map(days.calendar_of, days.series))
        models = StackedModels(names, saved, calendars)
        self._own = models.on_own_terms(values, _continued(days), [each.regressors for each in days.series])
        self._residuals = values - self._own.mean
        threshold = np.array([[exclusion_threshold(each.settings.sensitivity)] for each in days.series])
        outlying = days.is_new & (np.abs(self._own.standardised_innovations) > threshold)
        self._missing = np.isnan(values) | (days.is_new & outlying.any(axis=1, keepdims=True))
        self._shared = models.on_neighbours(self._own, self._residuals, self._missing, days.is_own)

    def are_ordinary(self) -> Mask:
        """Which series' new days pass the screens and both models."""
        pairs = zip(self._saved, self._days.series, strict=True)
        limits = [_limit(saved.calibration.tail, series.settings.sensitivity) for saved, series in pairs]
        return np.asarray(~self._fail_screens() & (self._largest_statistics() <= limits) & ~self._may_be_stale())

    def departures(self) -> Mask:
        """The first day of each unsettled span of readings that are unsound or far from the series' own model."""
        away = ((np.abs(self._own.standardised_innovations) > ORDINARY_T) | self._missing) & ~np.isnan(self._days.load)
        return np.asarray(away & ~lagged(away) & self._days.is_open)

    def estimates(self) -> Iterator[NewDayEstimates]:
        """For each series, its new days' expected load given the other days."""
        days, shared = self._days, self._shared
        of_all_days = shared.leave_one_out(self._residuals - shared.mean, self._missing)
        expected, variance, precision = (each[days.is_new] for each in of_all_days)
        margin, owner = procedure.margin_of(variance, precision), days.is_new.nonzero()[0]
        values = (self._own.mean + shared.mean)[days.is_new] + expected + np.array([[0], [-1], [1]]) * margin
        middle, lower, upper = self._unit[owner, 0] * np.exp(values, out=values, where=self._is_log[owner, 0])
        margin, stops = (upper - lower) / 2, days.is_new.sum(axis=1).cumsum().tolist()
        for row, (start, stop) in enumerate(pairwise([0, *stops])):
            saved, innovations = self._saved[row], shared.standardised_innovations[row]
            shifts = saved.shifts_within(days.start, len(innovations))
            yield NewDayEstimates(
                middle[start:stop], margin[start:stop], procedure.summary_of(saved, len(shifts), innovations)
            )

    def as_neighbours(self, rows: Integers) -> RestOfCohort:
        days = self._days
        return RestOfCohort(
            [days.series[row].series_id for row in rows.tolist()],
            days.start,
            days.first_of(days.is_open[rows].max(axis=0)),
            self._residuals[rows],
            self._missing[rows],
            days.is_own[rows],
            self._own.ar[rows],
            self._own.scale[rows],
        )

    def _fail_screens(self) -> Mask:
        """A new day repeats a reading, is a code, has a jump in temperature, or is on or soon after an unsound day."""
        days, first = self._days, self._first_new
        fails = np.abs(days.temperature - lagged(days.temperature)) >= MIN_JUMP
        fails[:, first:] |= is_code(days.load[:, first:])
        for day in range(max(first, 1), days.load.shape[1]):
            fails[:, day] |= (days.load[:, max(first - 1, 0) : day] == days.load[:, day, None]).any(axis=1)
        for lag in range(REST_DAYS + 1):
            fails |= lagged(self._missing, lag)
        return np.asarray((fails & days.is_new).any(axis=1))

    def _largest_statistics(self) -> Floats:
        """Of each new day, and of the means of up to `MEAN_DAYS` days that end on it."""
        error = MODEL_ERROR * np.where(self._is_log, 1, np.maximum(np.abs(self._own.mean), MIN_RELATIVE_BASE))
        start, scale = max(self._first_new - MEAN_DAYS, 0), self._shared.scale
        statistics = (self._shared.standardised_innovations * scale / np.hypot(scale, error))[:, start:]
        largest = np.zeros(len(statistics))
        for day in range(self._first_new - start, statistics.shape[1]):
            sums = statistics[:, day::-1][:, :MEAN_DAYS].cumsum(axis=1)
            means = np.abs(sums / np.sqrt(np.arange(1, sums.shape[1] + 1))).max(axis=1)
            largest = np.maximum(largest, means * self._days.is_new[:, start + day])
        return largest

    def _may_be_stale(self) -> Mask:
        """Half of the latest days are as far out as the median of a stale model. The whole procedure then decides."""
        typical = np.array([[each.own.noise.typical] for each in self._saved])
        sizes = np.abs(self._own.standardised_innovations * self._own.scale / typical)
        is_latest = (sizes[:, ::-1] != 0).cumsum(axis=1)[:, ::-1] <= procedure.RECENT_DAYS
        fitted = np.array([[(each.last_day - self._days.start).days] for each in self._saved])
        far = is_latest & (np.arange(sizes.shape[1]) > fitted) & (sizes > procedure.STALE_INNOVATION)
        return np.asarray(2 * far.sum(axis=1) >= procedure.RECENT_DAYS)


@lru_cache(4096)
def _limit(tail: Tail, sensitivity: float) -> float:
    return min(ORDINARY_T / max(1, sensitivity), tail.threshold(false_alarm_rate(sensitivity), DAY_SHARE))


def _continued(days: LatestDays) -> Floats:
    """The temperature, with that of each series' first and last day on the days before and after them."""
    if days.is_own.all():
        return days.temperature
    first = days.is_own.argmax(axis=1)[:, None]
    places = np.arange(days.is_own.shape[1]).clip(first, first + days.is_own.sum(axis=1, keepdims=True) - 1)
    return np.take_along_axis(days.temperature, places, axis=1)
