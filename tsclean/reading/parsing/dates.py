"""Parse dates and times from text and from typed columns.

A stamp is a count of seconds since 1970 on the clock that it was written by, with that clock's UTC offset if known.
"""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Integers
from tsclean.reading.columns.aliases import words
from tsclean.reading.formats.raw_table import as_text, distinct, plain

Order = Literal["day-first", "month-first", "year-first"]

MINUTE, HOUR, DAY = 60, 3600, 86_400
NO_STAMP = NO_OFFSET = -(2**62)

ORDERS: tuple[Order, ...] = ("day-first", "month-first", "year-first")
_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = 25_569
_EXCEL_SERIALS = (29_221, 73_051)
"""1980 to 2099. A smaller number could as well count days since 1970."""
_MONTH_NAMES = (
    "jan january januar janner janv janvier ene enero gen gennaio januari janeiro",
    "feb february februar fev fevr fevrier febrero febbraio februari fevereiro",
    "mar march marz mrz maerz mars marzo mrt maart marco",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei maio maj",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august aout ago agosto augustus",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember decembre dic diciembre dicembre dezembro",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()}
_IGNORED_WORDS = {"st", "nd", "rd", "th", "er", "of", "de", "年", "月", "日"}
_PARTS = (
    r"^(?P<day>.*?)(?:(?:[ ,_]+|[t:])(?P<clock>\d\d?(?::\d\d.*?| ?[ap]m))|t(?P<hour>\d\d(?:\d\d){0,2}z?)"
    r"| (?P<dotted>\d\d?\.\d\d(?:\.\d\d)?))?(?P<until> (?:[-–]|to|bis) .*\d[:./-]\d.*|/\d{4}-.*)?$"
)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)([.,]\d+)?)?)? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(z|utc|gmt)?(?:([+-])(\d\d?):?(\d\d)?)?|\(?[a-z]{3,4}\)?)(?:\[.*\])?"
)


class Stamps(NamedTuple):
    seconds: Integers
    """`NO_STAMP` where the cell is blank or is no date."""
    offsets: Integers | None = None
    """Seconds ahead of UTC, `NO_OFFSET` where the cell gives none."""
    side: Literal["start", "end"] | None = None
    """The side of the interval, if the text states it: `00:00 - 01:00` gives a start, and `24:00` an end."""


