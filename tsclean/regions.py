"""Holiday regions, and their holidays."""

from collections import Counter
from datetime import date, timedelta
from functools import cache

import holidays

MIN_WEEKLY_DAYS = 40
"""A name that so many days of a year bear is a weekday's, as "Sunday" is in some releases' Swedish calendar."""


@cache
def checked_region(region: str) -> str:
    """Return the usual spelling of a region such as `us` or `GB-ENG`, or raise `ValueError`."""
    country, _, subdivision = region.strip().partition("-")
    try:
        known = holidays.country_holidays(country.upper()).subdivisions
    except (NotImplementedError, AttributeError, TypeError):
        raise ValueError(f"unknown holiday region '{region}': use an ISO 3166 code, such as US, DE or GB-ENG") from None
    if not subdivision:
        return country.upper()
    for name in known:
        if name.upper() == subdivision.upper():
            return f"{country.upper()}-{name}"
    raise ValueError(f"unknown holiday region '{region}': use {', '.join([country.upper(), *known])}")


@cache
def holidays_in(region: str, year: int) -> dict[date, str]:
    """The year's public holidays and their names, which do not depend on the machine's language."""
    names = {day: text.split("; ") for day, text in _calendar(region, year).items()}
    counts = Counter(name for each in names.values() for name in each)
    yearly = {day: [name for name in each if counts[name] < MIN_WEEKLY_DAYS] for day, each in names.items()}
    return {day: "; ".join(each) for day, each in yearly.items() if each}


@cache
def weekends_in(region: str, year: int) -> tuple[date, ...]:
    """The year's weekend days, such as Fridays and Saturdays in Israel. Some regions have moved theirs."""
    calendar, first = _calendar(region, year), date(year, 1, 1)
    days = (first + timedelta(days) for days in range((date(year, 12, 31) - first).days + 1))
    return tuple(filter(calendar.is_weekend, days))


@cache
def _calendar(region: str, year: int) -> holidays.HolidayBase:
    country, _, subdivision = region.partition("-")
    return holidays.country_holidays(country, subdiv=subdivision or None, years=year, language="en_US", expand=False)
