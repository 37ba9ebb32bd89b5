"""What is normal for a site, though it would be a fault elsewhere: days at zero, exports, and unread days."""

from dataclasses import dataclass

import numpy as np

from tsclean.arrays import Floats, Mask
from tsclean.cleaning.calendar import Calendar
from tsclean.cleaning.screens.levels import MAJORITY, MIN_RECURRENCES, mostly_negative, near_zero, running_median
from tsclean.cleaning.spans import spans_of
from tsclean.methods.extremes import MAD_TO_SIGMA

MIN_LOW_SHARE, DAYS_PER_LOW_SPAN = 0.08, 90
"""Low days are normal for a series if they are this share of its days, with a span of them for each so many days."""
EXPORT_T, MIN_EXPORT_SPANS = 4.0, 2
"""A site exports if so many spans of negative days lie within this many σ of the positive days around them."""
MAX_READ_SHARE, UNREAD_WEEKS = 0.15, 6
"""A weekday is not read if it has a reading in under this share of the weeks, or in none of so many in a row."""


@dataclass(frozen=True)
class Habits:
    """Learnt from a series' whole history, and saved with its model, so that a few days are screened alike."""

    usual: float
    """The size of the load in its busiest month."""
    live_since: int
    """The day on which the meter started, counted from 1970."""
    off_season: tuple[int, ...]
    """The weeks of the year in which the site may be shut down."""
    idles: bool
    """Whether single days at next to nothing are normal."""
    exports: bool

    @property
    def positive(self) -> bool:
        """Whether every sound reading has a logarithm."""
        return not (self.idles or self.exports)


def idles(load: Floats, tiny: Mask, holidays: Mask) -> bool:
    """Whether days at next to nothing are normal, as for a shop that is shut on Sundays or on most holidays."""
    closed = near_zero(load)[holidays & np.isfinite(load)]
    return _is_routine(tiny, load) or bool(closed.sum() >= max(MIN_RECURRENCES, MAJORITY * len(closed)))


def exports(load: Floats, tiny: Mask) -> bool:
    """Whether negative days are routine, or lie within the range over which the other days swing.

    A reversed sign lies twice the load away from the days around it, far outside that range.
    """
    negative = (load < 0) & ~tiny
    if mostly_negative(np.where(tiny, 0, load)) or _is_routine(negative, load):
        return True
    if len(spans := spans_of(load < 0)) < MIN_EXPORT_SPANS:
        return False
    positive = np.where(load > 0, load, np.nan)
    level, days = running_median(positive), np.flatnonzero(load > 0)
    lowest = level - EXPORT_T * MAD_TO_SIGMA * running_median(np.abs(positive - level))
    within = load >= np.interp(np.arange(len(load)), days, lowest[days])
    return bool(sum(within[start:stop].all() for start, stop in spans) >= max(MIN_EXPORT_SPANS, len(spans) / 3))


def unread_days(readings: Floats, calendar: Calendar) -> Mask:
    """Blank days that the source never gives, such as the weekends and holidays of data for working days."""
    blank, unread = np.isnan(readings), np.zeros(len(readings), dtype=bool)
    if not blank.any():
        return unread
    week = np.arange(len(blank)) // 7
    in_use = np.bincount(week, ~blank)[week] > 0
    for weekday in range(7):
        days = np.flatnonzero(in_use & (calendar.weekday == weekday))
        if len(days) > 1 and np.mean(~blank[days]) < MAX_READ_SHARE:
            unread[calendar.weekday == weekday] = True
        for start, stop in spans_of(blank[days]):
            if stop - start >= UNREAD_WEEKS:
                unread[days[start] : days[stop - 1] + 1 : 7] = True
    holidays = (calendar.holiday > 0) & ~unread
    if unread.any() and np.sum(blank[holidays & in_use]) > MAJORITY * np.sum(holidays & in_use):
        unread |= holidays
    return unread & blank


def _is_routine(days: Mask, load: Floats) -> bool:
    known = np.isfinite(load)
    recurring = len(spans_of(days[known])) >= max(MIN_RECURRENCES, known.sum() / DAYS_PER_LOW_SPAN)
    return bool(recurring and days[known].mean() >= MIN_LOW_SHARE)
