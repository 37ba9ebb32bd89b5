"""Run the screens in turn. Each takes the readings, with NaN for none, and marks days."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from tsclean.arrays import Floats, Mask
from tsclean.cleaning.calendar import Calendar, calendar_for
from tsclean.cleaning.screens import habits as site
from tsclean.cleaning.screens import idle
from tsclean.cleaning.screens.habits import Habits
from tsclean.cleaning.screens.levels import MAJORITY, NEAR_ZERO, busiest_month_load, near_zero
from tsclean.cleaning.screens.repeats import stuck
from tsclean.cleaning.spans import spans_of
from tsclean.filler_codes import fillers
from tsclean.vocabulary import Kind

MAX_READING = 1e30


@dataclass(frozen=True)
class Screening:
    load: Floats
    """The readings that passed."""
    kinds: NDArray[np.object_]
    """Why a day did not pass, or None."""
    habits: Habits
    obstacle: str
    """Why no model should be fitted to this series, if so."""

    @property
    def positive(self) -> bool:
        return self.habits.positive


def screen(
    readings: Floats,
    *,
    max_gap_days: int,
    calendar: Calendar | None = None,
    exports: bool | None = None,
    habits: Habits | None = None,
    known_dead: Mask | None = None,
) -> Screening:
    """Run each screen on what the last one left.

    A saved model knows the site's `habits`. Zeros on the days that an earlier night found `known_dead` stay faults.
    """
    load, kinds = readings.copy(), np.full(len(readings), None, dtype=object)
    calendar = calendar or calendar_for(date(1970, 1, 1), len(load), None)

    def refuse(days: Mask, kind: Kind) -> None:
        days = days & ~np.isnan(load)
        load[days], kinds[days] = np.nan, kind

    refuse(np.abs(load) >= MAX_READING, Kind.IMPOSSIBLE)
    refuse(fillers(load), Kind.FILLER)
    usual = habits.usual if habits else busiest_month_load(load)
    tiny = np.abs(load) <= NEAR_ZERO * usual
    dead = idle.dead_days(load, tiny)
    low = dead | near_zero(load)
    live_since = habits.live_since if habits else int(calendar.number[0]) + idle.first_live_day(load, tiny)
    off_season = habits.off_season if habits else idle.off_season(load, dead, usual, calendar.number)
    out_of_use = idle.out_of_use(load, dead, max_gap_days)
    if known_dead is not None:
        refuse(low & known_dead, Kind.ZERO_RUN)
    refuse(out_of_use | (calendar.number < live_since), Kind.INACTIVE)

    known = load[np.isfinite(load)]
    if not habits and len(known) and np.mean(known == 0) > MAJORITY:
        obstacle = "Most readings are zero, so a zero is no fault and the rest fit no model."
        return Screening(load, kinds, Habits(usual, live_since, off_season, True, bool(np.any(known < 0))), obstacle)
    refuse(low & np.isin(idle.week_of(calendar.number), off_season), Kind.INACTIVE)
    if habits is None:
        exports = site.exports(load, tiny & (dead | near_zero(load))) if exports is None else exports
        habits = Habits(usual, live_since, off_season, site.idles(load, tiny, calendar.holiday > 0), exports)
    if not habits.idles:
        refuse(dead | (load == 0) if habits.exports else low, Kind.ZERO_RUN)
    elif not habits.off_season:
        refuse(_longest_by_far(dead, low), Kind.ZERO_RUN)
    if not habits.exports:
        refuse((load < 0) & ~(tiny & habits.idles), Kind.IMPOSSIBLE)

    known = load[np.isfinite(load) & (load != 0)]
    if len(known) > 1 and np.mean(np.diff(known) == 0) > MAJORITY:
        return Screening(load, kinds, habits, "Most readings repeat the day before, so the series is not read daily.")
    refuse(stuck(load), Kind.STUCK)
    return Screening(load, kinds, habits, "")


def _longest_by_far(dead: Mask, low: Mask) -> Mask:
    """The dead days of a site whose other low spans all last under half as long, as those of a shop's weekends do."""
    others = [stop - start for start, stop in spans_of(low & ~dead)]
    return dead & (len(spans_of(dead)) == 1 and 2 * max(others, default=0) < dead.sum())
