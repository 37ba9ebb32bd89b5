"""Clean the intervals of a cohort: screen, fit the profiles, test the departures, and estimate what is unsound."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Mask
from tsclean.cleaning.intervals.estimates import OwnEstimates
from tsclean.cleaning.intervals.faults import Search, shared_departures
from tsclean.cleaning.intervals.grid import EPOCH, completed
from tsclean.cleaning.intervals.model import IntervalModel
from tsclean.cleaning.intervals.series import IntervalSeries
from tsclean.cleaning.intervals.steps import NoticeableSteps
from tsclean.cleaning.series import CleanedIntervals, Readings

ROUNDS = 2
"""The second finds what a fault of the first had hidden."""


class IntervalResult(NamedTuple):
    intervals: CleanedIntervals
    day_margin: Floats
    """Half the width of the 95% interval of each day's total, from the intervals' first day on."""
    steps: NoticeableSteps | None
    """None if there are too few readings to test."""
    judged: Mask
    """The days none of whose intervals were left to the cleaning of days."""
    model: IntervalModel


def clean_intervals(cohort: Sequence[Readings]) -> dict[str, IntervalResult]:
    """A result for each series that has intervals on its days."""
    screened = {readings.series_id: _screened(readings) for readings in sorted(cohort, key=lambda each: each.series_id)}
    fleet = {name: series for name, series in screened.items() if series}
    searches = _find_faults(fleet)
    own = {name: OwnEstimates(series) for name, series in fleet.items()}
    signals = {name: each.signal for name, each in own.items() if each.series.settings.neighbours}
    results = {}
    for name, series in fleet.items():
        others = {other: signal for other, signal in signals.items() if other != name and name in signals}
        estimated, search = own[name].finish(others), searches[name]
        model = IntervalModel(
            series.readings.minutes, series.habits, series.profile, own[name].ar,
            estimated.neighbours, estimated.shared_ar,
        )  # fmt: skip
        steps = search.steps.noticeable() if np.isfinite(search.threshold) else None
        judged = series.grid.daily_sums(series.as_read) == 0
        results[name] = IntervalResult(estimated.intervals, estimated.day_margin, steps, judged, model)
    return results


def kept_days(readings: Readings) -> Mask:
    """Days that are published as they were read: those of a declared event, and those after the series' retirement."""
    kept = np.zeros(len(readings.load), dtype=bool) if readings.events is None else readings.events.copy()
    if (retired := readings.settings.retired_on) is not None:
        kept[max(0, (retired - readings.start).days) :] = True
    return kept


def _screened(readings: Readings) -> IntervalSeries | None:
    first = (readings.start - EPOCH).days
    stop = first + len(readings.load)
    if readings.intervals is None or not len((intervals := readings.intervals.between(first, stop)).day):
        return None
    kept = kept_days(readings)[intervals.day[0] - first :]
    saved = IntervalModel.read(readings.model, intervals.minutes)
    return IntervalSeries(completed(intervals, stop), readings.settings, kept, saved)


def _find_faults(fleet: Mapping[str, IntervalSeries]) -> dict[str, Search]:
    searches: dict[str, Search] = {}
    due = list(fleet)
    for _ in range(ROUNDS):
        searches |= {name: Search(fleet[name]) for name in due}
        shared = shared_departures(searches)
        for name in due:
            searches[name].act(shared[name])
        due = [name for name in due if searches[name].changed]
    return searches
