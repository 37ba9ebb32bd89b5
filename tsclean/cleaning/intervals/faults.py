"""Which departures from the profile are faults, and how each is put right.

A fault of the meter multiplies the load or adds to it, and leaves its shape. What really happened, such as an outage or
a switched circuit, seldom does. The thresholds were chosen on the data sets of docs/intervals.md.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from math import inf, log, nan, sqrt
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.events import MAX_REAL_DEVIATION
from tsclean.cleaning.intervals import reasons
from tsclean.cleaning.intervals.residuals import Residuals, fit_autoregression
from tsclean.cleaning.intervals.series import AUTO, IntervalSeries
from tsclean.cleaning.intervals.steps import IntervalDeparture, Steps
from tsclean.cleaning.series import Cause
from tsclean.cleaning.spans import spans_of
from tsclean.vocabulary import Kind

THRESHOLD = 6.0
SWITCHING = 1.5
"""A site that is often at zero routinely steps this far, which is from nothing to twice its usual load."""
MIN_DAYS = 7
"""With sound readings for fewer days, nothing is tested."""
MIN_SHAPED, MAX_SHAPED_STEP_RATIO = 3, 1.4
"""A departure that keeps the load's shape has at least this many readings, and two steps that are this alike."""
MAX_MISFIT = 1.1
"""Once it is undone, its innovations are no larger than this, times the root of its statistic over the threshold."""
CONSTANT_CAUTION = 1.5
"""Multiplies the threshold for a constant, because a machine that is switched on adds one too."""
MAX_BRIEF, BRIEF_CAUTION = 3, 1.5
"""Up to this many readings of another shape are a fault if they pass the threshold times this."""
MIN_LASTING_SIZE, LASTING_CAUTION = log(1.35), 2.0
"""More of them are one if both steps are this large, and pass the threshold times this."""
PEAK_QUANTILE, PEAK_CAUTION = 0.98, 1.5
"""The same factor for a high reading at a time when the profile is above this quantile. Peaks set a grid's capacity."""
CATCH_UP_TOLERANCE, MIN_CATCH_UP = log(1.5), 1.5
"""A late read is this close to the load of its whole span, which is at least so many times that of its own interval."""
MIN_SHARING, MIN_SHARING_SHARE = 2, 0.1
"""A departure is shared if so many other series, and this share of them, depart the same way as it starts."""
MIN_SHARED_SIZE = 0.3
"""Their steps are at least this share of its own."""


class OffsetCorrection(NamedTuple):
    misfit: float
    load: Floats
    error: Floats
    amount: float
    is_factor: bool


