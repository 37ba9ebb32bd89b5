"""When routine work is due. A cohort's comes `turn` days before that of cohort 0, which spreads it over the nights."""

from tsclean.pipeline.daily import day_number
from tsclean.pipeline.incremental.state import PublishedSeries

_REFIT_GROWTH = 1.25
"""A young series is refitted whenever it has grown by a quarter, however soon that is."""


def begins_period(before: int, now: int, days: int, turn: int) -> bool:
    """Whether one of the cohort's periods of so many days has begun since the day `before`."""
    return (now + turn) // days > (before + turn) // days


def is_refit_due(published: PublishedSeries, last: int, refit_days: int, turn: int) -> bool:
    """Whether a series that now ends on the day `last` has never been fitted, or has not been for too long."""
    if published.digests.fitted_through is None:
        return True
    fitted, origin = day_number(published.digests.fitted_through), published.origin
    return begins_period(fitted, last, refit_days, turn) or last - origin >= _REFIT_GROWTH * (fitted - origin)
