from datetime import date

import numpy as np
import pandas as pd
import pytest

from tests.cleaning.series import clean, sound, tonight
from tsclean import regions
from tsclean.cleaning import calendar as calendars
from tsclean.cleaning.auto import design
from tsclean.cleaning.calendar import Calendar


@pytest.mark.parametrize(
    ("region", "year", "weekend"),
    [(None, 2021, {5, 6}), ("DE", 2021, {5, 6}), ("IL", 2021, {4, 5}), ("IR", 2021, {4}), ("SA", 2012, {3, 4}),
     ("SA", 2021, {4, 5})],
)  # fmt: skip
def test_weekends_are_the_regions(region, year, weekend):
    weekdays, calendar = pd.date_range(str(year), periods=365).day_of_week, Calendar(date(year, 1, 1), 365, region)
    assert set(weekdays[calendar.weekend > 0]) == weekend
    assert set(weekdays[calendar.first_workday > 0]) == {(max(weekend) + 1) % 7}


@pytest.fixture
def other_release(monkeypatch):
    """Change the holidays' names as another release of the package might."""

    def forget():
        for cached in regions.holidays_in, calendars.calendar_for, design._calendar_groups:
            cached.cache_clear()

    def install(change, original=regions._calendar):
        class Changed(dict):
            is_weekend = original("US", 2021).is_weekend

        monkeypatch.setattr(regions, "_calendar", lambda *key: Changed(change(dict(original(*key)), key[1])))
        forget()

    yield install
    forget()


def test_a_saved_model_survives_renamed_holidays_and_is_refitted_for_dropped_ones(other_release):
    load, temperature = sound(730)
    load[[184, 185, 549]] *= 0.7
    fitted = clean(load[:540], temperature[:540])
    before = tonight(load, temperature, 552, fitted)
    other_release(lambda names, _: {day: f"The {name}" for day, name in names.items()})
    np.testing.assert_array_equal(tonight(load, temperature, 552, fitted).expected, before.expected)
    other_release(lambda names, _: {day: name for day, name in names.items() if day.month != 7})
    assert tonight(load, temperature, 552, fitted).refit_reason


def test_a_name_for_every_sunday_is_no_holiday(other_release):
    usual = Calendar(date(2021, 1, 1), 365, "US").holiday_dates
    sundays = pd.date_range("2021", periods=52, freq="W-SUN").date
    other_release(
        lambda names, _: names | {day: "; ".join(["Sunday", *filter(None, [names.get(day)])]) for day in sundays}
    )
    assert Calendar(date(2021, 1, 1), 365, "US").holiday_dates == usual


def test_years_without_holidays_are_named():
    assert "NP in 1990, 1991," in clean(*sound(400), start=date(1990, 1, 1), holidays="NP").reason
