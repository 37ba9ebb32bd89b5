"""The calendar as regressors: weekdays, the year's shape, holidays, and days that are unusual every year."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from functools import cached_property, lru_cache

import numpy as np
from dateutil.easter import easter

from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.spans import lagged
from tsclean.regions import holidays_in, weekends_in

YEAR = 365.2425
HARMONICS = 6
YEAR_END = (1222, 1223, 1224, 1225, 1226, 1227, 1228, 1229, 1230, 1231, 101, 102, 103)
"""Dates as 100 * month + day."""
WEEKEND_HOLIDAY_SHARE = DAY_AFTER_SHARE = 0.5
"""The scale of a holiday's column on a weekend, and of that of the day after."""
MAX_RECURRING = 16
RECURRING_CLIP, MIN_RECURRING_SUM = 4.5, 8
"""Each year's standardised deviation is clipped to the first, so that one fault alone cannot reach the second."""
MIN_YEARLY_T, MIN_AGREEING_SHARE = 1.5, 0.7
"""A recurring day deviates by the first, in one direction, in the second share of the years."""
MIN_YEARLY_SHARE = 0.25
"""Of the second largest year's deviation. A year that shows less does not agree, so two gross faults make no habit."""
MAX_COINCIDENCES = 1
"""Where outliers are common, some fall on one day every year by chance. Fewer than this must be expected to."""
RECURRING_T = 4.3
"""About 1,200 yearly days are tried, so a normal mean passes this by chance in 2% of series."""


