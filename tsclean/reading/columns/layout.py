"""Which columns give the date, the series and the readings. Where several could, the user is asked."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsclean.errors import InputError
from tsclean.formatting import listed
from tsclean.reading.columns import aliases
from tsclean.reading.columns.marks import mark_columns
from tsclean.reading.columns.profile import Columns
from tsclean.reading.columns.quantities import quantity_columns
from tsclean.reading.columns.series_columns import channel_column, series_column, tariffs_take_turns
from tsclean.reading.formats.raw_table import as_text
from tsclean.reading.parsing.dates import DAY, NO_STAMP, looks_like_date
from tsclean.sources import DatedSource, LoadSource

Across = Literal["series", "times", "dates", "regressors", "extremes", "tariffs"]
_TIME_HEADER = re.compile(r"(?i)(?:h|he|hh|hr|hour|hour ending|sp|p|period|interval)?[ _]?(\d\d?\d?|\d\d?:\d\d.*)")
_INTERVALS_IN_A_DAY, _INTERVALS_IN_A_LONG_DAY = {24, 48, 96, 288}, {25, 50, 100}
_MOST_TIMES = 1441
DETECT_HINT = "For weekly, monthly or undated data, use `tsclean detect`."


@dataclass(frozen=True)
class Layout:
    date: tuple[str, ...]
    """One column, or year, month and day, or none when the dates head the columns."""
    time: str | None
    series: str | None
    revision: str | None
    unit: str | None
    values: tuple[str, ...]
    across: Across
    """What tells the columns of `values` apart."""
    side: Literal["start", "end"] | None
    """The end of the interval that the headers say the stamps give."""
    unused: tuple[str, ...]
    marks: tuple[str | None, ...] = ()
    """The column of the source's marks for each column of values, if any has one."""
    channel: str | None = None
    """A column that completes the name of the series."""
    joins_tariffs: bool = False
    """Whether series that differ only in their tariff take turns, and are one."""
    length: str | None = None
    """The column of each reading's seconds."""

    @property
    def stamped(self) -> list[str]:
        return [*self.date, *filter(None, [self.time])]

    @property
    def keys(self) -> list[str]:
        return [
            *self.stamped,
            *filter(None, [self.series, self.channel, self.revision, self.unit, self.length, *self.marks]),
        ]

    def describe(self, quantity: str) -> str:
        parts = [f"{quantity} from {listed(self.values, 4)}"]
        if len(self.values) > 1 and self.across != "regressors":
            joined = {"extremes": "their mean", "tariffs": "their sum"}
            parts[0] += f" ({joined.get(self.across, f'{self.across} across')})"
        named = {
            "dates": self.date,
            "times": [self.time],
            "series": list(filter(None, [self.series, self.channel])),
            "revisions": [self.revision],
            "units": [self.unit],
            "marks": list(dict.fromkeys(filter(None, self.marks))),
        }
        parts += [f"{role} from {listed(columns)}" for role, columns in named.items() if any(columns)]
        return ", ".join(parts + ["tariffs joined"] * self.joins_tariffs)


