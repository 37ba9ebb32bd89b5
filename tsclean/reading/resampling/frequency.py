"""How long a source's readings are and what their stamps mean, decided once for the whole source."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from tsclean.arrays import Integers
from tsclean.errors import InputError
from tsclean.reading.columns import aliases
from tsclean.reading.columns.layout import DETECT_HINT, Layout
from tsclean.reading.formats.raw_table import RawTable
from tsclean.reading.parsing.dates import DAY, HOUR, MINUTE, NO_OFFSET, stamp_text
from tsclean.reading.remarks import AmbiguityError, Remarks
from tsclean.reading.resampling.strays import stray_days
from tsclean.reading.resampling.timezones import Side, Timing, to_local
from tsclean.reading.rows import Rows
from tsclean.sources import DatedSource, LoadSource

_NEARLY_A_MINUTE, _NEARLY_A_DAY = 45, 18 * HOUR
_PERIOD_MINUTES = ((25, 60), (50, 30), (100, 15), (150, 10), (300, 5))
"""The most periods in a day, the long one included, and their length."""


@dataclass
class TimingEvidence:
    """The gaps, offsets, periods and headers of a source, collected batch by batch to decide its `Timing`."""

    gaps: Counter[int] = field(default_factory=Counter)
    filled_gaps: Counter[int] = field(default_factory=Counter)
    """The gaps between the rows that have a number."""
    stamps: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    offsets: set[int] = field(default_factory=set)
    periods: Counter[int] = field(default_factory=Counter)
    sides: set[Side] = field(default_factory=set)
    zones: set[str] = field(default_factory=set)
    in_utc: bool = False
    has_hour_24: bool = False
    readings: set[Literal["power", "energy"] | None] = field(default_factory=set)
    _unmerged: list[Integers] = field(default_factory=list)

    @property
    def usual_gap(self) -> int:
        return max(sorted(self.gaps), key=self.gaps.__getitem__, default=DAY)

    def add_table(self, table: RawTable, layout: Layout, shown: set[Side], labels: set[str]) -> None:
        """Record the headers' zone, unit and interval side. `shown` holds the sides that the cells state."""
        self.sides |= shown or ({layout.side} if layout.side else set())
        self.has_hour_24 |= "end" in shown
        self.readings.update(map(aliases.readings_kind, labels))
        for name in layout.stamped:
            kind = table.schema.field(name).type
            if pa.types.is_timestamp(kind) and kind.tz and "/" in kind.tz and "UTC" not in kind.tz:
                self.zones.add(kind.tz)
            elif stated := re.search(r"(?i)(?<![a-z])(utc|cet|eet)(?![a-z]| ?[+-] ?\d)", table.label(name)):
                self.in_utc |= stated[1].upper() == "UTC"
                self.zones |= {stated[1].upper()} - {"UTC"}

    def add_rows(self, rows: Rows) -> None:
        """Record rows that are sorted by series and stamp."""
        gaps, filled = _gaps(rows), ~np.isnan(rows.value)
        self.gaps.update(gaps)
        self.filled_gaps.update(gaps if filled.all() or min(gaps, default=DAY) >= DAY else _gaps(rows[filled]))
        self._unmerged.append(pd.unique(rows.stamp))
        if sum(map(len, self._unmerged)) > len(self.stamps):  # merging at each doubling keeps the cost linear
            self.merge()
        self.offsets.update([NO_OFFSET] if rows.offset is None else pd.unique(rows.offset).tolist())
        if rows.period is not None:
            self.periods.update(_counts(rows.period[rows.period >= 0]))

    def rough_times(self, rows: Rows) -> Integers:
        """Times that put a series' rows in order before the source's timing is known."""
        period = DAY // max(self.periods, default=1) if rows.period is not None and any(self.periods) else 0
        return rows.stamp - np.where(rows.offsets == NO_OFFSET, 0, rows.offsets) + rows.periods * period

    def merge(self) -> Integers:
        self.stamps, self._unmerged = np.sort(pd.unique(np.concatenate([self.stamps, *self._unmerged]))), []
        return self.stamps


