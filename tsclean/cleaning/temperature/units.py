"""Temperature whose unit changes part way: find the day, and convert from it.

A change of unit is a jump that the other unit explains, after which the readings lie beyond the season's records. Real
weather can do either, but hardly both: from −10 °C, a change to Fahrenheit is a jump of 24 degrees.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.calendar import Calendar
from tsclean.cleaning.series import Readings
from tsclean.cleaning.temperature.weather import COLDEST, HOTTEST
from tsclean.episode import Correction, Episode
from tsclean.vocabulary import Kind

UNITS = {"C": (1.0, 0.0), "F": (1.8, 32.0), "K": (1.0, 273.15)}
"""The factor and the offset that turn °C into each unit. Each unit's numbers are larger than those before it."""
MIN_JUMP = 12.0
"""In °C. A smaller change from one day to the next is never taken for a change of unit."""
RARE_JUMP, UNREAL_JUMP = 20.0, 26.0
"""In °C. No daily mean of docs/accuracy.md's data jumps by the first. The second leaves room for harsher climates."""
RECORD_MARGIN, FIRST_YEAR_MARGIN = 3.0, 10.0
"""In °C: how far beyond the records of its month and the two beside it a reading must lie to count."""
LASTING_DAYS, EVIDENCE_DAYS = 10, 120
"""After a smaller jump, so many of so many days must lie beyond the records. No cold snap or heat wave does that."""
FIT, CLOSE_FIT = 2, 3
"""The other unit must shrink a jump by the first factor, and a rare jump or a distance from records by the second."""
MIN_HISTORY_DAYS = 7
MAX_EDGE_GAP = 3
"""In days. Over a longer gap, the weather itself can make any jump."""

Records = tuple[tuple[float, float], ...]
"""The lowest and highest temperature of each calendar month. A month without readings has the two reversed."""


@dataclass(frozen=True)
class UnitChange:
    """The temperatures of days `start` to `stop - 1` are in `unit`. It was declared if there is no `episode`."""

    start: int
    stop: int
    unit: str
    since: date
    episode: Episode | None = None


@dataclass(frozen=True)
class Converted:
    celsius: Floats
    changes: tuple[UnitChange, ...]
    episodes: tuple[Episode, ...]
    """Those of earlier nights that ended before these days, and those of `changes`."""


def to_celsius(readings: Readings, calendar: Calendar, records: Records = ()) -> Converted:
    """Undo the declared changes of unit, those of earlier nights, and new ones. A saved model knows the `records`."""
    assert readings.temperature is not None
    earlier = [each for each in readings.episodes if each.variable == "temperature"]
    ended = tuple(each for each in earlier if each.last is not None and each.last < readings.start)
    declared = list(_declared(readings))
    if not (
        declared
        or earlier
        or np.any(np.abs(np.diff(readings.temperature[np.isfinite(readings.temperature)])) >= MIN_JUMP)
    ):
        return Converted(readings.temperature, (), ())
    search = _UnitSearch(readings, calendar.month, records)
    changes = [*declared, *search.find(declared, [each for each in earlier if each not in ended])]
    celsius = readings.temperature.copy()
    for change in changes:
        days = slice(change.start, change.stop)
        celsius[days] = np.where(search.convertible, search.as_unit[change.unit], readings.temperature)[days]
    return Converted(celsius, tuple(changes), (*ended, *(each.episode for each in changes if each.episode)))


def records_of(celsius: Floats, month: Integers) -> Records:
    lowest, highest, possible = np.full(12, HOTTEST), np.full(12, COLDEST), _possible(celsius)
    np.minimum.at(lowest, month[possible], celsius[possible])
    np.maximum.at(highest, month[possible], celsius[possible])
    return tuple(zip(lowest.tolist(), highest.tolist(), strict=True))


def _possible(celsius: Floats) -> Mask:
    return (celsius >= COLDEST) & (celsius <= HOTTEST)


def _declared(readings: Readings) -> Iterator[UnitChange]:
    changes = sorted(
        (each.since, each.temperature_unit)
        for each in readings.settings.changes
        if each.temperature_unit and (not each.series or readings.series_id in each.series)
    )
    starts = [int(np.clip((since - readings.start).days, 0, len(readings.load))) for since, _ in changes]
    for (since, unit), start, stop in zip(changes, starts, [*starts[1:], len(readings.load)], strict=False):
        if start < stop:
            yield UnitChange(start, stop, unit, since)


