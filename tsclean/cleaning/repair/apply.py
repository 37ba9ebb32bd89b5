"""Act on the screens and the verdicts: undo what can be undone, estimate the rest, and flag what is kept."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from math import nan

import numpy as np

from tsclean.arrays import Mask
from tsclean.cleaning.assessment import Anomaly, Assessment, Grade, LoadEstimates
from tsclean.cleaning.prepare import Prepared
from tsclean.cleaning.repair import reasons
from tsclean.cleaning.repair.changes import Changes
from tsclean.cleaning.repair.slips import catch_ups, slips
from tsclean.cleaning.repair.temperature import repair_temperature
from tsclean.cleaning.screens import LATE_DAYS
from tsclean.cleaning.series import CleanedSeries, untouched
from tsclean.cleaning.spans import spans_of
from tsclean.vocabulary import Action, Kind, Outcome

MAX_NEXT_TO_NOTHING = 0.1
"""A low reading that is over this share of its estimate is not next to nothing, and is kept."""


def repair(
    prepared: Prepared,
    verdicts: Sequence[Anomaly],
    assessment: Assessment,
    bad_temperature: Mask | None,
    outcome: Outcome,
    reason: str,
) -> CleanedSeries:
    work = _Repair(prepared, verdicts, assessment, untouched(prepared.series.readings, outcome, reason))
    work.undo_slips()
    if work.unsound.any():
        work.estimate_faults_and_gaps()
        work.share_catch_ups()
    work.flag_what_is_kept()
    if prepared.series.readings.settings.level_shifts == "restate":
        work.restate()
    result, estimates, readings = work.changes.result(), work.estimates, work.readings
    temperature, weather_findings = repair_temperature(prepared, bad_temperature, work.live)
    return replace(
        result,
        expected=np.where(work.live, estimates.expected, nan),
        expected_margin=np.where(work.live, (estimates.upper - estimates.lower) / 2, nan),
        temperature=result.temperature if temperature is None else temperature,
        findings=result.findings + weather_findings,
        fit=assessment.fit,
        model=assessment.model,
        refit_reason=assessment.refit_reason,
        episodes=(
            *(
                each
                for each in readings.episodes
                if each.kind is Kind.EVENT and each.last and each.last < readings.start
            ),
            *{each.episode.id: each.episode for each in verdicts if each.episode}.values(),
            *(prepared.converted.episodes if prepared.converted else ()),
        ),
    )


class _Repair:
    def __init__(
        self, prepared: Prepared, verdicts: Sequence[Anomaly], assessment: Assessment, start: CleanedSeries
    ) -> None:
        self.readings, self.assessment, self.kinds = start.readings, assessment, prepared.screening.kinds
        self.raw, self.protected = self.readings.load, prepared.protected
        self.unread, self.habits = prepared.unread, prepared.screening.habits
        self.inactive: Mask = self.kinds == Kind.INACTIVE
        self.marked: Mask = self.kinds == Kind.DECISION
        self.measured: Mask = (self.kinds != Kind.STUCK) & (self.kinds != Kind.FILLER) & ~self.marked
        """A repeat, a code or a reading that a person rejected holds nothing to recover."""
        self.changes = Changes(start, prepared.protected)
        self.shifts = [anomaly for anomaly in verdicts if anomaly.kind is Kind.LEVEL_SHIFT]
        self.load = prepared.series.load.copy()
        self.tests = {
            day: anomaly
            for anomaly in verdicts
            for day in range(anomaly.start, anomaly.stop)
            if anomaly.kind is not Kind.LEVEL_SHIFT and np.isfinite(self.load[day]) and not self.protected[day]
        }
        self.live = self._live_days()
        self.load[[day for day, test in self.tests.items() if test.grade is Grade.FAULT]] = nan
        self.estimates = self._estimate()

    @property
    def unsound(self) -> Mask:
        """Days that still need a value."""
        return np.isnan(self.load) & ~self.protected & ~self.inactive & (self.marked | ~self.unread)

    def undo_slips(self) -> None:
        factors = slips(self.raw, self.unsound & self.measured, self.estimates)
        if (undone := factors != 1).any():
            self.load[undone] = self.raw[undone] / factors[undone]
            self.estimates = self._estimate()
        for day in np.flatnonzero(undone).tolist():
            value = self.load[day]
            kind = Kind.SIGN_SLIP if self.raw[day] / value < 0 else Kind.UNIT_SLIP
            reason = reasons.slip(self.raw[day], self.raw[day] / value)
            self.changes.change(day, kind, value, (value, value), reason, self.tests.get(day))

    def estimate_faults_and_gaps(self) -> None:
        limit, (expected, lower, upper) = self.readings.settings.max_gap_days, self.estimates
        unsound = self.unsound & self.live
        for start, stop in spans_of(unsound | self.unread):
            days = (start + np.flatnonzero(unsound[start:stop])).tolist()
            if days and days[-1] - days[0] >= limit:
                self._leave_unestimated(days[0], days[-1] + 1)
                days = [day for day in days if self.marked[day]]
            for day in days:
                test, kind = self.tests.get(day), self.kinds[day] or Kind.MISSING
                if kind is Kind.ZERO_RUN and abs(self.raw[day]) > MAX_NEXT_TO_NOTHING * abs(expected[day]):
                    continue
                if test:
                    kind, reason = test.kind, reasons.tested(test, self.raw[day], expected[day])
                else:
                    reason = reasons.screened(kind, self.raw[day], expected[day])
                self.changes.change(day, kind, expected[day], (lower[day], upper[day]), reason, test)
        for day in np.flatnonzero(self.unsound & ~self.live & ~np.isnan(self.raw)).tolist():
            kind = self.kinds[day] or Kind.IMPOSSIBLE
            self.changes.change(day, kind, nan, (nan, nan), reasons.screened(kind, self.raw[day], nan))

    def share_catch_ups(self) -> None:
        expected, lower, upper = self.estimates
        unsound = self.unsound & self.live & self.measured
        unsound[[day for day, test in self.tests.items() if test.grade is Grade.DOUBTFUL]] = True
        for start, stop in catch_ups(self.raw, unsound, self.estimates):
            total = float(np.nansum(self.raw[start:stop]))
            share = total / expected[start:stop].sum()
            reason = reasons.catch_up(total, self.readings.day(start), self.readings.day(stop - 1))
            for day in range(start, stop):
                interval = (share * lower[day], share * upper[day])
                self.changes.change(day, Kind.CATCH_UP, share * expected[day], interval, reason, self.tests.get(day))

    def flag_what_is_kept(self) -> None:
        for day, test in self.tests.items():
            if test.grade is not Grade.FAULT:
                reason = reasons.tested(test, self.raw[day], self.estimates.expected[day])
                self.changes.flag(day, test.kind, reason, test, suspect=test.grade is Grade.DOUBTFUL)
        for shift in self.shifts:
            kept = np.flatnonzero(np.isfinite(self.raw[shift.start :]) & (self.changes.load == self.raw)[shift.start :])
            if len(kept):
                self.changes.flag(shift.start + int(kept[0]), shift.kind, reasons.tested(shift, nan, nan), shift)
        for start, stop in self._inactive_spans():
            first = start + int(self.inactive[start:stop].argmax())
            since, live_since = self.readings.day(first), date(1970, 1, 1) + timedelta(self.habits.live_since)
            started = since >= live_since or np.isnan(self.load).all()
            self.changes.flag(
                first, Kind.INACTIVE, reasons.inactive(since) if started else reasons.not_started(live_since)
            )
            if start and self.kinds[start - 1] is Kind.ZERO_RUN and self.live[start - 1] and stop == len(self.raw):
                for day in (start + np.flatnonzero(self.inactive[start:stop])).tolist():
                    self.changes.flag(day, Kind.INACTIVE, reasons.STILL_DEAD, suspect=True)

    def restate(self) -> None:
        """Adjust each day by every later level shift, so that the history is at the latest level."""
        changes, factor, addition = self.changes, np.ones(len(self.raw)), np.zeros(len(self.raw))
        for shift in self.shifts:
            if shift.ratio > 0:
                factor[: shift.start] *= shift.ratio
            else:
                addition[: shift.start] += shift.effect
        before = self.estimates
        self.estimates = LoadEstimates(*(values * factor + addition for values in before))
        for day in np.flatnonzero(((factor != 1) | (addition != 0)) & self.live & np.isfinite(changes.load)).tolist():
            shift = min((shift for shift in self.shifts if shift.start > day), key=lambda shift: shift.start)
            value, earlier = changes.load[day] * factor[day] + addition[day], changes.findings.get(day)
            reason, kind = reasons.restated(factor[day], addition[day]), Kind.LEVEL_SHIFT
            margin = abs(2 * (value - changes.load[day]) / shift.statistic)
            interval = (value - margin, value + margin)
            if earlier and earlier.action is not Action.FLAGGED:
                kind, reason = earlier.kind, f"{earlier.reason} {reason}"
                interval = tuple(end[day] * factor[day] + addition[day] for end in (changes.lower, changes.upper))
            changes.change(day, kind, value, interval, reason, shift)

    def _estimate(self) -> LoadEstimates:
        """The method's estimates. Unless the site exports, a negative one becomes its lowest sound reading."""
        estimates, sound = self.assessment.estimate(self.load), self.load[np.isfinite(self.load)]
        if self.habits.exports or not len(sound):
            return estimates
        expected = np.where(estimates.expected <= 0, max(0.0, sound.min()), estimates.expected)
        upper = np.where(estimates.expected <= 0, expected + (estimates.upper - estimates.lower) / 2, estimates.upper)
        return LoadEstimates(expected, np.maximum(estimates.lower, 0), upper)

    def _live_days(self) -> Mask:
        """From the first reading to the last, less inactive spans. Up to `LATE_DAYS` blank days at the end count."""
        live, read = np.zeros(len(self.raw), dtype=bool), ~np.isnan(self.raw) & ~self.inactive
        started = np.flatnonzero(read & (self.kinds != Kind.FILLER))
        if len(started) and np.isfinite(self.load).any():
            stop = np.flatnonzero(read)[-1] + 1
            live[started[0] : None if len(live) - stop <= LATE_DAYS else stop] = True
        for start, stop in self._inactive_spans():
            live[start:stop] = False
        live |= self.marked & np.isfinite(self.load).any()
        if (retired := self.readings.settings.retired_on) is not None:
            live[max(0, (retired - self.readings.start).days) :] = False
        return live

    def _inactive_spans(self) -> list[tuple[int, int]]:
        """Spans of inactive days, with any blank days among and beside them."""
        return [
            (start, stop)
            for start, stop in spans_of(self.inactive | np.isnan(self.raw))
            if self.inactive[start:stop].any()
        ]

    def _leave_unestimated(self, start: int, stop: int) -> None:
        first, last = self.readings.day(start), self.readings.day(stop - 1)
        reason = reasons.long_gap(first, last, self.readings.settings.max_gap_days)
        self.changes.flag(start, Kind.LONG_GAP, reason)
        for day in range(start, stop):
            if self.kinds[day] is Kind.STUCK:
                self.changes.flag(day, Kind.STUCK, reasons.long_stuck(self.raw[day], first, last), suspect=True)
            else:
                self.changes.change(day, Kind.LONG_GAP, nan, (nan, nan), reason, self.tests.get(day))