def _gaps(rows: Rows) -> dict[int, int]:
    gaps = np.diff(rows.stamp)[np.diff(rows.series) == 0] if rows.length is None else rows.length
    gaps = gaps[gaps > 0]
    unit = np.where(gaps < _NEARLY_A_MINUTE, 1, np.where(gaps < _NEARLY_A_DAY, MINUTE, DAY))
    return _counts((gaps + unit // 2) // unit * unit)


def decide_timing(
    evidence: TimingEvidence, source: DatedSource, name: str, remarks: Remarks, *, registers: bool, zoned: bool
) -> Timing:
    """`registers` says that every series is a cumulative register, and `zoned` that each has a zone of its own."""
    if not len(evidence.merge()):
        return Timing(DAY)
    zone = source.timezone or (min(evidence.zones) if len(evidence.zones) == 1 else None)
    if evidence.usual_gap < MINUTE:
        raise InputError(f"{name}: the readings are less than a minute apart. Sum or average them to minutes first.")
    step = _step(evidence, source)
    if step >= DAY:
        return replace(_daily(evidence, source, zone, name, remarks), side_is_stated=source.stamps is not None)
    if evidence.periods:
        timing = Timing(
            step, zone, "start", 1 if source.stamps == "end" else min(1, *evidence.periods), evidence.in_utc
        )
    else:
        side = source.stamps or ("start" if registers else _side(evidence, step, source, name))
        timing = Timing(step, zone, side, in_utc=evidence.in_utc)
    described = "numbered periods" if evidence.periods else f"stamps that {timing.side} the interval"
    remarks.note(f"readings of {step // MINUTE} minutes, {described}" + (f", days in {zone}" if zone else ""))
    if zone is None and not zoned and (evidence.in_utc or evidence.offsets == {0}):
        option = source.option("timezone", "ZONE")
        remarks.warn(f"{name}: the stamps are in UTC, so the days are UTC days. For local days, give {option}.")
    if not isinstance(source, LoadSource):
        remarks.note("daily means")
        return timing
    readings = "energy" if registers else _readings(evidence, step, source, name, remarks)
    return replace(timing, readings=readings, step_is_stated=source.interval_minutes is not None)


def unknown_readings(name: str, step: int, source: DatedSource) -> InputError:
    return AmbiguityError(
        f"{name}: the readings are {step // MINUTE} minutes apart, and the header does not say whether each is a rate "
        f"(MW) or an amount (MWh). Settle it with {source.option('readings', 'power|energy')}.",
        "readings",
        ("energy", "power"),
    )


def _readings(
    evidence: TimingEvidence, step: int, source: LoadSource, name: str, remarks: Remarks
) -> Literal["power", "energy"] | None:
    """Whether the readings are power or energy. Hourly readings may leave it open, as both give the same total."""
    stated = next(iter(evidence.readings)) if len(evidence.readings) == 1 else None
    readings = "energy" if source.readings == "register" else source.readings or stated
    if readings is None and step != HOUR:
        raise unknown_readings(name, step, source)
    if stated not in (None, readings):
        remarks.warn(f"{name}: the header's unit is one of {stated}, but the readings were taken as {readings}.")
    remarks.note("power, summed to daily energy" if readings == "power" else "summed to days")
    return readings


def _step(evidence: TimingEvidence, source: DatedSource) -> int:
    if isinstance(source, LoadSource) and source.interval_minutes:
        return source.interval_minutes * MINUTE
    if evidence.periods:
        usual = max(period for period, count in evidence.periods.items() if 4 * count >= max(evidence.periods.values()))
        return next((minutes for most, minutes in _PERIOD_MINUTES if usual <= most), 1) * MINUTE
    # Hourly readings may stand among rows for each quarter hour, which are blank or hold another channel.
    gap, count = max(sorted(evidence.filled_gaps.items()), key=lambda each: each[1], default=(DAY, 0))
    is_sparser = evidence.usual_gap < gap <= HOUR and count > 10 * evidence.filled_gaps[evidence.usual_gap]
    return gap if is_sparser else _nearest_step(evidence.usual_gap, evidence.gaps)


def _nearest_step(gap: int, gaps: Counter[int]) -> int:
    """Among the gaps of a clock that wanders, the commonest may be a minute off the step."""
    near = [step for step in (gap - MINUTE, gap + MINUTE) if step >= 10 * MINUTE and HOUR % step == 0 and gaps[step]]
    return near[0] if near and DAY % gap else gap


def refuse_sparse(evidence: TimingEvidence, name: str) -> None:
    """Raise for weekly or monthly data. A few readings some days apart pass as a daily series with gaps."""
    days = evidence.usual_gap // DAY
    daily = sum(count for gap, count in evidence.gaps.items() if gap <= DAY)
    if days > 1 and evidence.gaps.total() > max(1 if days >= 7 else 10, 10 * daily):
        spacing = "weekly" if days == 7 else "monthly" if 28 <= days <= 31 else f"{days} days apart"
        raise InputError(f"{name}: the readings are {spacing}, and cleaning needs one for each day. {DETECT_HINT}")


def _side(evidence: TimingEvidence, step: int, source: DatedSource, name: str) -> Side:
    """Stamps that start their intervals run from 00:00 to 23:30, and those that end them from 00:30 to 00:00."""
    if len(evidence.sides) == 1:
        return min(evidence.sides)
    days, day = np.unique(evidence.stamps // DAY, return_inverse=True)
    stamps = evidence.stamps[~stray_days(days)[day]]
    first, last = ((int(stamp) + MINUTE // 2) // MINUTE * MINUTE % DAY for stamp in stamps[[0, -1]])
    like_starts, like_ends = (first == 0) + (last == DAY - step), (first == step) + (last == 0)
    # Whole UTC days, shown one hour east of it, run from 01:00 to 00:00 too.
    shifted = step in evidence.offsets
    if like_ends == 2 and like_starts < 2 and not shifted:
        return "end"
    if (like_ends <= like_starts and len(evidence.sides) < 2) or evidence.offsets == {0} or source.section != "load":
        return "start"
    raise AmbiguityError(
        f"{name}: the stamps run from {stamp_text(stamps[0])} to {stamp_text(stamps[-1])}, so they "
        f"may start or end their intervals. Settle it with {source.option('stamps', 'start|end')}.",
        "stamps",
        ("end", "start"),
    )


def _daily(evidence: TimingEvidence, source: DatedSource, zone: str | None, name: str, remarks: Remarks) -> Timing:
    """The timing of daily readings. Refuses local midnights saved in UTC, which would shift every date."""
    stamps, side = evidence.stamps, source.stamps or ("end" if evidence.has_hour_24 else "start")
    times = set(np.unique(stamps % DAY).tolist())
    if times <= {0}:
        return Timing(DAY, side=side)
    in_utc = evidence.in_utc or evidence.offsets == {0}
    if zone is not None and (evidence.offsets != {NO_OFFSET} or in_utc or not (to_local(stamps, zone) % DAY).any()):
        remarks.note(f"days in {zone}")
        return Timing(DAY, zone, side, in_utc=in_utc or evidence.offsets == {NO_OFFSET})
    on_the_hour = len(times) <= 2 and all(time % (15 * MINUTE) == 0 for time in times)
    follows_summer_time = len(times) == 2 and max(times) - min(times) in (HOUR, DAY - HOUR)
    naive = evidence.offsets == {NO_OFFSET}
    late = max(times) > 12 * HOUR or (max(times) == 12 * HOUR and follows_summer_time)
    if on_the_hour and late and (in_utc or (naive and follows_summer_time and max(times) == 23 * HOUR)):
        example = stamp_text(stamps[stamps % DAY == max(times)][0])
        raise InputError(
            f"{name}: a daily stamp such as {example} looks like the next day's local midnight, saved in UTC. "
            f"Name the zone of the days with {source.option('timezone', 'ZONE')}."
        )
    return Timing(DAY, side=side)


def _counts(values: Integers) -> dict[int, int]:
    counted = pd.Series(values).value_counts()
    return dict(zip(counted.index.tolist(), counted.tolist(), strict=True))