def find_layout(columns: Columns, source: DatedSource) -> Layout:
    """Assign the date, time, series and value columns in turn, each from the columns not yet assigned."""
    if columns.table.is_standard:
        return _standard_layout(columns, source)
    revision, series, time = (
        columns.named(name) if name else None for name in (source.revision_column, source.id_column, source.time_column)
    )
    claimed = columns.matching(source.claimed, columns.holding("number")) if isinstance(source, LoadSource) else []
    free = _without(columns.names, [revision, series, time, *claimed])
    may_spread = source.section != "regressors" and not getattr(source, f"{source.section}_column")

    spread = [name for name in free if looks_like_date(name)] if may_spread and not source.date_column else []
    date = () if len(spread) > 1 else _date_columns(columns, free, source)
    free = _without(free, date)
    time = time or _time_column(columns, free, date)
    if date:
        spread = _timed_headers(columns, free) if may_spread and time is None else []
    free = _without(free, [time, *spread])

    stamped = [*date, *filter(None, [time])]
    series = series or series_column(columns, free, stamped, source)
    free = _without(free, [series])
    channel, joins_tariffs = None, False
    if series and stamped and isinstance(source, LoadSource) and not revision:
        channel = channel_column(columns, free, [*stamped, series])
        joins_tariffs = tariffs_take_turns(columns, channel or series, [*stamped, *[series] * bool(channel)])
        free = _without(free, [channel])
    time_is_guessed = time and not source.time_column and aliases.key(time) not in aliases.PERIOD
    if time and time_is_guessed and _is_one_a_day(columns, date, time, series):
        free, time = [*free, time], None

    across: Across = "times" if date else "dates"
    values = spread
    if not spread:
        values, across = quantity_columns(columns, free, source, has_series=series is not None)
    side = _side([*date, *filter(None, [time])])
    free = _without(free, values)
    unit = _unit_column(columns, free, values) if across != "regressors" else None
    marks = _mark_columns(columns, free, values, source)
    unused = tuple(_without(free, [unit, *marks]))
    return Layout(
        date, time, series, revision, unit, tuple(values), across, side, unused, marks, channel, joins_tariffs
    )


def _without(columns: Sequence[str], taken: Iterable[str | None]) -> list[str]:
    gone = set(taken)
    return [name for name in columns if name not in gone]


def time_in_header(name: str) -> str:
    found = _TIME_HEADER.fullmatch(name)
    return found[1] if found else ""


def _date_columns(columns: Columns, free: Sequence[str], source: DatedSource) -> tuple[str, ...]:
    if source.date_column:
        return (columns.named(source.date_column),)
    dated = _without_interval_ends(columns.holding("date", among=free))
    dated.sort(key=lambda name: "utc" in aliases.words(name))  # of several, local time is suggested first
    usual = [name for name in dated if aliases.key(name) in aliases.DATE]
    if usual:
        return (columns.one_of(_finest(columns, usual), "the date", "date_column"),)
    parts = [
        [name for name in free if aliases.key(name) in part] for part in (aliases.YEAR, aliases.MONTH, aliases.DAY)
    ]
    if all(len(part) == 1 for part in parts):
        return tuple(part[0] for part in parts)
    by_name = [name for name in free if aliases.key(name) in aliases.DATE]
    numeric = columns.holding("number", among=by_name)
    numbered = [name for name in numeric if (columns.first_stamps(name).seconds != NO_STAMP).any()]
    misspelt = [name for name in by_name if aliases.key(name) not in aliases.CALENDAR]
    if candidates := numbered or _finest(columns, dated) or misspelt:
        return (columns.one_of(candidates, "the date", "date_column"),)
    raise InputError(
        f"{columns.table.name} has no column of dates among {listed(columns.names, 30)}. "
        f"Name it with {source.option('date_column', 'NAME')}. {DETECT_HINT}"
    )


def _without_interval_ends(candidates: list[str]) -> list[str]:
    """Drop a column such as `to` if there is one such as `from`."""
    paired = any(_side([name]) == "start" for name in candidates)
    return [name for name in candidates if not (paired and _side([name]) == "end")]


