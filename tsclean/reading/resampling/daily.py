"""From rows to the days or the intervals of each series, with the first error of each series."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tsclean.arrays import Integers, Mask
from tsclean.formatting import listed, quoted
from tsclean.reading.limits import MAX_SPAN_YEARS
from tsclean.reading.parsing.dates import DAY, HOUR, NO_OFFSET, NO_STAMP, day_text, stamp_text
from tsclean.reading.resampling import aggregation
from tsclean.reading.resampling.amounts import from_registers, with_long_reads
from tsclean.reading.resampling.duplicates import deduplicate
from tsclean.reading.resampling.findings import RowFindings
from tsclean.reading.resampling.frequency import unknown_readings
from tsclean.reading.resampling.grid import GridRows, is_interval, load_grid, weather_grid
from tsclean.reading.resampling.slots import clock_tolerance, slotted, snapped
from tsclean.reading.resampling.strays import DateRange, latest_day
from tsclean.reading.resampling.timezones import LocalisedRows, Timing, could_be_clock_change, place
from tsclean.reading.rows import Rows, counting, run_ends, run_starts, sort_key
from tsclean.sources import DatedSource

_SPRING, _AUTUMN = (3, 4, 9, 10), (4, 10, 11)
"""The months in which clocks go forward, and back, in either hemisphere."""


@dataclass
class DailyResampler:
    """Resamples the series in `names`, which share a time zone. `findings` gets what there is to say about them."""

    source: DatedSource
    timing: Timing
    unused_columns: Sequence[str]
    names: Sequence[str]
    dates: DateRange
    findings: RowFindings
    registers: Collection[str] = field(default_factory=frozenset)
    scattered: bool = False

    def days(self, rows: Rows) -> Rows:
        """Sorted rows whose stamps are midnights."""
        placed = self._amounts(rows)
        if not len(placed.rows):
            return Rows.joined([])
        if self.timing.step >= DAY:
            days = _with_covered_days(replace(placed.rows, stamp=placed.local))
        else:
            days = self._summed(placed) if self.source.section == "load" else self._averaged(placed)
        return days if (wanted := self.dates.holds(days.stamp // DAY)).all() else days[wanted]

    def intervals(self, rows: Rows) -> GridRows:
        placed = self._amounts(rows)
        if self.source.section == "load":
            grid = load_grid(slotted(placed, self.timing), self.timing)
        else:  # like power, temperature is averaged over the time for which each reading holds
            step = self.timing.step if is_interval(self.timing.step) else HOUR
            timing = replace(self.timing, step=step, readings="power")
            value = np.where(aggregation.is_weather(placed.rows.value), placed.rows.value, np.nan)
            rows = replace(placed.rows, value=value, length=np.full(len(value), timing.step))
            grid = weather_grid(slotted(placed._replace(rows=rows), timing), timing)
        return grid.where(self.dates.holds(grid.midnight // DAY))

    def _amounts(self, rows: Rows) -> LocalisedRows:
        """The readings in time order, without strays and repeats. Registers are differenced."""
        is_register = np.array([name in self.registers for name in self.names], dtype=bool)
        placed = self._within_span(self._deduplicated(self._in_range(place(rows, self.timing), is_register)))
        if self.source.section != "load" or not len(placed.rows):
            return placed
        if self.timing.step < DAY:
            placed = snapped(placed, self.timing)
        if is_register.any():
            placed, restarts = from_registers(placed, is_register, self.timing)
            self.findings.add("register_restart", self.names, restarts.series, restarts.stamp // DAY)
        may_be_long = not self.scattered and (self.timing.readings != "power" or self.timing.step >= DAY)
        self.findings.add_latest_readings(self.names, placed, self.timing)
        placed = with_long_reads(placed, self.timing, inferred=~is_register & may_be_long)
        totals = np.flatnonzero(placed.rows.spans > 0)
        totals = totals[~is_register[placed.rows.series[totals]]]
        self.findings.add("long_reads", self.names, placed.rows.series[totals], placed.local[totals] // DAY)
        return placed

    def _in_range(self, placed: LocalisedRows, is_register: Mask) -> LocalisedRows:
        """Drop the strays, the rows after the last day, and those at local times that do not exist."""
        rows, instant, local = placed
        day, read = local // DAY, ~np.isnan(rows.value)
        wanted = ~self.dates.strays(self.names, rows.series, day)
        if not wanted.all():
            self.findings.add("stray_dates", self.names, rows.series[~wanted & read], day[~wanted & read])
        if self.source.section != "regressors":  # a price or a holiday may well be known in advance
            future = wanted & read & (day > latest_day())
            self.findings.add("future_dates", self.names, rows.series[future], day[future])
            if self.dates.last is not None:
                later = wanted & read & ~future & (day > self.dates.last)
                self.findings.add("after_night", self.names, rows.series[later], day[later])
        if self.dates.last is not None:  # a register's reading at the next midnight ends the last day
            step = self.timing.step
            grace = is_register[rows.series] * (clock_tolerance(step) + 1) if is_register.any() and step < DAY else 0
            wanted &= (local - grace) // DAY <= self.dates.last
        nonexistent = instant == NO_STAMP
        if self.source.section == "load" and nonexistent.any():
            faulty = np.flatnonzero(nonexistent & wanted & (np.nan_to_num(rows.value) != 0))
            for row in faulty[np.argsort(rows.stamp[faulty], kind="stable")]:
                self._report(rows.series[row], self._no_such_time(placed, row))
        return placed.where(wanted & ~nonexistent)

    def _deduplicated(self, placed: LocalisedRows) -> LocalisedRows:
        kept, conflicts, repeats = deduplicate(placed.rows, placed.instant)
        if len(repeats) and self.timing.step < DAY and self.timing.zone is None and not self.timing.in_utc:
            doubled = could_be_clock_change(placed.local, _AUTUMN) & (placed.rows.offsets == NO_OFFSET)
            if self.source.section == "load":
                self._report_repeated_hours(placed, repeats, doubled)
            else:  # for a mean, either reading of the repeated hour will do
                others = np.flatnonzero(~doubled)
                conflicts = others[deduplicate(placed.rows[others], placed.instant[others]).conflicts]
        for first, second in conflicts:
            self._report(placed.rows.series[first], self._conflict(placed, first, second))
        self.findings.repeats += len(repeats)
        self.findings.by_revision |= placed.rows.revision is not None
        return placed.take(kept)

    def _summed(self, placed: LocalisedRows) -> Rows:
        slots = slotted(placed, self.timing)
        days, (values, partial, covered) = slots.days, aggregation.sums(slots, self.timing)
        steps = set(np.unique(days.step[covered > 0]).tolist())
        if self.timing.readings is None and steps - {HOUR}:
            raise unknown_readings(self.findings.source_name, min(steps - {HOUR}), self.source)
        self.findings.steps |= steps
        self.findings.has_other_steps |= slots.has_other_steps
        self.findings.add_incomplete(self.names, days.series, days.midnight // DAY, partial, covered)
        if self.timing.zone is None:
            short = np.isclose(covered, 1 - HOUR / DAY) & could_be_clock_change(days.midnight, _SPRING)
            self.findings.add("short_days", self.names, days.series[short], days.midnight[short] // DAY)
        mark = None
        if slots.rows.mark is not None:
            mark = np.zeros(len(values), np.int64)
            np.maximum.at(mark, slots.day, slots.rows.mark)
        return Rows(days.series, days.midnight, values, mark=mark)

    def _averaged(self, placed: LocalisedRows) -> Rows:
        midnight = placed.local // DAY * DAY
        starts = run_starts(sort_key(placed.rows.series, midnight))
        series, of_weather = placed.rows.series[starts], self.source.section == "temperature"
        values, partial, covered = aggregation.means(placed, starts, self.timing, of_weather=of_weather)
        self.findings.add_incomplete(self.names, series, midnight[starts] // DAY, partial, covered)
        return Rows(series, midnight[starts], values)

    def _within_span(self, placed: LocalisedRows) -> LocalisedRows:
        starts = run_starts(placed.rows.series)
        first, last = placed.local[starts], placed.local[run_ends(starts, len(placed.rows))]
        too_long = np.flatnonzero(last - first > MAX_SPAN_YEARS * 365.25 * DAY)
        for n in too_long:
            self._report(
                placed.rows.series[starts[n]],
                f"runs from {day_text(first[n])} to {day_text(last[n])}, and the limit is {MAX_SPAN_YEARS} years. "
                "Correct the dates that are mistyped, or drop the oldest rows.",
            )
        return placed.where(~np.isin(placed.rows.series, placed.rows.series[starts[too_long]]))

    def _report(self, series: np.integer, fault: str) -> None:
        name = self.names[int(series)]
        subject = f"series {quoted(name)}" if name else "the table"
        self.findings.problems.setdefault(name, f"{self.findings.source_name}: {subject} {fault}")

    def _report_repeated_hours(self, placed: LocalisedRows, repeats: Integers, doubled: Mask) -> None:
        """Report days on which only the hour of the autumn clock change repeats: it is two hours, not a copy."""
        day = sort_key(placed.rows.series[repeats], placed.local[repeats] // DAY * DAY)
        for row in repeats[doubled[repeats] & ~np.isin(day, day[~doubled[repeats]])]:
            self._report(
                placed.rows.series[row],
                f"has two readings for {stamp_text(placed.rows.stamp[row])}, as when the clocks go back. Name their "
                f"zone with {self.source.option('timezone', 'ZONE')}.",
            )

    def _no_such_time(self, placed: LocalisedRows, row: int) -> str:
        rows, zone = placed.rows, self.source.option("timezone", "ZONE")
        if rows.period is not None and rows.period[row] >= 0:
            return (
                f"has a reading in period {rows.period[row]} of {day_text(placed.local[row])}, a day without such a "
                f"period. If the clocks change, name their zone with {zone}, and if they do not, name UTC."
            )
        return (
            f"has a reading at {stamp_text(rows.stamp[row])}, a time that the clocks of {self.timing.zone} skipped. "
            f"Name another zone with {zone}, or UTC if the stamps ignore summer time."
        )

    def _conflict(self, placed: LocalisedRows, first: int, second: int) -> str:
        rows, option = placed.rows, self.source.option
        when = day_text(placed.local[first]) if self.timing.step >= DAY else stamp_text(rows.stamp[first])
        fact = f"has conflicting duplicates for {when}: {rows.value[first]:.15g} and {rows.value[second]:.15g}"
        if rows.revision is not None:
            return f"{fact}, of the same revision. Delete one."
        advice = f"Delete one, or name the column that tells the later with {option('revision_column', 'NAME')}."
        if self.unused_columns:
            advice += (
                f" If {'one of ' * (len(self.unused_columns) > 1)}{listed(self.unused_columns)} "
                "tells series or times apart, name it with "
                f"{option('id_column', 'NAME')} or {option('time_column', 'NAME')}."
            )
        return f"{fact}. {advice}"


def _with_covered_days(days: Rows) -> Rows:
    """Add a row without a value for each day that a total covers before its own."""
    if not days.spans.any():
        return days
    counts = np.maximum(days.spans // DAY - 1, 0)
    earlier = days.stamp.repeat(counts) - (counting(counts) + 1) * DAY
    joined = Rows.joined([days, Rows(days.series.repeat(counts), earlier, np.full(len(earlier), np.nan))])
    return joined[np.unique(sort_key(joined.series, joined.stamp), return_index=True)[1]]