class Search:
    """One round of tests of a series. `departures` are for the cohort to compare, before `act`."""

    def __init__(self, series: IntervalSeries) -> None:
        self.series = series
        # The level follows a lasting step from the nearest midnight on, which would hide that step or add another.
        self.steps = Steps(series.residual + series.level, series.grid, SWITCHING * series.habits.has_zeros)
        testable = len(self.steps.rows) >= MIN_DAYS * series.grid.per_day or (series.saved and len(self.steps.rows) > 1)
        self.threshold = (THRESHOLD / series.settings.sensitivity) if testable else inf
        late = self._share_late_reads()
        found = self.steps.departures(self.threshold)
        self.departures = [each for each in found if not any(each.start <= at < each.stop for at in late)]
        self.changed = bool(late)

    @property
    def abrupt(self) -> dict[int, float]:
        """The size of each abrupt step, by the interval that it leads into."""
        found = self.steps.abrupt(self.threshold)
        return dict(zip(self.steps.rows[found].tolist(), self.steps.size[found].tolist(), strict=True))

    def act(self, sharing: Mapping[IntervalDeparture, Sequence[str]]) -> None:
        for departure in self.departures:
            self._judge(departure, sharing.get(departure, ()))
        vars(self).pop("_residuals", None)  # a cohort's searches are kept to its end

    def _judge(self, departure: IntervalDeparture, others: Sequence[str]) -> None:
        series, strength, up = self.series, abs(departure.statistic), departure.statistic > 0
        rows = departure.start + np.flatnonzero(np.isfinite(series.load[departure.start : departure.stop]))
        seen = reasons.departure(departure.stop - departure.start, up=up, is_open=departure.is_open)
        kind = Kind.SPIKE if len(rows) == 1 else Kind.OFFSET
        unreal = departure.size > MAX_REAL_DEVIATION and series.habits.positive

        def note(kind: Kind, reason: str, threshold: float, *, changed: bool) -> None:
            noted = rows if changed else rows[(series.cause[rows] < 0)]
            series.note(noted, Cause(kind, AUTO, reason, departure.statistic, threshold, nan))
            series.suspect[noted] = not changed and kind is not Kind.EVENT
            self.changed |= changed

        needed = self._threshold_for(departure, len(rows))
        if others and series.settings.events == "keep" and not (unreal and up):
            note(Kind.EVENT if not up else kind, reasons.shared(seen, others), self.threshold, changed=False)
        elif (correction := self._correction(departure, len(rows))) is not None:
            span = slice(departure.start, departure.stop)
            series.load[span], series.margin[span] = correction.load, correction.error
            reason = reasons.undone(seen, correction.amount, is_factor=correction.is_factor)
            note(kind, reason, self.threshold, changed=True)
        elif strength >= needed or unreal:
            series.load[rows] = nan
            note(kind, reasons.too_far(seen), self.threshold if unreal else needed, changed=True)
        else:
            note(kind, reasons.doubtful(seen), self.threshold, changed=False)

    def _threshold_for(self, departure: IntervalDeparture, readings: int) -> float:
        """At which readings are replaced by estimates. One step alone may be a level shift."""
        if departure.is_open or (readings > MAX_BRIEF and departure.size < MIN_LASTING_SIZE):
            return inf
        at_peak = departure.statistic > 0 and self.series.usual[departure.start] > self._peak
        caution = 1 if readings == 1 else BRIEF_CAUTION if readings <= MAX_BRIEF else LASTING_CAUTION
        return self.threshold * caution * (PEAK_CAUTION if at_peak else 1)

    def _correction(self, departure: IntervalDeparture, readings: int) -> OffsetCorrection | None:
        """The factor or constant that makes the readings ordinary, if there is one."""
        if readings < MIN_SHAPED or departure.is_open:
            return None
        forms = (True, False) if abs(departure.statistic) >= CONSTANT_CAUTION * self.threshold else (True,)
        most = MAX_MISFIT * sqrt(abs(departure.statistic) / self.threshold)
        fitting: list[OffsetCorrection] = []
        for is_factor in forms:
            if not any(each.misfit <= MAX_MISFIT for each in fitting):
                fitting += filter(None, [self._undo(departure, is_factor=is_factor)])
        return min((each for each in fitting if each.misfit <= most), key=lambda each: each.misfit, default=None)

    def _undo(self, departure: IntervalDeparture, *, is_factor: bool) -> OffsetCorrection | None:
        """Take a multiple of `basis` from the readings: first as the two steps suggest, then refined by GLS."""
        habits, rows = self.series.habits, slice(departure.start, departure.stop)
        load = self.series.load[rows]
        basis = load if is_factor else np.ones(len(load))
        if not basis[[0, -1]].all():
            return None
        ends = load[[0, -1]]
        true_ends = habits.unscaled(habits.scaled(ends) - [departure.step_in, departure.step_out])
        amounts = (ends - true_ends) / basis[[0, -1]]
        sizes = np.abs(np.log(np.abs(true_ends / ends)) if is_factor and true_ends.all() else amounts)
        amount = float(amounts.mean())
        undone = load - amount * basis
        if sizes.max() > MAX_SHAPED_STEP_RATIO * sizes.min() or (not habits.exports and np.nanmin(undone) <= 0):
            return None
        residual = self.series.residual_of(rows, undone)
        more, error, misfit = self._residuals.fit_shape(departure.start, residual, basis / habits.slope(undone))
        amount += more
        undone = load - amount * basis
        if (is_factor and amount >= 1) or (not habits.exports and np.nanmin(undone) <= 0):
            return None
        return OffsetCorrection(
            misfit, undone, error * np.abs(basis), 1 / (1 - amount) if is_factor else amount, is_factor
        )

    def _share_late_reads(self) -> list[int]:
        """Find each reading that holds the load of the zeros or gap before it, and return their positions."""
        series, habits, residual, late = self.series, self.series.habits, self.series.residual, []
        for start, last in spans_of(((series.raw == 0) | np.isnan(series.raw)) & ~series.as_read):
            if not 0 < start < last < len(residual) or not series.load[last] > 0 or self.threshold == inf:
                continue
            beside = np.nan_to_num(residual[[start - 1, min(last + 1, len(residual) - 1)]])
            level = np.linspace(beside[0], beside[int(last + 1 < len(residual))], last + 1 - start)
            expected = habits.unscaled(series.usual[start : last + 1] + level)
            statistic = float((residual[last] - level[-1]) / self.steps.scale[last])
            total, threshold = float(series.load[last]), self.threshold
            known = any(first < last and start < stop for first, stop, _ in series.totals)
            plausible = expected.sum() > max(0, MIN_CATCH_UP * expected[-1]) and not known
            if plausible and statistic >= threshold and abs(log(total / expected.sum())) <= CATCH_UP_TOLERANCE:
                reason = reasons.catch_up(total, last + 1 - start)
                series.add_total(start, last + 1, total, Cause(Kind.CATCH_UP, AUTO, reason, statistic, threshold))
                late.append(last)
        return late

    @cached_property
    def _residuals(self) -> Residuals:
        """Without the departures, whose steps would inflate the scale that they are measured by."""
        series, residual = self.series, self.series.residual
        for each in self.departures:
            residual[each.start : each.stop] = nan
        ar = series.saved.own_ar if series.saved else fit_autoregression(residual, series.grid)
        return Residuals(residual, ar, series.grid)

    @cached_property
    def _peak(self) -> float:
        return float(np.quantile(self.series.usual, PEAK_QUANTILE))


def shared_departures(searches: Mapping[str, Search]) -> dict[str, dict[IntervalDeparture, list[str]]]:
    """For each series' departures, the other series that step the same way within an interval of their start."""
    stepping: dict[int, dict[str, float]] = defaultdict(dict)
    for name, search in searches.items():
        for row, size in search.abrupt.items():
            stepping[int(search.series.readings.stamp[row])][name] = size
    fewest = max(MIN_SHARING, MIN_SHARING_SHARE * (len(searches) - 1))
    shared: dict[str, dict[IntervalDeparture, list[str]]] = {name: {} for name in searches}
    for name, search in searches.items():
        readings = search.series.readings
        for each in search.departures if search.series.settings.neighbours else ():
            stamps = int(readings.stamp[each.start]) + 60 * readings.minutes * np.arange(-1, 2)
            steps_then = (step for stamp in stamps.tolist() for step in stepping[stamp].items())
            least = MIN_SHARED_SIZE * min(each.size, 1)
            others = {other for other, size in steps_then if size * np.sign(each.statistic) >= least} - {name}
            if len(others) >= fewest:
                shared[name][each] = sorted(others)
    return shared