class Calendar:
    """Facts about consecutive days. Series over the same days share one, through `calendar_for`."""

    def __init__(self, start: date, days: int, region: str | None) -> None:
        self.start, self.days, self.region = start, days, region
        self._dates = np.datetime64(start, "D") + np.arange(days).astype("m8[D]")
        self.number = self._dates.astype(np.int64)
        self.weekday = (self.number + 3) % 7
        self.month = self._dates.astype("datetime64[M]").astype(np.int64) % 12
        """From 0 for January."""
        before, self.weekend, after = (self._weekends[skip : skip + days] for skip in range(3))
        self.weekend_parts = np.column_stack([self.weekend * after, self.weekend * (1 - after)])
        """The weekend's days but the last, and its last day."""
        self.first_workday, self.last_workday = (1 - self.weekend) * before, (1 - self.weekend) * after
        self.weekdays = np.equal.outer(self.weekday, np.arange(7)) - 1 / 7
        angle = np.outer(2 * np.pi * self.number / YEAR, np.arange(1, HARMONICS + 1))
        self.harmonics = np.stack([np.cos(angle), np.sin(angle)], axis=2).reshape(days, -1)

    @cached_property
    def holidays(self) -> Mapping[str, Floats]:
        """An indicator for each holiday. A day observed in its place counts as that holiday."""
        columns: dict[str, Floats] = defaultdict(lambda: np.zeros(self.days))
        for year in self._years if self.region else ():
            for day, name in holidays_in(self.region, year).items():
                if 0 <= (index := (day - self.start).days) < self.days:
                    columns[_holiday_name(name)][index] = 1
        return dict(sorted(columns.items()))

    @cached_property
    def holiday_dates(self) -> tuple[date, ...]:
        """One date of each holiday. It identifies the holiday, whose name may change with the `holidays` package."""
        return tuple(self.start + timedelta(int(column.argmax())) for column in self.holidays.values())

    def holiday_on(self, day: date) -> str | None:
        name = holidays_in(self.region, day.year).get(day) if self.region else None
        return name and _holiday_name(name)

    @cached_property
    def years_without_holidays(self) -> list[int]:
        return [year for year in self._years if not holidays_in(self.region, year)] if self.region else []

    @cached_property
    def holiday(self) -> Floats:
        return np.minimum(1, sum(self.holidays.values(), np.zeros(self.days)))

    @cached_property
    def year_end(self) -> Floats:
        return np.array(np.equal.outer(self.yearly[0], YEAR_END), float)

    @cached_property
    def special(self) -> Mask:
        """Holidays, the days beside them, and the end of the year."""
        near: Floats = self.holiday + lagged(self.holiday) + lagged(self.holiday, -1) + self.year_end.sum(axis=1)
        return near > 0

    @cached_property
    def days_off(self) -> Floats:
        """What holidays have in common: the day, on a weekend or not, the days around it, and bridge days."""
        working = (1 - self.holiday) * (1 - self.weekend)
        eve, day_after = lagged(self.holiday, -1), lagged(self.holiday)
        bridge = working * np.maximum(eve * self.first_workday, day_after * self.last_workday)
        long_weekend = self.weekend * np.maximum.reduce([lagged(self.holiday, days) for days in (-2, -1, 1, 2)])
        year_end = self.year_end.sum(axis=1)
        return np.column_stack(
            [
                *(self.holiday * days for days in (1, *self.weekend_parts.T)),
                *(working * days for days in (eve, day_after, bridge, year_end)),
                long_weekend,
            ]
        )

    def named_holidays(self, dates: Sequence[date]) -> Floats:
        """The holiday of each date and the day after it, with half the effect on a weekend."""
        names = [self.holiday_on(day) or "" for day in dates]
        columns = np.array([self.holidays.get(name, np.zeros(self.days)) for name in names]).reshape(-1, self.days)
        weight = 1 - WEEKEND_HOLIDAY_SHARE * self.weekend
        return np.concatenate([columns * weight, DAY_AFTER_SHARE * lagged(columns) * weight]).T

    @cached_property
    def yearly(self) -> Integers:
        """Four ways to name each day of a year, as distinct codes.

        They are the date, the nth weekday of the month, the nth from its end, and the days since Easter.
        """
        months = self._dates.astype("datetime64[M]")
        month = self.month + 1
        elapsed = (self._dates - months).astype(np.int64)
        left = (months + np.timedelta64(1, "M") - self._dates).astype(np.int64) - 1
        easters = np.array([easter(year) for year in self._years], dtype="datetime64[D]")
        since_easter = self._dates - easters[self._dates.astype("datetime64[Y]").astype(int) + 1970 - self.start.year]
        return np.array(
            [
                100 * month + elapsed + 1,
                2000 + 100 * month + 10 * (elapsed // 7) + self.weekday,
                4000 + 100 * month + 10 * (left // 7) + self.weekday,
                6000 + since_easter.astype(np.int64),
            ]
        )

    def recurring(self, codes: Sequence[int]) -> Floats:
        return np.array([(self.yearly == code).any(axis=0) for code in codes], float).reshape(-1, self.days).T

    def unusual_every_year(self, deviation: Floats, known: Mask) -> list[int]:
        """The codes of the days whose standardised deviation is large, and of one sign, year after year."""
        unclipped, codes = deviation[known], self.yearly[:, known]
        deviation = np.clip(unclipped, -RECURRING_CLIP, RECURRING_CLIP)
        found: list[int] = []
        while len(found) < MAX_RECURRING and codes.size:
            repeated = np.tile(deviation, len(codes))
            years, total, votes = (
                np.bincount(codes.ravel(), weights)
                for weights in (None, repeated, np.sign(repeated) * (np.abs(repeated) > MIN_YEARLY_T))
            )
            steady = (years >= 2) & (np.abs(votes) >= MIN_AGREEING_SHARE * years) & (np.abs(total) >= MIN_RECURRING_SUM)
            chance = np.where(total > 0, np.mean(deviation == RECURRING_CLIP), np.mean(deviation == -RECURRING_CLIP))
            steady &= np.count_nonzero(years) * chance ** np.abs(votes) < MAX_COINCIDENCES
            t = np.where(steady, np.abs(total) / np.sqrt(np.maximum(years, 1)), 0)
            strong = sorted(np.flatnonzero(t >= RECURRING_T).tolist(), key=lambda code: -t[code])
            alike = (code for code in strong if _years_agree(np.sign(total[code]) * unclipped[(codes == code).any(0)]))
            if (best := next(alike, None)) is None:
                break
            found.append(best)
            deviation = np.where((codes == found[-1]).any(axis=0), 0, deviation)
        return found

    @cached_property
    def _weekends(self) -> Floats:
        """An indicator of the region's weekend days, from the day before the first to the day after the last."""
        dates = np.datetime64(self.start, "D") + np.arange(-1, self.days + 1).astype("m8[D]")
        if self.region is None:
            return np.array(~np.is_busday(dates), float)
        years = range(max(self._years[0] - 1, date.min.year), min(self._years[-1] + 1, date.max.year) + 1)
        weekends = [day for year in years for day in weekends_in(self.region, year)]
        return np.array(np.isin(dates, np.array(weekends, "datetime64[D]")), float)

    @property
    def _years(self) -> range:
        return range(self.start.year, (self.start + timedelta(days=self.days - 1)).year + 1)


def _years_agree(sizes: Floats) -> bool:
    return bool(np.mean(sizes >= MIN_YEARLY_SHARE * np.sort(sizes)[-2]) >= MIN_AGREEING_SHARE)


@lru_cache(maxsize=1024)
def _holiday_name(text: str) -> str:
    return re.split(r" \(|;", text)[0]


calendar_for = lru_cache(maxsize=16)(Calendar)
