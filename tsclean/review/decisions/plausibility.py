"""Question a decision that is more likely a slip of the hand than meant."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from tsclean.formatting import number
from tsclean.review import words
from tsclean.review.cache import Row
from tsclean.vocabulary import Choice

MAX_RATIO = 3.0
"""A value this many times too large or small is questioned. A slipped decimal point is a factor of ten."""
MAX_MARGINS = 2.0
"""Unless it is within so many 95% margins of what was expected, as in a series that swings about zero."""
MAX_DEGREES = 20.0
MAX_SPAN_DAYS = 31
"""Storms and heat waves are over within a month, and estimates drift from the truth over longer spans."""

_TYPED = (Choice.VALUE, Choice.FACTOR)
_KEPT = (Choice.KEEP_RAW, Choice.EVENT)


def doubts(days: Sequence[Row], rows: Sequence[Row], unit_of: Callable[[str], str | None]) -> list[str | None]:
    """For each published day and its row of a decision, why that row is implausible, or None."""
    units = {name: unit_of(name) for name in {day["series_id"] for day in days}}
    found = [_about_value(day, row, units[day["series_id"]]) for day, row in zip(days, rows, strict=True)]
    if rows[0]["choice"] in (Choice.EVENT, Choice.ESTIMATE):
        for start, first, last in _long_spans(rows):
            length = f"{(last['date'] - first['date']).days + 1:,} days, from {first['date']} to {last['date']}"
            found[start] = (
                f"A real event of {length}, is longer than a month. The model would learn from none of them."
                if first["choice"] == Choice.EVENT
                else f"Estimating {length}, sets aside more than a month of readings."
            )
    return found


def expected_of(day: Row) -> float | None:
    """What the model expected, or where it had no expectation, the series' usual load."""
    if day["variable"] == "temperature":
        return None if day["published"] is None else float(day["published"])
    known = day["usual"] if day["expected"] is None else day["expected"]
    return None if known is None else float(known)


def _about_value(day: Row, row: Row, unit: str | None) -> str | None:
    value, expected = row.get("value"), expected_of(day)
    if value is None or expected is None or row["choice"] not in (*_TYPED, *_KEPT):
        return None
    if day["variable"] == "temperature":
        far = abs(value - expected) > MAX_DEGREES
        return f"{number(value)} °C is far from the {number(expected, 3)} °C now in use." if far else None
    margin = day["spread"] if day["expected"] is None else day["expected_margin"]
    if abs(value - expected) <= MAX_MARGINS * (margin or 0):
        return None
    subject = f"{'The reading, ' if row['choice'] in _KEPT else 'The value, '}{words.amount(value, unit)},"
    reference = f"the {'usual' if day['expected'] is None else 'expected'} {words.amount(expected, unit)}"
    if value * expected < 0:
        return f"{subject} has the opposite sign to {reference}."
    if abs(value) > MAX_RATIO * abs(expected):
        return f"{subject} is {f'{number(value / expected, 3)} times' if expected else 'far from'} {reference}."
    # A reading near zero can be a real outage.
    if row["choice"] in _TYPED and MAX_RATIO * abs(value) < abs(expected):
        return f"{subject} is {words.share(value / expected)} of {reference}."
    return None


def _long_spans(rows: Sequence[Row]) -> Iterator[tuple[int, Row, Row]]:
    """The position, first row and last row of each long span in one series. A gap of a day or two does not end one."""
    for _, of_series in groupby(range(len(rows)), lambda place: rows[place]["series_id"]):
        places = list(of_series)
        starts = [
            place for place in places if place == places[0] or (rows[place]["date"] - rows[place - 1]["date"]).days > 3
        ]
        for start, stop in zip(starts, [*starts[1:], places[-1] + 1], strict=True):
            if (rows[stop - 1]["date"] - rows[start]["date"]).days >= MAX_SPAN_DAYS:
                yield start, rows[start], rows[stop - 1]
