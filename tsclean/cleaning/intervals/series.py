"""One series' intervals while they are cleaned: which readings are sound, and why the others are not."""

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.intervals import reasons, screens
from tsclean.cleaning.intervals.grid import Grid
from tsclean.cleaning.intervals.model import IntervalModel
from tsclean.cleaning.intervals.profile import Drivers, HourlyProfile
from tsclean.cleaning.repair.changes import SCREEN
from tsclean.cleaning.series import Cause, IntervalReadings
from tsclean.cleaning.spans import spans_of
from tsclean.settings import CleaningSettings
from tsclean.vocabulary import Kind, Method

MAX_ESTIMATED_DAYS = 7
"""A span without a sound reading that covers more whole days is left to the cleaning of days."""
AUTO = Method.AUTO.value


class IntervalSeries:
    """Screens the readings and fits their profile. The readings of `kept_days` are neither learnt from nor changed."""

    def __init__(
        self, readings: IntervalReadings, settings: CleaningSettings, kept_days: Mask, saved: IntervalModel | None
    ) -> None:
        self.readings, self.settings, self.saved, self.grid = readings, settings, saved, Grid(readings)
        self.raw, size = readings.load, len(readings.load)
        self.as_read: Mask = kept_days[self.grid.day]
        """Intervals that are published as they were read, though `load` may lack them."""
        self.load: Floats = self.raw.copy()
        """The sound readings and those that were put right, with NaN for the rest."""
        self.margin: Floats = np.zeros(size)
        """The standard error of a reading that was put right."""
        self.suspect: Mask = np.zeros(size, dtype=bool)
        self.cause, self.causes = np.full(size, -1, np.int32), list[Cause]()
        self.totals: list[tuple[int, int, float]] = []
        """The start, stop and known total of spans that `load` lacks."""

        self._refuse(screens.codes(self.load) | {Kind.MISSING: np.isnan(self.raw)})
        self._honour_marks()
        self.invalid: Mask = np.isnan(self.load) & ~np.isnan(self.raw)
        """Codes and the like, which are never published, even where nothing can be estimated."""
        self.load[self.as_read] = np.nan
        self.habits = saved.habits if saved else screens.IntervalHabits.of(self.load, self.grid)
        self._refuse(screens.against_habits(self.load, self.habits))
        self._leave_long_spans()
        values = self.habits.scaled(self.load)
        drivers = Drivers(self.grid, settings.holidays, readings.temperature)
        self.profile, fitted = (
            (saved.profile, saved.profile.apply(values, drivers)) if saved else HourlyProfile.fit(values, drivers)
        )
        self.usual = fitted.mean
        """The profile, in the model's scale."""
        self.level = fitted.level
        self._left_out = np.where(np.isnan(values), fitted.mean, values - fitted.residual)

    @property
    def residual(self) -> Floats:
        return self.residual_of(slice(None), self.load)

    def residual_of(self, rows: slice, load: Floats) -> Floats:
        return self.habits.scaled(load) - self._left_out[rows]

    def note(self, rows: slice | Mask | Integers, cause: Cause) -> None:
        self.cause[rows] = len(self.causes)
        self.causes.append(cause)

    def add_total(self, start: int, stop: int, total: float, cause: Cause) -> None:
        self.load[start:stop] = np.nan
        self.totals.append((start, stop, total))
        self.note(slice(start, stop), cause)

    def _refuse(self, found: dict[Kind, Mask]) -> None:
        for kind, rows in found.items():
            if rows.any():
                self.load[rows] = np.nan
                self.note(rows, Cause(kind, AUTO if kind is Kind.MISSING else SCREEN, reasons.SCREENED[kind]))

    def _honour_marks(self) -> None:
        if (marks := self.readings.marks) is None:
            return
        self._refuse({Kind.SOURCE_INVALID: (marks.marked == "bad") & ~np.isnan(self.raw) & ~self.as_read})
        self.suspect = (marks.marked == "estimated") & ~np.isnan(self.load)
        self.note(self.suspect, Cause(Kind.SOURCE_ESTIMATE, SCREEN, reasons.SOURCE_ESTIMATE))
        for start, stop, total in marks.known_totals():
            self.add_total(
                start, stop, total, Cause(Kind.MULTI_DAY_READ, AUTO, reasons.known_total(total, stop - start))
            )

    def _leave_long_spans(self) -> None:
        """Only the rest of a day that has sound readings is estimated beside a long gap, or at an end of the series."""
        grid, unsound = self.grid, np.isnan(self.load)
        for start, stop, _ in self.totals:
            unsound[start:stop] = False
        sound = grid.daily_sums(~unsound)
        blank = grid.daily_sums(~np.isnan(self.raw)) + sound == 0
        for start, stop in spans_of(unsound):
            days = slice(grid.day[start], grid.day[stop - 1] + 1)
            is_long = np.sum(sound[days] == 0) > min(MAX_ESTIMATED_DAYS, self.settings.max_gap_days)
            if is_long or start == 0 or stop == len(unsound):
                day = grid.day[start:stop]
                measured = np.isfinite(self.raw[start:stop]) & ~self.invalid[start:stop]
                left = (measured | (sound[day] == 0)) if is_long or start == 0 else blank[day]
                self.as_read[start:stop] |= left | ((start == 0) & (2 * sound[day] < grid.sizes[day]))
