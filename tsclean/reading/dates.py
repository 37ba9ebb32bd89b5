"""Dates and times as people write them. The order of day and month is decided for a whole column, never row by row.

A stamp is a count of seconds since 1970 on the clock that it was written by, with that clock's UTC offset if known.
"""

import re
import unicodedata
from collections.abc import Collection
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsclean.errors import InputError
from tsclean.reading.names import words
from tsclean.reading.raw import RawTable, as_text, distinct, plain
from tsclean.reading.remarks import Remarks, quoted
from tsclean.sources import Source

Order = Literal["day-first", "month-first", "year-first"]
Integers = NDArray[np.int64]

MINUTE, HOUR, DAY = 60, 3600, 86_400
NO_STAMP = NO_OFFSET = -(2**62)

_ORDERS: tuple[Order, ...] = ("day-first", "month-first", "year-first")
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
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "de", "年", "月", "日"}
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
    """What the spelling shows: `00:00 - 01:00` gives a start, and `24:00` an end."""


def day_text(seconds: int | np.integer) -> str:
    return str(np.datetime64(int(seconds) // DAY, "D"))


def stamp_text(seconds: int | np.integer) -> str:
    return str(np.datetime64(int(seconds) // MINUTE, "m")).replace("T", " ").removesuffix(" 00:00")


def is_dated(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return is_dated(kind.value_type)
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def looks_like_date(text: str) -> bool:
    """Whether the text is a date in some order. Bare numbers are not: only a column's name can tell."""
    day = re.match(_PARTS, unicodedata.normalize("NFKC", text[:100]).strip().lower(), re.DOTALL)
    return bool(day and not _is_bare_number(day["day"]) and any(_day(day["day"], order) for order in _ORDERS))


def parse_stamps(column: pa.Array, order: Order) -> Stamps:
    if is_dated(column.type):
        return _typed_stamps(plain(column))
    texts, rows = distinct(column)
    days, clocks, has_end = _split(pa.array(texts, pa.string()))
    day_texts, day_rows = distinct(days)
    midnight, is_utc = np.array([_day(text, order) or (NO_STAMP, False) for text in day_texts]).T[:, day_rows]
    times = parse_times(clocks, blank=0)
    seconds = np.where((midnight == NO_STAMP) | (times.seconds == NO_STAMP), NO_STAMP, midnight + times.seconds)
    offsets = np.where(is_utc, 0, NO_OFFSET if times.offsets is None else times.offsets)
    side = "start" if has_end else times.side
    return Stamps(seconds[rows], offsets[rows] if (offsets != NO_OFFSET).any() else None, side)


def parse_times(column: pa.Array, blank: int = NO_STAMP) -> Stamps:
    """Times of day, as seconds since midnight."""
    texts, rows = distinct(column)
    parsed = [_clock(text) if text.strip() else (blank, NO_OFFSET) for text in texts]
    seconds, offsets = np.array(parsed, dtype=np.int64).T
    side: Literal["end"] | None = "end" if (seconds == DAY).any() and not (seconds[:-1] == 0).all() else None
    return Stamps(seconds[rows], offsets[rows] if (offsets != NO_OFFSET).any() else None, side)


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


def _split(cells: pa.Array) -> tuple[pa.Array, pa.Array, bool]:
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
def _day(text: str, order: Order) -> tuple[int, bool] | None:
    """The stamp, and whether it is in UTC."""
    if _is_bare_number(text):
        return _numbered_day(text)
    if not re.fullmatch(r"[\w\s.,/'-]{5,60}", text):
        return None
    parts = [part for word in words(text) for part in re.findall(r"\d+|\D+", word) if part not in _FILLERS]
    if len(parts) == 4 and not (parts[0].isdecimal() and parts[3].isdecimal()):  # the weekday
        parts = parts[:3] if parts[0].isdecimal() else parts[1:]
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) != 3 or len(months) > 1 or len(months) + len(numbers) != 3:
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
        midnight, (seconds, _) = (
            _calendar_day(digits[:4], int(digits[4:6]), int(digits[6:8])),
            _clock(digits[8:] or "0"),
        )
        return (midnight[0] + seconds, False) if midnight and seconds != NO_STAMP else None
    number = float(text)
    if _EXCEL_SERIALS[0] <= number < _EXCEL_SERIALS[1]:
        return round((number - _EXCEL_EPOCH) * DAY / MINUTE) * MINUTE, False
    return next(((int(number // unit), True) for unit in (1, 1e3, 1e6, 1e9) if 3e8 <= number / unit < 4.2e9), None)


def date_order(table: RawTable, column: str, source: Source, remarks: Remarks, usual: Order | None = None) -> Order:
    """The order in which the column's dates can be read. `usual` is that of another column, and breaks a tie."""
    if is_dated(table.schema.field(column).type):
        return source.date_order or usual or "day-first"
    days: set[str] = set()
    for batch in table.batches([column]):
        days.update(_split(batch.column(column).unique())[0].unique().drop_null().to_pylist())
    readings = {order: {text: day[0] for text in sorted(days) if (day := _day(text, order))} for order in _ORDERS}
    differing = [text for text in sorted(days) if len({each.get(text) for each in readings.values()}) > 1]
    if not differing:
        return source.date_order or usual or "day-first"
    _refuse_half_converted(table, column, readings)
    orders = [source.date_order] if source.date_order else _possible_orders(readings)
    if len(orders) > 1 and usual in orders:
        orders = [usual]
    if len(orders) > 1:
        example = next(text for text in differing if len({readings[order].get(text) for order in orders}) > 1)
        raise InputError(
            f"{table.name}: the date {quoted(example)} in {quoted(column)} can be read {' or '.join(orders)}, and no "
            f"other date tells. Settle it with {source.option('date_order', '|'.join(orders))}."
        )
    remarks.note(f"{orders[0]} dates")
    return orders[0]


def _possible_orders(readings: dict[Order, dict[str, int]]) -> list[Order]:
    most = max(map(len, readings.values()))
    orders = [order for order in _ORDERS if len(readings[order]) == most]
    # 24/01/05 is valid from either end, but only from one end do such dates lie close together.
    spans = {order: _span(readings[order].values()) for order in orders}
    if "year-first" in orders and len(orders) > 1:
        others = min(spans[order] for order in orders[:-1])
        orders = (
            orders[-1:]
            if 2 * spans["year-first"] < others
            else orders[:-1]
            if 2 * others < spans["year-first"]
            else orders
        )
    if "day-first" in orders and "month-first" in orders and all("." in text for text in readings["day-first"]):
        orders.remove("month-first")  # no country writes the month first with dots
    return [order for n, order in enumerate(orders) if all(readings[order] != readings[other] for other in orders[:n])]


def _span(stamps: Collection[int]) -> int:
    return max(stamps, default=0) - min(stamps, default=0)


def _refuse_half_converted(table: RawTable, column: str, readings: dict[Order, dict[str, int]]) -> None:
    """A spreadsheet of the other convention turns 01/02 into a date the wrong way round, and leaves 13/02 as text."""
    day_first, month_first = readings["day-first"], readings["month-first"]
    converted = [text for text in day_first if re.fullmatch(r"\d{4}-\d\d-\d\d", text)]
    left = (day_first.keys() | month_first.keys()) - set(converted)
    if len(converted) < 3 or not left or left & day_first.keys() & month_first.keys():
        return
    if all(int(text[-2:]) <= 12 for text in converted) and len({text[5:7] for text in converted}) > 2:
        raise InputError(
            f"{table.name}: {quoted(column)} mixes dates such as {quoted(converted[1])} with text such as "
            f"{quoted(min(left))}. A spreadsheet has probably swapped day and month in the former. Export it again."
        )
