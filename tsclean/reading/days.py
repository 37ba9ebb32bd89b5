"""From rows to one value for each series and local day. An incomplete day gets none."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from tsclean.errors import InputError
from tsclean.reading.clocks import Placed, day_lengths, place
from tsclean.reading.dates import DAY, HOUR, MINUTE, NO_OFFSET, NO_STAMP, Integers, day_text, stamp_text
from tsclean.reading.duplicates import settle
from tsclean.reading.remarks import Remarks, counted, listed, quoted
from tsclean.reading.rows import Floats, Mask, Rows, run_starts, sort_key
from tsclean.reading.timing import Timing, to_local
from tsclean.sources import DatedSource

_DAYS_OF_A_NEW_STEP = 7
"""A day of hourly readings among quarter-hourly ones lacks three in four. A week of them is another meter setting."""
_LONGEST_WEATHER_GAP = 6 * HOUR
_QUOTED_SERIES = 200


@dataclass
class DayMaker:
    """Turns the rows of the series in `names` into days, and collects what is wrong with each series."""

    source: DatedSource
    place_name: str
    timing: Timing
    readings: Literal["power", "energy"] | None
    unused_columns: Sequence[str]
    names: Sequence[str]
    last_day: int | None
    remarks: Remarks = field(default_factory=Remarks)
    problems: dict[str, str] = field(default_factory=dict)

    def days(self, rows: Rows) -> Rows:
        """Sorted rows whose stamps are midnights."""
        placed = self._daily(rows) if self.timing.step >= DAY else place(rows, self.timing)
        placed = self._settled(self._within_reach(placed))
        if self.timing.step >= DAY or not len(placed.rows):
            return Rows(placed.rows.series, placed.local, placed.rows.value)
        starts = run_starts(sort_key(placed.rows.series, placed.local // DAY * DAY))
        days = Rows(placed.rows.series[starts], placed.local[starts] // DAY * DAY, np.empty(len(starts)))
        values, partial = self._sums(placed, starts) if self.source.section == "load" else self._means(placed, starts)
        self._report_incomplete(days[partial], np.count_nonzero(~np.isnan(values)))
        return replace(days, value=values)

    def _daily(self, rows: Rows) -> Placed:
        local, timing = rows.stamp, self.timing
        if timing.zone is not None and not timing.as_written:
            offset = np.full(len(rows), NO_OFFSET) if rows.offset is None else rows.offset
            instant = rows.stamp - np.where(offset == NO_OFFSET, 0, offset)
            local = np.where((offset != NO_OFFSET) | timing.in_utc, to_local(instant, timing.zone), rows.stamp)
        midnight = (local - (timing.side == "end")) // DAY * DAY
        return Placed(rows, midnight, midnight)

    def _within_reach(self, placed: Placed) -> Placed:
        """Without the days after the last one asked for, and the rows at times that their day does not have."""
        rows, instant, local = placed
        wanted = np.full(len(rows), True) if self.last_day is None else local // DAY <= self.last_day
        skipped = instant == NO_STAMP
        beyond = np.zeros(len(rows), dtype=bool)
        if rows.period is not None:
            beyond = (rows.period - self.timing.first_period) * self.timing.step >= DAY
            beyond &= True if rows.offset is None else rows.offset == NO_OFFSET
        if self.source.section == "load":
            faulty = np.flatnonzero((skipped | beyond) & wanted & (np.nan_to_num(rows.value) != 0))
            for row in faulty[np.argsort(local[faulty], kind="stable")]:
                self._blame(rows.series[row], self._no_such_time(placed, row, is_period=beyond[row]))
        kept = wanted & ~skipped & ~beyond
        return placed if kept.all() else Placed(rows[kept], instant[kept], local[kept])

    def _no_such_time(self, placed: Placed, row: int, *, is_period: bool) -> str:
        zone = self.source.option("timezone", "ZONE")
        if is_period and placed.rows.period is not None:
            period = placed.rows.period[row]
            day = day_text(placed.rows.stamp[row] - (period - self.timing.first_period) * self.timing.step)
            return f"has a period {period} on {day}. If the clocks changed that day, name their zone with {zone}."
        return (
            f"has a reading at {stamp_text(placed.rows.stamp[row])}, a time that the clocks of {self.timing.zone} "
            f"skipped. Name another zone with {zone}, or UTC if the stamps ignore summer time."
        )

    def _settled(self, placed: Placed) -> Placed:
        rows, instant, local = placed
        kept, conflicts, repeats = settle(rows, instant)
        unzoned = self.timing.step < DAY and self.timing.zone is None and not self.timing.in_utc
        doubled = _at_clock_change(local) & unzoned & (True if rows.offset is None else rows.offset == NO_OFFSET)
        if self.source.section != "load":  # either reading of a doubled hour serves a mean
            conflicts = conflicts[~doubled[conflicts[:, 0]]] if not doubled.any() else self._beside(placed, doubled)
        elif doubled.any():
            self._blame_doubled_hours(placed, repeats, doubled)
        for first, second in conflicts:
            self._blame(rows.series[first], self._conflict(placed, first, second))
        if len(repeats):
            self.remarks.note(
                f"dropped {counted(len(repeats), 'repeated row')}"
                + ", keeping the latest revision" * (rows.revision is not None)
            )
        return Placed(rows[kept], instant[kept], local[kept])

    @staticmethod
    def _beside(placed: Placed, doubled: Mask) -> Integers:
        """The conflicts outside the doubled hours."""
        others = np.flatnonzero(~doubled)
        return others[settle(placed.rows[others], placed.instant[others]).conflicts]

    def _blame_doubled_hours(self, placed: Placed, repeats: Integers, doubled: Mask) -> None:
        """Even with equal values, an hour that alone is repeated on such a night is two hours, not a copy."""
        day = sort_key(placed.rows.series[repeats], placed.local[repeats] // DAY * DAY)
        alone = doubled[repeats] & ~np.isin(day, day[~doubled[repeats]])
        for row in repeats[alone]:
            self._blame(
                placed.rows.series[row],
                f"has two readings for {stamp_text(placed.rows.stamp[row])}, as when the clocks go back. Name their "
                f"zone with {self.source.option('timezone', 'ZONE')}.",
            )

    def _conflict(self, placed: Placed, first: int, second: int) -> str:
        rows = placed.rows
        when = day_text(placed.local[first]) if self.timing.step >= DAY else stamp_text(rows.stamp[first])
        fact = f"has conflicting readings for {when}: {rows.value[first]:.15g} and {rows.value[second]:.15g}"
        if rows.revision is not None:
            return f"{fact}, of the same revision. Delete one."
        advice = (
            f"Delete one, or name the column that tells the later with {self.source.option('revision_column', 'NAME')}."
        )
        if self.unused_columns:
            advice += (
                f" If they are different series or times, name that column with {self.source.option('id_column', 'NAME')}"
                f" or its time_column. Not used: {listed(self.unused_columns)}."
            )
        return f"{fact}. {advice}"

    def _blame(self, series: np.integer, fault: str) -> None:
        name = self.names[series]
        self.problems.setdefault(
            name, f"{self.place_name}: {f'series {quoted(name)}' if name else 'the table'} {fault}"
        )

    def _lengths(self, placed: Placed, starts: Integers) -> Integers:
        if self.timing.zone is not None:
            return day_lengths(placed.local[starts] // DAY, self.timing.zone)
        offset = placed.local - placed.instant
        return DAY + offset[starts] - offset[np.append(starts[1:], len(offset)) - 1]

    def _sums(self, placed: Placed, starts: Integers) -> tuple[Floats, Mask]:
        """The totals of the days whose readings tile them exactly, and which other days have a reading at all."""
        value, length = placed.rows.value, self._lengths(placed, starts)
        count = np.add.reduceat(~np.isnan(value), starts, dtype=np.int64)
        shortest, longest = _gaps(placed.instant, starts)
        step = np.where(longest > 0, shortest, self.timing.step)
        complete = (count * step == length) & (shortest == longest) & (count == np.diff(starts, append=len(value)))
        lasting = _run_lengths(sort_key(placed.rows.series[starts], step)) >= _DAYS_OF_A_NEW_STEP
        complete &= (step <= self.timing.step) | (lasting & (getattr(self.source, "interval_minutes", None) is None))
        steps = np.unique(step[complete])
        if len(steps) > 1:
            minutes = " and ".join(str(each // MINUTE) for each in steps)
            self.remarks.warn(
                f"{self.place_name} has days of readings {minutes} minutes apart, and each counts as whole."
            )
        if self.readings is None and (steps != HOUR).any():
            raise unknown_readings(self.place_name, int(steps[steps != HOUR][0]), self.source)
        with np.errstate(over="ignore", invalid="ignore"):
            totals = np.add.reduceat(value, starts) * (step / HOUR if self.readings == "power" else 1)
        return np.where(complete, totals, np.nan), ~complete & (count > 0)

    def _means(self, placed: Placed, starts: Integers) -> tuple[Floats, Mask]:
        """Weather is observed at odd times, so each hour counts once, and a day may lack a few."""
        rows, local = placed.rows, placed.local
        means, partial = np.full(len(starts), np.nan), np.zeros(len(starts), dtype=bool)
        known = np.flatnonzero(np.isfinite(rows.value))
        if not len(known):
            return means, partial
        hours = run_starts(
            sort_key(rows.series[known], local[known] // HOUR * HOUR + placed.instant[known] - local[known])
        )
        hourly = np.add.reduceat(rows.value[known], hours) / np.diff(hours, append=len(known))
        day, time = np.searchsorted(starts, known[hours], "right") - 1, local[known[hours]] % DAY
        firsts = run_starts(day)
        overnight = DAY + time[firsts] - time[np.append(firsts[1:], len(day)) - 1]
        covered = np.maximum(_gaps(time, firsts)[1], overnight) <= max(_LONGEST_WEATHER_GAP, self.timing.step + HOUR)
        means[day[firsts]] = np.where(
            covered, np.add.reduceat(hourly, firsts) / np.diff(firsts, append=len(day)), np.nan
        )
        partial[day[firsts]] = ~covered
        return means, partial

    def _report_incomplete(self, days: Rows, complete: int) -> None:
        if not len(days):
            return
        name = self.names[days.series[0]]
        text = (
            f"{self.place_name}: {counted(len(days), 'day')} with intervals missing {'counts' if len(days) == 1 else 'count'} "
            f"as missing, such as {day_text(days.stamp[0])}{f' of {quoted(name)}' if name else ''}."
        )
        if self.timing.zone is None and _at_clock_change(days.stamp + HOUR, spring=True).any():
            text += f" If the clocks changed, name their zone with {self.source.option('timezone', 'ZONE')}."
        if not complete:
            text += " No day is whole."
        self.remarks.warn(text)


def unknown_readings(name: str, step: int, source: DatedSource) -> InputError:
    return InputError(
        f"{name}: the readings are {step // MINUTE} minutes apart, and the header does not say whether each is a rate "
        f"(MW) or an amount (MWh). Settle it with {source.option('readings', 'power|energy')}."
    )


def _gaps(times: Integers, starts: Integers) -> tuple[Integers, Integers]:
    """The shortest and the longest gap within each run. The longest is 0 in a run of one."""
    gaps = np.diff(times, prepend=times[:1])
    gaps[starts] = 0
    return np.minimum.reduceat(np.where(gaps > 0, gaps, DAY), starts), np.maximum.reduceat(gaps, starts)


def _run_lengths(key: Integers) -> Integers:
    sizes = np.diff(run_starts(key), append=len(key))
    return np.repeat(sizes, sizes)


def _at_clock_change(local: Integers, *, spring: bool = False) -> Mask:
    """The small hours of a Sunday in the months when either hemisphere changes its clocks."""
    day = local // DAY
    chosen = np.flatnonzero((day % 7 == 3) & (local % DAY <= 3 * HOUR))
    month = day[chosen].astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    found = np.zeros(len(local), dtype=bool)
    found[chosen] = np.isin(month, (3, 4, 9, 10) if spring else (4, 10, 11))
    return found
