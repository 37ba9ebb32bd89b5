"""Checks that a source's columns and series names were read as the user meant, and alike in all its files."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from itertools import combinations

from tsclean.errors import InputError
from tsclean.formatting import listed
from tsclean.reading.columns import aliases
from tsclean.reading.columns.layout import Layout
from tsclean.reading.columns.profile import Columns
from tsclean.reading.columns.quantities import could_be_load, is_register, mentions_temperature
from tsclean.reading.formats.raw_table import RawTable
from tsclean.reading.remarks import Remarks
from tsclean.sources import DatedSource, LoadSource

_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[\ufffd¡-¯±´-¹»-¿×÷ÐÞðþ‚ƒ„†‡ˆ‰‹›˜™]|[²³][a-z]")
_MISDECODED = re.compile(r"\ufffd|[ÃÂÐÑ][\x80-¿ŸœŒ€‚ƒ„…†‡ˆ‰]|â€|ï»¿|\?\?")
"""What is left of text that was read in a wrong encoding and saved again."""


def check_unused_columns(columns: Columns, layout: Layout, source: LoadSource, remarks: Remarks) -> None:
    """Note the unused columns, and warn of those that could be series of load."""
    table = columns.table
    unused = [name for name in layout.unused if not mentions_temperature(table.label(name))]
    if unused:
        remarks.note(f"not used: {listed(unused, 4)}")
    if layout.series is not None or source.load_column:
        return
    if layout.across == "times" and layout.values[0].isdecimal():
        remarks.warn(
            f"{table.name}: the columns {layout.values[0]} to {layout.values[-1]} were summed as the intervals of a "
            f"day. If each is a series, give {source.option('load_column', repr('*'))}."
        )
    if passed_over := [name for name in unused if _could_be_series(columns, name)]:
        remarks.warn(
            f"{table.name}: load was read from {listed(layout.values, 4)}, and not {listed(passed_over, 4)}. "
            f"To read a column as a series, name each with {source.option('load_column', 'NAME')}."
        )


def check_headers(columns: Columns, source: DatedSource, remarks: Remarks) -> None:
    """Warn of a header in the wrong encoding, since the unit or the meaning that it states is lost."""
    labels = [label for label in map(columns.table.label, columns.names) if not label.isascii() or "??" in label]
    guessed = columns.table.guessed_encoding
    if garbled := [label for label in labels if _MISDECODED.search(label) or (guessed and is_garbled(label))]:
        advice = f"Name the encoding with {source.option('encoding', 'NAME')}" if guessed else "Export the file again"
        remarks.warn(
            f"{columns.table.name}: the header {listed(garbled, 3)} is garbled, so a unit or a name in it may be "
            f"missed. {advice}."
        )


def is_garbled(text: str) -> bool:
    """Whether text that was read as cp1252 looks like another alphabet."""
    return _GARBLED.search(text) is not None


def check_series_names(series: Collection[str], name: str, remarks: Remarks) -> None:
    spellings: dict[str, list[str]] = {}
    for each in sorted(series):
        spellings.setdefault(unicodedata.normalize("NFKC", each).casefold().strip(" \t.,;"), []).append(each)
    if similar := next((group for group in spellings.values() if len(group) > 1), None):
        remarks.warn(f"{name}: {listed(similar, 4)} are read as different series. If they are one, spell them alike.")


def _could_be_series(columns: Columns, name: str) -> bool:
    is_other = aliases.key(name) == "total" or is_register(columns, name) or columns.is_index(name)
    return columns.has_numbers(name) and could_be_load(columns, name) and not is_other


def check_same_meaning(layouts: Sequence[tuple[RawTable, Layout]], quantity: str) -> None:
    """Raise if the files of a source give different quantities or units, such as kWh and MWh."""
    seen: dict[tuple[object, ...], tuple[RawTable, Layout]] = {}
    for table, layout in layouts:
        seen.setdefault((layout.series is None, *_meaning(table, layout)), (table, layout))
    for (first, (table, layout)), (second, (later, its_layout)) in combinations(seen.items(), 2):
        if any(one != other and None not in (one, other) for one, other in zip(first, second, strict=True)):
            raise InputError(
                f"{later.name} would give {its_layout.describe(quantity)}, but {table.name} gives "
                f"{layout.describe(quantity)}. Give the files the same columns and units, or move one away."
            )


def _meaning(table: RawTable, layout: Layout) -> tuple[str | None, str | None]:
    """The quantity and unit of the readings. The quantity is None where each column is named after its series."""
    column = layout.values[0]
    if len(layout.values) > 1 or layout.across != "series":
        return None, None
    if aliases.is_load(column) or aliases.is_temperature(column):
        return "usual", aliases.load_unit(table.label(column))
    return (aliases.key(column), aliases.load_unit(table.label(column))) if layout.series else ("named", None)