def day_text(seconds: int | np.integer) -> str:
    return str(np.datetime64(int(seconds) // DAY, "D"))


def as_date(day: int) -> date:
    """The date that is this many days after 1970, or else the nearest that Python has."""
    return date.fromordinal(min(max(day + _EPOCH, 1), date.max.toordinal()))


def day_number(day: date) -> int:
    return day.toordinal() - _EPOCH


def stamp_text(seconds: int | np.integer) -> str:
    return str(np.datetime64(int(seconds) // MINUTE, "m")).replace("T", " ").removesuffix(" 00:00")


def is_dated(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return is_dated(kind.value_type)
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def looks_like_date(text: str) -> bool:
    """Whether the text is a date in some order. Bare numbers are not: only a column's name can tell."""
    day = re.match(_PARTS, unicodedata.normalize("NFKC", text[:100]).strip().lower(), re.DOTALL)
    return bool(day and not _is_bare_number(day["day"]) and any(parse_day(day["day"], order) for order in ORDERS))


def parse_stamps(column: pa.Array, order: Order | None = None) -> Stamps:
    if is_dated(column.type):
        return _typed_stamps(plain(column))
    texts, rows = distinct(column)
    days, clocks, has_end = split_stamps(pa.array(texts, pa.string()))
    day_texts, day_rows = distinct(days)
    parsed = [parse_day(text, order or "day-first") or (NO_STAMP, False) for text in day_texts]
    midnight, is_utc = np.array(parsed)[day_rows].T
    clock_texts, clock_rows = distinct(clocks)
    times = parse_times(clock_texts, blank=0)
    clock = times.seconds[clock_rows]
    seconds = np.where((midnight == NO_STAMP) | (clock == NO_STAMP), NO_STAMP, midnight + clock)
    offsets = np.where(is_utc, 0, NO_OFFSET if times.offsets is None else times.offsets[clock_rows])
    side = "start" if has_end else times.side
    return Stamps(seconds[rows], offsets[rows] if (offsets != NO_OFFSET).any() else None, side)


def parse_times(texts: Sequence[str], blank: int = NO_STAMP) -> Stamps:
    """Times of day, as seconds since midnight."""
    parsed = [_clock(text) if text.strip() else (blank, NO_OFFSET) for text in texts]
    seconds, offsets = np.array(parsed, dtype=np.int64).T
    return Stamps(seconds, offsets if (offsets != NO_OFFSET).any() else None, "end" if DAY in seconds else None)


def _typed_stamps(column: pa.Array) -> Stamps:
    def seconds(stamps: pa.Array) -> Integers:
        per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[stamps.type.unit]
        whole: Integers = stamps.cast(pa.int64()).fill_null(0).to_numpy() // per_second
        return (
            np.where(column.is_valid().to_numpy(zero_copy_only=False), whole, NO_STAMP) if column.null_count else whole
        )

    if pa.types.is_date(column.type):
        return Stamps(seconds(column.cast(pa.timestamp("s"), safe=False)))
    if column.type.tz is None:
        return Stamps(seconds(column))
    local = seconds(pc.local_timestamp(column))
    return Stamps(local, local - seconds(column))


def split_stamps(cells: pa.Array) -> tuple[pa.Array, pa.Array, bool]:
    """The day and the time of each cell, and whether cells name the end of their interval too."""
    tidy = pc.utf8_lower(pc.utf8_trim_whitespace(pc.utf8_normalize(as_text(cells), "NFKC")))
    parts = pc.extract_regex(tidy, "(?s)" + _PARTS)
    clocks = pc.binary_join_element_wise(*(parts.field(name) for name in ("clock", "hour", "dotted")), "")
    return parts.field("day"), clocks, bool(pc.any(pc.not_equal(parts.field("until"), "")).as_py())


def _clock(text: str) -> tuple[int, int]:
    found = _CLOCK.fullmatch(text.strip().lower())
    if not found:
        return NO_STAMP, NO_OFFSET
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    if found[5]:
        hour = hour % 12 + 12 * (found[5] == "p") if hour <= 12 else 99
    seconds = hour * HOUR + minute * MINUTE + second
    offset = (int(found[8]) * HOUR + int(found[9] or 0) * MINUTE) * int(f"{found[7]}1") if found[7] else 0
    if minute > 59 or second > 60 or seconds > DAY or abs(offset) > 14 * HOUR:
        return NO_STAMP, NO_OFFSET
    return seconds, offset if found[6] or found[7] else NO_OFFSET


def _is_bare_number(text: str) -> bool:
    return re.fullmatch(r"\d+(\.\d*)?(e\+\d\d)?", text) is not None


@lru_cache(maxsize=1 << 16)
def parse_day(text: str, order: Order) -> tuple[int, bool] | None:
    """The stamp, and whether it is in UTC."""
    if _is_bare_number(text):
        return _numbered_day(text)
    if not re.fullmatch(r"[\w\s.,/'-]{5,60}", text):
        return None
    parts = [part for word in words(text) for part in re.findall(r"\d+|\D+", word) if part not in _IGNORED_WORDS]
    if len(parts) == 4 and not (parts[0].isdecimal() and parts[3].isdecimal()):  # the weekday
        parts = parts[:3] if parts[0].isdecimal() else parts[1:]
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) != 3 or len(months) > 1 or len(months) + len(numbers) != 3:
        return None
    if not months and len(numbers[1]) > 2:  # 1.010,25 is a number, and not the first of October
        return None
    if months:
        year_leads = len(numbers[0]) > 2 or (order == "year-first" and len(numbers[1]) <= 2 and parts[0].isdecimal())
        year, day = numbers if year_leads else numbers[::-1]
        return _calendar_day(year, months[0], int(day))
    if len(numbers[0]) > 2 or (order == "year-first" and len(numbers[2]) <= 2):
        return _calendar_day(numbers[0], int(numbers[1]), int(numbers[2]))
    if order == "year-first":
        return None
    first, second = int(numbers[0]), int(numbers[1])
    return _calendar_day(numbers[2], *((second, first) if order == "day-first" else (first, second)))


def _calendar_day(year: str, month: int, day: int) -> tuple[int, bool] | None:
    century = 0 if len(year) != 2 else 2000 if int(year) < 70 else 1900
    try:
        return (date(century + int(year), month, day).toordinal() - _EPOCH) * DAY, False
    except (ValueError, OverflowError):
        return None


def _numbered_day(text: str) -> tuple[int, bool] | None:
    """20240131, with hours and minutes or without; Excel's serial number; or Unix time."""
    digits = text.removesuffix(".0")
    if re.fullmatch(r"\d{8}|(19|20)\d{6}(\d\d){1,3}", digits):
        midnight = _calendar_day(digits[:4], int(digits[4:6]), int(digits[6:8]))
        seconds, _ = _clock(digits[8:] or "0")
        return (midnight[0] + seconds, False) if midnight and seconds != NO_STAMP else None
    number = float(text)
    if _EXCEL_SERIALS[0] <= number < _EXCEL_SERIALS[1]:
        return round((number - _EXCEL_EPOCH) * DAY / MINUTE) * MINUTE, False
    return next(((int(number // unit), True) for unit in (1, 1e3, 1e6, 1e9) if 3e8 <= number / unit < 4.2e9), None)
