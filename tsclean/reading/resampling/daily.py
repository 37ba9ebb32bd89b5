"""From rows to one value for each series and local day, with the first error of each series."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.formatting import counted, listed, quoted
from tsclean.reading.limits import MAX_SPAN_YEARS
from tsclean.reading.parsing.dates import DAY, HOUR, MINUTE, NO_OFFSET, NO_STAMP, day_text, stamp_text
from tsclean.reading.remarks import Remarks
from tsclean.reading.resampling import aggregation
from tsclean.reading.resampling.duplicates import deduplicate
from tsclean.reading.resampling.frequency import unknown_readings
from tsclean.reading.resampling.timezones import LocalisedRows, Timing, could_be_clock_change, place
from tsclean.reading.rows import Rows, run_ends, run_starts, sort_key
from tsclean.sources import DatedSource

_SPRING, _AUTUMN = (3, 4, 9, 10), (4, 10, 11)
"""The months in which clocks go forward, and back, in either hemisphere."""


@dataclass
class DailyResampler:
    """Resamples the series in `names` to days, up to `last_day`. `problems` gets the first error of each."""

    source: DatedSource
    source_name: str
    timing: Timing
    unused_columns: Sequence[str]
    names: Sequence[str]
    last_day: int | None
    problems: dict[str, str]
    _repeats: int = 0
    _by_revision: bool = False
    _incomplete: list[Rows] = field(default_factory=list)
    _steps: set[int] = field(default_factory=set)

    def days(self, rows: Rows) -> Rows:
        """Sorted rows whose stamps are midnights."""
        placed = self._deduplicated(self._in_range(place(rows, self.timing)))
        days = Rows(placed.rows.series, placed.local // DAY * DAY, placed.rows.value)
        if self.timing.step < DAY and len(days):
            starts = run_starts(sort_key(days.series, days.stamp))
            days = replace(days[starts], value=self._combined(placed, starts, days[starts]))
        self._check_spans(days)
        return days

    def remarks(self) -> Remarks:
        """The notes and warnings about all the days resampled so far."""
        remarks = Remarks()
        if self._repeats:
            rule = ", keeping the latest revision" if self._by_revision else ""
            remarks.note(f"dropped {counted(self._repeats, 'repeated row')}{rule}")
        if len(self._steps) > 1:
            minutes = " and ".join(str(step // MINUTE) for step in sorted(self._steps))
            remarks.warn(f"{self.source_name} has days of readings {minutes} minutes apart. Both count as whole.")
        if self._incomplete:
            remarks.warn(self._why_incomplete(Rows.joined(self._incomplete)))
        return remarks

    def _in_range(self, placed: LocalisedRows) -> LocalisedRows:
        """Drop the rows after `last_day`, and those at local times that do not exist."""
        rows, instant, local = placed
        wanted = np.full(len(rows), True) if self.last_day is None else local // DAY <= self.last_day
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
        self._repeats += len(repeats)
        self._by_revision |= placed.rows.revision is not None
        return LocalisedRows(placed.rows[kept], placed.instant[kept], placed.local[kept])

    def _combined(self, placed: LocalisedRows, starts: Integers, days: Rows) -> Floats:
        if self.source.section == "load":
            values, partial, steps = aggregation.sums(placed, starts, self.timing)
        else:
            of_weather = self.source.section == "temperature"
            values, partial, steps = aggregation.means(placed, starts, self.timing, of_weather=of_weather)
        if partial.any():
            self._incomplete.append(days[partial])
        if self.source.section != "load":
            return values
        self._steps.update(np.unique(steps[~np.isnan(values)]).tolist())
        if self.timing.readings is None and self._steps - {HOUR}:
            raise unknown_readings(self.source_name, min(self._steps - {HOUR}), self.source)
        return values * (steps / HOUR) if self.timing.readings == "power" else values

    def _check_spans(self, days: Rows) -> None:
        starts = run_starts(days.series)
        first, last = days.stamp[starts], days.stamp[run_ends(starts, len(days))]
        for n in np.flatnonzero(last - first > MAX_SPAN_YEARS * 365.25 * DAY):
            self._report(
                days.series[starts[n]],
                f"runs from {day_text(first[n])} to {day_text(last[n])}, and the limit is {MAX_SPAN_YEARS} years. "
                "Correct the date that is mistyped, or drop the oldest rows.",
            )

    def _report(self, series: np.integer, fault: str) -> None:
        name = self.names[int(series)]
        subject = f"series {quoted(name)}" if name else "the table"
        self.problems.setdefault(name, f"{self.source_name}: {subject} {fault}")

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
                f" If one of {listed(self.unused_columns)} tells series or times apart, name it with "
                f"{option('id_column', 'NAME')} or {option('time_column', 'NAME')}."
            )
        return f"{fact}. {advice}"

    def _why_incomplete(self, days: Rows) -> str:
        name = self.names[days.series[0]]
        text = (
            f"{self.source_name}: no value for {counted(len(days), 'incomplete day')}, such as "
            f"{day_text(days.stamp[0])}{f' of {quoted(name)}' if name else ''}."
        )
        if self.timing.zone is None and could_be_clock_change(days.stamp, _SPRING).any():
            text += f" If the clocks changed, name their zone with {self.source.option('timezone', 'ZONE')}."
        return text
