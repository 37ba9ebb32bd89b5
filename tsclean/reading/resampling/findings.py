"""What resampling finds in a source's rows, collected over any number of series, as notes, warnings and notices."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.formatting import counted, listed, quoted
from tsclean.reading.parsing.dates import DAY, MINUTE, as_date, day_text
from tsclean.reading.remarks import Notice, NoticeKind, Remarks
from tsclean.reading.resampling.long_reads import long_gap
from tsclean.reading.resampling.timezones import LocalisedRows, Timing
from tsclean.reading.rows import run_ends, run_starts, sort_key, split_key
from tsclean.sources import DatedSource

Topic = Literal[
    "stray_dates", "future_dates", "after_night", "register_restart", "long_reads", "short_days", "incomplete"
]  # fmt: skip

_MIN_COVERED_SHARE = 0.5
"""Cleaning estimates the intervals that a day lacks. A day that lacks most of them is worth a warning."""


class DayCount(NamedTuple):
    days: int
    first: int
    last: int

    @classmethod
    def of(cls, days: Collection[int]) -> "DayCount":
        return cls(len(days), min(days), max(days))


class LatestReading(NamedTuple):
    """The instants of a series' first and last reading, and of the one before the last if there is one."""

    first: int
    last: int
    previous: int | None
    has_long_gap: bool


@dataclass
class RowFindings:
    source: DatedSource
    source_name: str
    has_intervals: bool
    problems: dict[str, str] = field(default_factory=dict)
    """The first error of each series that cannot be read."""
    repeats: int = 0
    by_revision: bool = False
    steps: set[int] = field(default_factory=set)
    has_other_steps: bool = False
    has_usable_day: bool = False
    """Whether shorter readings cover enough of some day for cleaning to estimate the rest."""
    days: dict[Topic, dict[str, DayCount]] = field(default_factory=dict)
    latest: dict[str, LatestReading] = field(default_factory=dict)

    def add(self, topic: Topic, names: Sequence[str], series: Integers, days: Integers) -> None:
        if not len(series):
            return
        own, midnight = split_key(np.unique(sort_key(series, days * DAY)))
        starts = run_starts(own)
        for start, end in zip(starts.tolist(), run_ends(starts, len(own)).tolist(), strict=True):
            count = DayCount(end - start + 1, int(midnight[start]) // DAY, int(midnight[end]) // DAY)
            found = self.days.setdefault(topic, {})
            if (known := found.get(names[own[start]], count)) != count:
                count = DayCount(known.days + count.days, min(known.first, count.first), max(known.last, count.last))
            found[names[own[start]]] = count

    def add_incomplete(
        self, names: Sequence[str], series: Integers, days: Integers, partial: Mask, covered: Floats
    ) -> None:
        if self.has_intervals and self.source.section == "load":
            self.has_usable_day |= bool((covered > _MIN_COVERED_SHARE).any())
            partial = partial & (covered <= _MIN_COVERED_SHARE)
        self.add("incomplete", names, series[partial], days[partial])

    def add_latest_readings(self, names: Sequence[str], placed: LocalisedRows, timing: Timing) -> None:
        read = ~np.isnan(placed.rows.value)
        series, instant = placed.rows.series[read], placed.instant[read]
        starts = run_starts(series)
        ends = run_ends(starts, len(series))
        gapped = set(series[1:][(np.diff(instant) >= long_gap(timing.step)) & (np.diff(series) == 0)].tolist())
        columns = (series[starts], instant[starts], instant[ends], instant[ends - 1], ends > starts)
        for code, first, last, previous, several in zip(*(each.tolist() for each in columns), strict=True):
            self.latest[names[code]] = LatestReading(first, last, previous if several else None, code in gapped)

    def update(self, other: "RowFindings") -> None:
        """Take in the findings about other series."""
        self.problems |= other.problems
        self.latest |= other.latest
        self.steps |= other.steps
        self.has_other_steps |= other.has_other_steps
        self.has_usable_day |= other.has_usable_day
        for topic, found in other.days.items():
            self.days.setdefault(topic, {}).update(found)

    def notes(self) -> list[str]:
        rule = ", keeping the latest revision" if self.by_revision else ""
        return [f"dropped {counted(self.repeats, 'repeated row')}{rule}"] if self.repeats else []

    def warnings(self) -> list[str]:
        """Rows after the night are no warning: they are usual in a run for an earlier date."""
        remarks = Remarks()
        if len(self.steps) > 1:
            minutes = " and ".join(str(step // MINUTE) for step in sorted(self.steps))
            remarks.warn(f"{self.source_name} has days of readings {minutes} minutes apart. Both count as whole.")
        for topic in get_args(Topic):
            if topic in self.days and topic != "after_night":
                remarks.warn(self._message(topic))
        return remarks.warnings

    def notices(self) -> list[Notice]:
        notices = []
        for kind in get_args(NoticeKind):
            if found := self.days.get(kind):
                first, last = min(each.first for each in found.values()), max(each.last for each in found.values())
                dates = (as_date(first), as_date(last))
                notices.append(Notice(kind, self.source.section, self._message(kind), tuple(sorted(found)), dates))
        if names := tuple(sorted(self.problems)):
            notices.append(Notice("unreadable_series", self.source.section, self.problems[names[0]], names))
        return notices

    def _message(self, topic: Topic) -> str:
        found = self.days[topic]
        name, count = min(found), sum(each.days for each in found.values())
        example = day_text(found[name].first * DAY) + (f" of {quoted(name)}" if name else "")
        days = f"{counted(count, 'day')}, such as {example}"
        incomplete = f"no value for {counted(count, 'incomplete day')}, such as {example}."
        if self.has_intervals and self.source.section == "load":
            incomplete = f"half of the readings or more are missing on {days}."
        messages = {
            "stray_dates": f"set aside the readings of {days}, as far outside their series. Correct or delete them.",
            "future_dates": f"readings are dated in the future on {days}. Check the dates.",
            "after_night": f"readings are dated after the night on {days}. They wait for their night.",
            "register_restart": f"a register was reset or exchanged on {days}. The use across that is estimated.",
            "long_reads": f"{listed(sorted(found), 4)} has {counted(count, 'read')} far from the next, such as the one "
            f"up to {example}. Each is taken as the total of the days between, and shared out.",
            "short_days": f"an hour is missing on {days}. If the clocks changed, name their zone with "
            f"{self.source.option('timezone', 'ZONE')}.",
            "incomplete": incomplete,
        }
        return f"{self.source_name}: {messages[topic]}"
