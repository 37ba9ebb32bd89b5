"""Holiday regions, and their holidays.

Wherever a region is taken, dates may follow it or stand in its place: `US; 2024-12-24 Christmas Eve; 2024-05-10`. With
`IL weekends` in front, the region gives only its weekend days. Being text, such a calendar is stored like any setting.
"""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from copy import deepcopy
from datetime import date, timedelta
from functools import cache
from typing import NamedTuple

import holidays

MIN_WEEKLY_DAYS = 40
"""A name that so many days of a year bear is a weekday's, as "Sunday" is in some releases' Swedish calendar."""
_LISTED_YEARS = range(1980, 2061)
"""The years for which a `holidays` object is asked, besides those that it holds."""
_UNNAMED = "Holiday"
_WEEKENDS = " weekends"


class _HolidayList(NamedTuple):
    region: str
    """Empty if there is none."""
    only_weekends: bool
    dates: dict[date, str]


def checked_holidays(given: object) -> str | None:
    """The text for a region, dates, a mapping of dates to names or a `holidays` object. Raises `ValueError`."""
    if isinstance(given, holidays.HolidayBase):
        with warnings.catch_warnings(action="ignore"):  # some countries warn of the years that they do not cover
            found = _from_package(given)
    elif isinstance(given, Mapping):
        found = _HolidayList("", False, {_as_date(day): str(name) for day, name in given.items()})
    elif isinstance(given, str | date):
        found = _parse(given if isinstance(given, str) else str(_as_date(given)))
    elif isinstance(given, Iterable):
        found = _parse(";".join(each if isinstance(each, str) else str(_as_date(each)) for each in given) or ";")
    else:
        raise ValueError(f"give a region such as US, a list of dates or a holidays object, not {given!r}")
    names = {day: " ".join(name.partition(";")[0].replace(",", " ").split()) for day, name in found.dates.items()}
    dates = [f"{day} {name}".removesuffix(f" {_UNNAMED}").strip() for day, name in sorted(names.items())]
    return "; ".join(filter(None, [found.region + _WEEKENDS * found.only_weekends, *dates])) or None


def holidays_label(text: str) -> str:
    """A short name for a message: `US`, or `US and 12 listed dates`."""
    region, only_weekends, dates = _parse(text)
    count = f"{len(dates):,} listed date{'s' * (len(dates) > 1)}" if dates else ""
    return " and ".join(filter(None, [region + _WEEKENDS * only_weekends, count]))


@cache
def _parse(text: str) -> _HolidayList:
    region, dates = "", {}
    entries = [entry.strip() for entry in re.split(r";|,(?=\s*\d)", text)]
    only_weekends = any(entry.endswith(_WEEKENDS) and not entry[0].isdigit() for entry in entries)
    for entry in filter(None, entries) if len(entries) > 1 else entries:
        if entry[:1].isdigit():
            day, _, name = entry.partition(" ")
            dates[_as_date(day)] = re.sub(r"^\d\d:\d\d\S*", "", name).strip() or _UNNAMED
        elif region:
            raise ValueError(f"'{entry}' is no date, and the region is {region}: give one region, and then dates")
        else:
            region = checked_region(entry.removesuffix(_WEEKENDS))
    return _HolidayList(region, only_weekends, dates)


def _as_date(day: object) -> date:
    """The date of a date, a time stamp, a NumPy date or ISO text."""
    try:
        return date.fromisoformat(re.split("[T ]", str(day))[0])
    except ValueError:
        raise ValueError(f"'{day}' is no date: write it like 2024-12-24") from None


def _from_package(given: holidays.HolidayBase) -> _HolidayList:
    """The object's region if it has just that region's holidays, and otherwise its dates."""
    calendar = deepcopy(given)
    for year in _LISTED_YEARS:
        calendar.get(date(year, 1, 1))  # adds the year's holidays, unless the object is not to expand
    try:
        subdivision = calendar.subdivisions_aliases.get(calendar.subdiv or "", calendar.subdiv)
        region = checked_region("-".join(filter(None, [calendar.country, subdivision])))
    except (AttributeError, TypeError, ValueError):  # a market, a sum of several countries, or a calendar of one's own
        return _HolidayList("", False, dict(calendar))
    if calendar.keys() == {day for year in calendar.years for day in _calendar(region, year)}:
        return _HolidayList(region, False, {})
    return _HolidayList(region, True, dict(calendar))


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
    region, only_weekends, dates = _parse(region)
    public: Mapping[date, str] = _calendar(region, year) if region and not only_weekends else {}
    names = {day: text.split("; ") for day, text in public.items()}
    counts = Counter(name for each in names.values() for name in each)
    yearly = {day: [name for name in each if counts[name] < MIN_WEEKLY_DAYS] for day, each in names.items()}
    listed = {day: name for day, name in dates.items() if day.year == year}
    return listed | {day: "; ".join(each) for day, each in yearly.items() if each}


@cache
def weekends_in(region: str, year: int) -> tuple[date, ...]:
    """The year's weekend days, such as Fridays and Saturdays in Israel. Some regions have moved theirs."""
    region, first = _parse(region).region, date(year, 1, 1)
    calendar = _calendar(region, year) if region else holidays.HolidayBase()
    days = (first + timedelta(days) for days in range((date(year, 12, 31) - first).days + 1))
    return tuple(filter(calendar.is_weekend, days))


@cache
def _calendar(region: str, year: int) -> holidays.HolidayBase:
    country, _, subdivision = region.partition("-")
    return holidays.country_holidays(country, subdiv=subdivision or None, years=year, language="en_US", expand=False)