def _finest(columns: Columns, candidates: list[str]) -> list[str]:
    """Of a date column and a time stamp column on the same days, keep the time stamps."""
    if len(candidates) != 2:
        return candidates
    first, second = (columns.first_stamps(name) for name in candidates)
    if (first.seconds // DAY != second.seconds // DAY).any():
        return candidates
    return [candidates[len(np.unique(second.seconds)) > len(np.unique(first.seconds))]]


def _side(stamped: Sequence[str]) -> Literal["start", "end"] | None:
    for name in reversed(stamped):
        if aliases.mentions(name, aliases.START_WORDS):
            return "start"
        if aliases.mentions(name, aliases.END_WORDS):
            return "end"
    return None


def _time_column(columns: Columns, free: Sequence[str], date: Sequence[str]) -> str | None:
    if not date:
        return None
    if len(date) == 1:
        stamps = columns.first_stamps(date[0]).seconds
        if len(np.unique(stamps[stamps != NO_STAMP] % DAY)) > 2:
            return None
    usual = [name for name in columns.holding("clock", "number", among=free) if aliases.key(name) in aliases.TIME]
    usual = [name for name in usual if columns.kinds[name] == "clock" or _could_be_times(columns, name)]
    others = [
        name for name in columns.holding("clock", among=free) if not aliases.mentions(name, aliases.VARIANT_WORDS)
    ]
    if periods := [name for name in usual if aliases.key(name) in aliases.PERIOD]:
        return columns.one_of(periods, "the time of day", "time_column")
    days = columns.count_distinct(*date)
    candidates = _without_interval_ends(
        [name for name in usual or others if columns.count_distinct(*date, name) > days]
    )
    return columns.one_of(candidates, "the time of day", "time_column") if candidates else None


def _could_be_times(columns: Columns, name: str) -> bool:
    """Period numbers and times such as 2330 or 23.30 take few values. The load of a zone called SP does not."""
    return columns.count_distinct(name) <= _MOST_TIMES and np.nan_to_num(columns.numbers(name)).max() <= 2400


def _is_one_a_day(columns: Columns, date: Sequence[str], time: str, series: str | None) -> bool:
    """Whether each series has one time per date, such as when the meter was read, so that the data is daily."""
    keys = [*date, *filter(None, [series])]
    return columns.count_distinct(*keys, time) == columns.count_distinct(*keys)


def _timed_headers(columns: Columns, free: Sequence[str]) -> list[str]:
    """The columns that each hold one hour or half hour, in a table with a row per day."""
    timed = [name for name in free if time_in_header(name)]
    clocks = [name for name in timed if ":" in name]
    if len(clocks) > 1:
        return clocks
    numbered = sorted((int(time_in_header(name)), name) for name in timed if ":" not in name)
    count = len(numbered)
    if not count or numbered[0][0] > 1 or numbered[-1][0] - numbered[0][0] != count - 1:
        return []
    # A 50th column that is mostly empty is a period of the 25-hour day. One that is filled is a 50th meter.
    spare = count in _INTERVALS_IN_A_LONG_DAY and np.mean(np.nan_to_num(columns.numbers(numbered[-1][1])) == 0) > 0.5
    return [name for _, name in numbered] if spare or count in _INTERVALS_IN_A_DAY else []


def _unit_column(columns: Columns, free: Sequence[str], values: Sequence[str]) -> str | None:
    """Of several, the first to the right of the values."""
    first = columns.names.index(values[0])
    for name in sorted(columns.holding("text", among=free), key=lambda name: columns.names.index(name) < first):
        if aliases.key(name) in aliases.UNIT:
            written = [f"[{text}]" for text in as_text(columns.table.sample[name]).unique().drop_null().to_pylist()]
            if any(aliases.load_unit(unit) or aliases.temperature_unit(unit) for unit in written):
                return name
    return None


def _mark_columns(
    columns: Columns, free: Sequence[str], values: Sequence[str], source: DatedSource
) -> tuple[str | None, ...]:
    if not isinstance(source, LoadSource) or (source.mark_column or "").casefold() == "none":
        return ()
    if source.mark_column:
        return (columns.named(source.mark_column),) * len(values)
    return mark_columns(columns, free, values)


def _standard_layout(columns: Columns, source: DatedSource) -> Layout:
    """That of a format which says itself what each of its fields is."""
    series, start, length, value, unit, mark, *revision = columns.names
    if source.section != "load":
        raise InputError(f"{columns.table.name} holds a meter's readings, and no {source.section}.")
    marks = _mark_columns(columns, [mark], [value], source)
    return Layout(
        (start,), None, series, next(iter(revision), None), unit, (value,), "series", "start", (), marks, length=length
    )
