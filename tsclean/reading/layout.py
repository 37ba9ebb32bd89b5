"""Which columns give the date, the series and the readings. Where several could, the user is asked."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsclean.errors import InputError
from tsclean.reading import names
from tsclean.reading.columns import Columns
from tsclean.reading.dates import DAY, NO_STAMP, looks_like_date, parse_stamps
from tsclean.reading.quantities import quantity_columns
from tsclean.reading.remarks import listed
from tsclean.sources import DatedSource

Across = Literal["series", "times", "dates", "regressors", "extremes"]
_TIME_HEADER = re.compile(r"(?i)(?:h|he|hh|hr|hour|hour ending|sp|p|period|interval)?[ _]?(\d\d?\d?|\d\d?:\d\d.*)")
_INTERVALS_IN_A_DAY = {24, 25, 48, 50, 96, 100, 288}
DETECT_POINTER = "For weekly, monthly or undated data, use `tsclean detect`."


@dataclass(frozen=True)
class Layout:
    date: tuple[str, ...]
    """One column, or year, month and day, or none when the dates head the columns."""
    time: str | None
    series: str | None
    revision: str | None
    values: tuple[str, ...]
    across: Across
    """What tells the columns of `values` apart."""
    side: Literal["start", "end"] | None
    """The end of the interval that the headers say the stamps give."""
    unused: tuple[str, ...]

    @property
    def keys(self) -> list[str]:
        return [name for name in (*self.date, self.time, self.series, self.revision) if name is not None]

    def describe(self, quantity: str) -> str:
        parts = [f"{quantity} from {listed(self.values, 4)}"]
        if len(self.values) > 1 and self.across != "regressors":
            parts[0] += " (their mean)" if self.across == "extremes" else f" ({self.across} across)"
        named = {"dates": self.date, "times": [self.time], "series": [self.series], "revisions": [self.revision]}
        parts += [f"{role} from {listed(columns)}" for role, columns in named.items() if any(columns)]
        return ", ".join(parts)


def find_layout(columns: Columns, source: DatedSource) -> Layout:
    revision = columns.named(source.revision_column) if source.revision_column else None
    series = columns.named(source.id_column) if source.id_column else None
    time = columns.named(source.time_column) if source.time_column else None
    free = [name for name in columns.names if name not in (revision, series, time)]

    dated_headers = [name for name in free if looks_like_date(name)]
    date = () if len(dated_headers) > 1 and not source.date_column else _date_columns(columns, free, source)
    free = [name for name in free if name not in date]
    time = time or _time_column(columns, free, date)
    spread = _timed_headers(free) if date and time is None else [] if date else dated_headers
    free = [name for name in free if name != time and name not in spread]

    series = series or _series_column(columns, free, [*date, *filter(None, [time])], source)
    free = [name for name in free if name != series]
    across: Across = "times" if date else "dates"
    values = spread
    if not spread:
        values, across = quantity_columns(columns, free, source, has_series=series is not None)
    unused = [name for name in free if name not in values]
    stamped = [*date, *filter(None, [time])]
    return Layout(date, time, series, revision, tuple(values), across, _side(stamped), tuple(unused))


def time_in_header(name: str) -> str:
    found = _TIME_HEADER.fullmatch(name)
    return found[1] if found else ""


def _date_columns(columns: Columns, free: Sequence[str], source: DatedSource) -> tuple[str, ...]:
    if source.date_column:
        return (columns.named(source.date_column),)
    dated = _without_interval_ends(columns.holding("date", among=free))
    usual = [name for name in dated if names.key(name) in names.DATE]
    if usual:
        return (columns.one_of(_finest(columns, usual), "the date", "date_column"),)
    parts = [[name for name in free if names.key(name) in part] for part in (names.YEAR, names.MONTH, names.DAY)]
    if all(len(part) == 1 for part in parts):
        return tuple(part[0] for part in parts)
    by_name = [name for name in free if names.key(name) in names.DATE]
    numbered = [name for name in columns.holding("number", among=by_name) if _holds_stamps(columns, name)]
    misspelt = [name for name in by_name if names.key(name) not in names.CALENDAR]
    if candidates := numbered or _finest(columns, dated) or misspelt:
        return (columns.one_of(candidates, "the date", "date_column"),)
    raise InputError(
        f"{columns.table.name} has no column of dates among {listed(columns.names, 30)}. "
        f"Name it with {source.option('date_column', 'NAME')}. {DETECT_POINTER}"
    )


def _holds_stamps(columns: Columns, name: str) -> bool:
    return bool(
        (parse_stamps(columns.table.sample[name][:100].combine_chunks(), "day-first").seconds != NO_STAMP).any()
    )


def _without_interval_ends(candidates: list[str]) -> list[str]:
    """Of `from` and `to`, the first is enough."""
    ends = [name for name in candidates if _side([name]) == "end"]
    paired = any(_side([name]) == "start" for name in candidates) or len(candidates) - len(ends) == 1 < len(candidates)
    return [name for name in candidates if name not in ends] if paired else candidates


def _finest(columns: Columns, candidates: list[str]) -> list[str]:
    """A date beside a time stamp of that same day adds nothing."""
    if len(candidates) != 2:
        return candidates
    first, second = (parse_stamps(columns.table.sample[name].combine_chunks(), "day-first") for name in candidates)
    if (first.seconds // DAY != second.seconds // DAY).any():
        return candidates
    return [candidates[len(np.unique(second.seconds)) > len(np.unique(first.seconds))]]


def _side(stamped: Sequence[str]) -> Literal["start", "end"] | None:
    for name in reversed(stamped):
        if names.mentions(name, names.START_WORDS):
            return "start"
        if names.mentions(name, names.END_WORDS):
            return "end"
    return None


def _time_column(columns: Columns, free: Sequence[str], date: Sequence[str]) -> str | None:
    if not date:
        return None
    if len(date) == 1:
        stamps = parse_stamps(columns.table.sample[date[0]].combine_chunks(), "day-first").seconds
        if len(np.unique(stamps[stamps != NO_STAMP] % DAY)) > 2:
            return None
    usual = [name for name in columns.holding("clock", "number", among=free) if names.key(name) in names.TIME]
    # A time that does not tell a day's rows apart is when the meter was read, or when the peak fell.
    days = columns.count_distinct(*date)
    telling = [
        name for name in usual or columns.holding("clock", among=free) if columns.count_distinct(*date, name) > days
    ]
    candidates = _without_interval_ends(telling if usual else [name for name in telling if _is_regular(columns, name)])
    return columns.one_of(candidates, "the time of day", "time_column") if candidates else None


def _is_regular(columns: Columns, name: str) -> bool:
    return (
        not names.mentions(name, names.VARIANT_WORDS) and columns.count_distinct(name) <= max(_INTERVALS_IN_A_DAY) + 1
    )


def _timed_headers(free: Sequence[str]) -> list[str]:
    """A row a day, and a column for each hour or half hour."""
    timed = [name for name in free if time_in_header(name)]
    clocks = [name for name in timed if ":" in name]
    if len(clocks) > 1:
        return clocks
    numbers = sorted(int(time_in_header(name)) for name in timed if ":" not in name)
    counts_up = len(numbers) in _INTERVALS_IN_A_DAY and numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
    return timed if counts_up else []


def _series_column(columns: Columns, free: Sequence[str], stamped: Sequence[str], source: DatedSource) -> str | None:
    def tells_rows_apart(name: str) -> bool:
        if not stamped:
            return columns.count_distinct(name) > 1
        return columns.count_distinct(*stamped, name) >= 1.2 * columns.count_distinct(*stamped)

    usable = [name for name in columns.holding("text", "number", "blank", among=free) if not _is_aside(name)]
    usable = [
        name
        for name in usable
        if not columns.counts_rows(name) or tells_rows_apart(name) and not _has_rival(name, usable)
    ]
    usable = [name for name in usable if columns.kinds[name] != "blank" or names.key(name) == "seriesid"]
    usable = [name for name in usable if not _is_a_series(columns, name)]
    tiers = [{"seriesid"}, *([names.STATION] if source.section == "temperature" else []), names.SERIES]
    for tier in tiers:
        if found := [name for name in usable if names.key(name) in tier]:
            return columns.one_of(_most_specific(columns, found), "the name of the series", "id_column")
    coded = [name for name in usable if names.words(name)[-1:] in (("id",), ("code",), ("name",), ("no",), ("number",))]
    others = [name for name in columns.holding("text", among=usable) if names.key(name) not in names.CALENDAR]
    found = [name for name in dict.fromkeys(coded + others) if tells_rows_apart(name)]
    return columns.one_of(_most_specific(columns, found), "the name of the series", "id_column") if found else None


def _has_rival(name: str, usable: Sequence[str]) -> bool:
    return any(other != name and names.key(other) in names.SERIES | names.STATION for other in usable)


def _is_aside(name: str) -> bool:
    return names.mentions(name, names.ASIDE_WORDS) or names.key(name) in names.COUNTER - {"indexlevel0"}


def _is_a_series(columns: Columns, name: str) -> bool:
    """`Feeder [MW]` and a `meter` column of fractions hold readings, whatever else their names may mean."""
    if columns.kinds[name] != "number":
        return False
    if names.load_unit(columns.table.label(name)):
        return True
    numbers = np.nan_to_num(columns.numbers(name))
    return len(columns.holding("number")) == 1 or (
        columns.count_distinct(name) > 0.9 * len(numbers) and (numbers % 1).any()
    )


def _most_specific(columns: Columns, candidates: list[str]) -> list[str]:
    """A region that is the same in every row does not compete with the meters in it."""
    varying = [name for name in candidates if columns.count_distinct(name) > 1]
    return varying or candidates[:1]