class _UnitSearch:
    """Walks through the jumps in date order, and keeps the days before each in °C."""

    def __init__(self, readings: Readings, month: Integers, records: Records) -> None:
        assert readings.temperature is not None
        self.readings, self.month, self.records = readings, month, records
        factor, offset = UNITS[readings.temperature_unit]
        numbers = readings.temperature * factor + offset
        self.as_unit = {unit: (numbers - offset) / factor for unit, (factor, offset) in UNITS.items()}
        self.as_unit[readings.temperature_unit] = readings.temperature
        self.convertible = np.any([_possible(values) for values in self.as_unit.values()], axis=0)
        if readings.temperature_decided is not None:
            self.convertible &= ~readings.temperature_decided
        self.days = np.flatnonzero(self.convertible)
        self.celsius = readings.temperature.copy()
        jumps = np.abs(np.diff(numbers[self.days])) >= MIN_JUMP
        self.before = dict(zip(self.days[1:][jumps].tolist(), self.days[:-1][jumps].tolist(), strict=True))
        """For each day with a jump, the last day before it that has a reading."""

    def find(self, declared: Sequence[UnitChange], earlier: Sequence[Episode]) -> Iterator[UnitChange]:
        stated = {each.start: each.unit for each in declared}
        known = {max(0, (each.first - self.readings.start).days): each for each in earlier}
        unit: str = self.readings.temperature_unit
        expected = unit
        switches: list[tuple[int, str | None]] = []
        for day in sorted({*stated, *known, *self.before}):
            if day in stated:
                expected = stated[day]
                found: str | None = expected
            elif day in known and self._still_holds(day, unit, _unit_of(known[day])):
                found = _unit_of(known[day])
            else:
                found = self._new_unit(day, unit, expected)
            if found is None:
                continue
            unit, self.celsius[day:] = found, self.as_unit[found][day:]
            switches.append((day, None if unit == expected else unit))
        for (start, wrong), (stop, _) in zip(switches, [*switches[1:], (len(self.celsius), None)], strict=False):
            if wrong:
                first = known[start].first if start in known else self.readings.day(start)
                last = self.readings.day(stop - 1) if stop < len(self.celsius) else None
                parameters = dict(zip(("factor", "offset"), UNITS[wrong], strict=True))
                series = (self.readings.series_id,)
                episode = Episode(Kind.UNIT_SLIP, Correction.UNDO, first, last, series, parameters, "temperature")
                yield UnitChange(start, stop, wrong, first, episode)

    def _still_holds(self, day: int, unit: str, other: str) -> bool:
        """Whether a change that an earlier night found is still there. The source may have sent its days again."""
        if day > 0 and np.any(self.days < day):
            first = self.days[self.days >= day][:1]
            return len(first) > 0 and self._explains(int(first[0]), int(self.days[self.days < day][-1]), unit, other, 1)
        run = self._run(day, other, unit)
        return bool(self._beyond_records(day, run, other).sum() <= self._beyond_records(day, run, unit).sum())

    def _new_unit(self, day: int, unit: str, expected: str) -> str | None:
        """The unit that the source turned to on this day, if any."""
        if day not in self.before or (not self.records and np.sum(self.days < day) < MIN_HISTORY_DAYS):
            return None
        before = self.before[day]
        for other in sorted(UNITS, key=lambda each: abs(self.as_unit[each][day] - self.celsius[before])):
            if other == unit or not self._explains(day, before, unit, other, 1):
                continue
            run, fits = self._run(day, other, unit), self._explains(day, before, unit, other)
            kept, converted = (self._beyond_records(day, run, each) for each in (unit, other))
            if fits and other == expected and converted.sum() <= kept.sum():
                return other
            jump = self.as_unit[unit][day] - self.celsius[before] if fits and day - before <= MAX_EDGE_GAP else 0
            rare = (
                jump >= RARE_JUMP and run[-1] == self.days[-1] and self._explains(day, before, unit, other, CLOSE_FIT)
            )
            impossible = fits and not _possible(self.as_unit[unit][run]).any()
            needed = 1 if abs(jump) >= UNREAL_JUMP or rare or impossible else LASTING_DAYS
            if np.count_nonzero(kept) >= needed and CLOSE_FIT * converted.sum() < kept.sum():
                return other
        return None

    def _explains(self, day: int, before: int, unit: str, other: str, ratio: float = FIT) -> bool:
        """Whether the day's jump shrinks by `ratio` if the unit turns from `unit` to `other` on it."""
        kept, converted = (abs(self.as_unit[each][day] - self.as_unit[unit][before]) for each in (unit, other))
        return bool(
            ratio * converted < kept and (kept >= MIN_JUMP or ratio == 1) and _possible(self.as_unit[other][day])
        )

    def _run(self, start: int, unit: str, former: str) -> Integers:
        """The days with a reading until the next jump that looks like a change of unit, this same one included."""
        turns = [(former, unit), *((unit, other) for other in UNITS if other != unit)]
        ends = (
            day
            for day, before in self.before.items()
            if day > start and any(self._explains(day, before, *turn) for turn in turns)
        )
        return self.days[(self.days >= start) & (self.days < min(next(ends, len(self.celsius)), start + EVIDENCE_DAYS))]

    def _beyond_records(self, start: int, run: Integers, unit: str) -> Floats:
        """How far each day of the run lies, in this unit, beyond what its season had before `start`."""
        lowest, highest = np.array(records_of(self.celsius[:start], self.month[:start])).T
        if self.records:
            lowest, highest = (
                np.minimum(lowest, np.array(self.records)[:, 0]),
                np.maximum(highest, np.array(self.records)[:, 1]),
            )
        months = (self.month[run] + np.array([[-1], [0], [1]])) % 12
        low, high, values = lowest[months].min(axis=0), highest[months].max(axis=0), self.as_unit[unit][run]
        margin = RECORD_MARGIN if np.all(lowest <= highest) else FIRST_YEAR_MARGIN
        low, high = np.where(low <= high, [low - margin, high + margin], [[COLDEST], [HOTTEST]])
        return np.array(np.abs(values - np.clip(values, low, high)))


def _unit_of(episode: Episode) -> str:
    return min(UNITS, key=lambda unit: abs(UNITS[unit][1] - episode.parameters["offset"]))
