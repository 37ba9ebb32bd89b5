"""Read the values that a reviewer pasted or uploaded for a range of days. What could be read two ways is refused."""

import re
from datetime import date
from math import isfinite

from tsclean.errors import InputError
from tsclean.formatting import counted, quoted

_DATED = re.compile(r'"?(\d{4}-\d\d-\d\d)(?:[T ]00:00(?::00)?)?"?(?:\s*[,;\t]|\s+|$)(.*)')
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+", re.ASCII)
_HEADING = re.compile(r"(?!nan$|inf$|n/?a$|null$|none$)[^\W\d][^\d]*", re.IGNORECASE)
_FORM = "Give a value on each line, or a date as YYYY-MM-DD and a value."


def read_values(text: str, first: date, last: date | None = None) -> dict[date, float]:
    """Values without dates are for the days from `first` on, and a blank one skips its day. A heading is ignored."""
    lines = list(enumerate(text.removeprefix("\ufeff").rstrip().splitlines(), start=1))
    if lines and _HEADING.fullmatch(lines[0][1].strip().replace('"', "")):
        del lines[0]
    dated = any(_DATED.fullmatch(line.strip()) for _, line in lines)
    if not dated and last is not None and lines and len(lines) != (last - first).days + 1:
        days = counted((last - first).days + 1, "day")
        raise InputError(f"From {first} to {last} is {days}, but the text has {counted(len(lines), 'line')} of values.")
    cells: dict[date, tuple[int, str]] = {}
    for offset, (number, line) in enumerate(lines):
        if dated and not line.strip():
            continue
        day, cell = _dated(number, line) if dated else (_day_after(first, offset), line)
        if day < first or (last is not None and day > last):
            end = "on" if last is None else f"to {last}"
            raise InputError(f"Line {number}: {day} is outside the days being decided, from {first} {end}.")
        if day in cells:
            raise InputError(f"Line {number}: {day} is also on line {cells[day][0]}. Give each day once.")
        cells[day] = number, cell.strip().strip('"').replace("−", "-")
    values = _numbers({day: cell for day, cell in cells.items() if cell[1]})
    if not values:
        raise InputError(f"There are no values. {_FORM}")
    return dict(sorted(values.items()))


def _day_after(first: date, days: int) -> date:
    return date.fromordinal(min(first.toordinal() + days, date.max.toordinal()))


def _dated(number: int, line: str) -> tuple[date, str]:
    match = _DATED.fullmatch(line.strip())
    try:
        day = date.fromisoformat(match[1] if match else "")
    except ValueError:
        raise InputError(f"Line {number}: {quoted(line)} does not start with a date. {_FORM}") from None
    assert match is not None
    if line[: line.find(match[2])].rstrip().endswith(",") and "," in match[2] and '"' not in match[2]:
        raise InputError(f"Line {number}: {quoted(line)} has more than a date and a value. {_FORM}")
    return day, match[2]


def _numbers(cells: dict[date, tuple[int, str]]) -> dict[date, float]:
    """All cells share one decimal mark, so any that shows it settles those like 1,250."""
    as_point = {day: _with_point(cell) for day, (_, cell) in cells.items()}
    as_comma = {day: _with_comma(cell) for day, (_, cell) in cells.items()}
    for day, (number, cell) in cells.items():
        if as_point[day] is None and as_comma[day] is None:
            raise InputError(f"Line {number}: {quoted(cell)} is not a finite number. {_FORM}")
    readings = [
        {day: value for day, value in reading.items() if value is not None}
        for reading in (as_point, as_comma)
        if None not in reading.values()
    ]
    unclear = [(number, cell) for number, cell in cells.values() if "," in cell]
    if not readings or (len(readings) == 2 and unclear):
        number, cell = unclear[0] if unclear else next(iter(cells.values()))
        raise InputError(
            f"Line {number}: the comma in {quoted(cell)} may mark decimals or thousands. "
            "Write the values with a decimal point and no commas."
        )
    return readings[0]


def _with_point(cell: str) -> float | None:
    if not (_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell)):
        return None
    value = float(cell.replace(",", ""))
    return value if isfinite(value) else None


def _with_comma(cell: str) -> float | None:
    if _DECIMAL_COMMA.fullmatch(cell):
        return _with_point(cell.replace(".", "").replace(",", "."))
    return None if "." in cell or "," in cell else _with_point(cell)
