"""Holiday regions, and their holidays."""

from datetime import date
from functools import cache

import holidays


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
    country, _, subdivision = region.partition("-")
    return dict(holidays.country_holidays(country, subdiv=subdivision or None, years=year, language="en_US"))
