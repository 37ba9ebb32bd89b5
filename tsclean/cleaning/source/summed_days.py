"""Days that are sums of intervals: the totals that the cleaning of days gets, and what its verdicts do to both."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from tsclean.arrays import same
from tsclean.cleaning.intervals import model, reasons
from tsclean.cleaning.intervals.grid import EPOCH, Grid
from tsclean.cleaning.intervals.procedure import IntervalResult
from tsclean.cleaning.intervals.sharing import ROUNDING, DayTotal, share_out
from tsclean.cleaning.repair.changes import SCREEN
from tsclean.cleaning.series import Cause, CleanedSeries, Readings
from tsclean.cleaning.source.days import RestatedDays, decided_days
from tsclean.cleaning.source.edges import BY_SCREEN, Refutation
from tsclean.episode import Correction
from tsclean.vocabulary import Kind, Quality

_REFUTED = "The day's total is unusual, but its readings show no fault that explains it, so it is kept."
_DECISION = Cause(Kind.DECISION, "decision", "A person settled the day's total, which was shared out.")
_WHAT = {
    Kind.MISSING: "missing",
    Kind.IMPOSSIBLE: "impossible",
    Kind.FILLER: "a code for no data",
    Kind.ZERO_RUN: "zero",
    Kind.STUCK: "stuck",
    Kind.SPIKE: "a spike",
    Kind.OFFSET: "offset",
    Kind.CATCH_UP: "read late",
    Kind.MULTI_DAY_READ: "known only as part of a total",
    Kind.SOURCE_INVALID: "marked as not valid",
}


class SummedDays:
    def __init__(self, readings: Readings, found: IntervalResult) -> None:
        self.readings, self._found, self._cleaned = readings, found, found.intervals
        self._grid = grid = Grid(found.intervals.readings)
        self._first = (grid.start - readings.start).days
        """The position among the series' days of the first that has intervals."""
        self._changed = ~same(self._cleaned.load, self._cleaned.readings.load)
        raw, sums = readings.load[self._first :], grid.daily_sums(self._cleaned.load)
        as_read = (grid.daily_sums(self._changed) == 0) & ~np.isnan(raw)
        as_read |= np.isclose(sums, raw, rtol=ROUNDING, atol=0)
        self.load = np.concatenate([readings.load[: self._first], np.where(as_read, raw, sums)])
        self._decided = decided_days(readings)
        self.load[self._decided] = readings.load[self._decided]

    def refuted_episodes(self, result: CleanedSeries) -> set[str]:
        return set(Refutation(result, self._found, self._grid, self._first).episodes())

    def compose(self, result: CleanedSeries, refuted: Collection[str]) -> CleanedSeries:
        """`refuted` are the ids of the episodes whose days are to be kept as suspect."""
        doubted = (
            replace(each, correction=Correction.SUSPECT) if each.id in refuted else each for each in result.episodes
        )
        days = RestatedDays(replace(result, episodes=tuple(doubted)), self.readings)
        in_episodes = [
            day for day, each in days.findings.items() if each.episode in refuted and np.isfinite(self.load[day])
        ]
        for day in [*in_episodes, *Refutation(result, self._found, self._grid, self._first).days()]:
            days.keep(day, self.load[day], _REFUTED, suspect=days.findings[day].kind not in BY_SCREEN)
        moved = ~same(days.load, self.load) | self._decided
        totals = [self._total(days, day) for day in np.flatnonzero(moved).tolist() if day >= self._first]
        marks, noted = self._cleaned.readings.marks, self._changed
        if marks is not None:
            noted = noted | ((marks.marked == "estimated") & (self._cleaned.cause >= 0))
        differs = ~same(self.load, self.readings.load)
        differs[self._first :] |= self._grid.daily_sums(noted) > 0
        for day in np.flatnonzero(differs & ~self._decided).tolist():
            self._account_for(days, day)
        saved = result.model and {**result.model, model.KEY: self._found.model.write()}
        composed = replace(days.result(), model=saved, intervals=share_out(self._cleaned, totals))
        if self.readings.model and not model.IntervalModel.read(self.readings.model, self._found.model.minutes):
            return replace(composed, refit_reason="The saved model is not one of these intervals.")
        return composed

    def _total(self, days: RestatedDays, day: int) -> DayTotal:
        cause = _DECISION
        if day in days.findings:
            own = days.cause(day)
            cause = replace(own, reason=f"The day's total was changed, and shared out. Of the day: {own.reason}")
        quality = Quality.EDITED if cause is _DECISION else days.quality(day)
        number = (self.readings.start - EPOCH).days + day
        return DayTotal(number, days.load[day], quality, cause, days.lower[day], days.upper[day])

    def _account_for(self, days: RestatedDays, day: int) -> None:
        """Give the day one finding, for what was done to its intervals and then to its total."""
        at, rows = day - self._first, self._grid.rows(day - self._first)
        cause, later = self._summary(rows), days.cause(day) if day in days.findings else None
        value = days.load[day]
        if later and days.was_changed(day):
            cause, bounds = (
                replace(later, reason=f"{cause.reason} Then, of the total: {later.reason}"),
                (days.lower[day], days.upper[day]),
            )
        else:
            if later:
                cause = replace(cause, reason=f"{cause.reason} {later.reason}", episode=later.episode)
            margin, measured = self._found.day_margin[at], self._cleaned.load[rows][~self._changed[rows]].sum()
            floor = -np.inf if self._found.model.habits.exports else min(measured, value)
            bounds = (max(value - margin, floor), value + margin)
        suspect = days.quality(day) is Quality.SUSPECT or cause.kind is Kind.SOURCE_ESTIMATE
        days.record(day, cause, value, bounds, suspect=suspect)

    def _summary(self, rows: slice) -> Cause:
        """The cause that changed the day's total most, with a reason that counts the readings."""
        cleaned, changed, size = self._cleaned, self._changed[rows], rows.stop - rows.start
        marks = cleaned.readings.marks and cleaned.readings.marks[rows]
        texts = list(marks.mark[marks.marked.astype(bool)]) if marks else []
        if not changed.any():
            if marks and (count := int(np.sum(marks.marked == "estimated"))):
                reason = f"The source itself estimated {count} of the day's {size} readings, which are kept."
                return Cause(Kind.SOURCE_ESTIMATE, SCREEN, reasons.with_mark(reason, texts))
            return Cause(
                Kind.PARTIAL_DAY, SCREEN, f"The total is the sum of the day's {size} readings, all of which are sound."
            )
        causes: list[Cause] = [cleaned.causes[at] for at in cleaned.cause[rows][changed].tolist()]
        counts = Counter(cause.kind for cause in causes)
        main = max(causes, key=lambda cause: (cause.kind is not Kind.MISSING, counts[cause.kind]))
        kind = Kind.PARTIAL_DAY if main.kind is Kind.MISSING and not changed.all() else main.kind
        what = ", ".join(f"{count} {_WHAT[each]}" for each, count in counts.items())
        done = "unsound" if np.isnan(cleaned.load[rows][changed]).any() else "estimated"
        reason = f"{len(causes)} of the day's {size} readings {'was' if len(causes) == 1 else 'were'} {done}: {what}."
        return replace(main, kind=kind, reason=reasons.with_mark(reason, texts))
