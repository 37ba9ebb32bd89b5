"""The order of day and month, decided for a whole column and never row by row."""

import re

import numpy as np

from tsclean.errors import InputError
from tsclean.formatting import quoted
from tsclean.reading.formats.raw_table import RawTable
from tsclean.reading.parsing.dates import ORDERS, Order, is_dated, parse_day, split_stamps
from tsclean.reading.remarks import AmbiguityError, Remarks
from tsclean.sources import Source


def date_order(
    table: RawTable, column: str, source: Source, remarks: Remarks, usual: Order | None = None
) -> Order | None:
    """The order in which the column's dates can be read, or None if they are the same in any.

    `usual` is that of another column, and breaks a tie.
    """
    if is_dated(table.schema.field(column).type):
        return None
    found: set[str] = set()
    for batch in table.batches([column]):
        found.update(split_stamps(batch.column(column).unique())[0].unique().drop_null().to_pylist())
    days = sorted(found)
    readings = {order: {text: day[0] for text in days if (day := parse_day(text, order))} for order in ORDERS}
    differing = [text for text in days if len({each.get(text) for each in readings.values()}) > 1]
    if not differing:
        return None
    _refuse_half_converted(table, column, readings)
    orders = [source.date_order] if source.date_order else _possible_orders(readings, differing)
    if len(orders) > 1 and usual in orders:
        orders = [usual]
    if len(orders) > 1:
        example = next(text for text in differing if len({readings[order].get(text) for order in orders}) > 1)
        raise AmbiguityError(
            f"{table.name}: the date {quoted(example)} in {quoted(column)} is ambiguous: it can be read "
            f"{' or '.join(orders)}. Settle it with {source.option('date_order', '|'.join(orders))}.",
            "date_order",
            sorted(orders, key=lambda order: np.ptp(list(readings[order].values()) or [0])),
        )
    remarks.note(f"{orders[0]} dates")
    return orders[0]


def _possible_orders(readings: dict[Order, dict[str, int]], differing: list[str]) -> list[Order]:
    most = max(map(len, readings.values()))
    orders = [order for order in ORDERS if len(readings[order]) == most]
    if "year-first" in orders and len(orders) > 1:
        # 24/01/05 is valid from either end, but only from one end do such dates lie close together.
        *others, year_first = (np.ptp(list(readings[order].values()) or [0]) for order in orders)
        if 2 * year_first < min(others):
            return ["year-first"]
        if 2 * min(others) < year_first:
            orders.remove("year-first")
    if orders[:2] == ["day-first", "month-first"] and all("." in text for text in differing):
        orders.remove("month-first")  # no country writes the month first with dots
    return [order for n, order in enumerate(orders) if all(readings[order] != readings[other] for other in orders[:n])]


def _refuse_half_converted(table: RawTable, column: str, readings: dict[Order, dict[str, int]]) -> None:
    """Raise if a spreadsheet has converted 01/02 with day and month swapped, and left 13/02 as text."""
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
