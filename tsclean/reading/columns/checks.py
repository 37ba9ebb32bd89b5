"""Checks that a source's columns and series names were read as the user meant, and alike in all its files."""

import unicodedata
from collections.abc import Collection, Sequence
from itertools import combinations

from tsclean.errors import InputError
from tsclean.formatting import listed
from tsclean.reading.columns import aliases
from tsclean.reading.columns.layout import Layout
from tsclean.reading.columns.profile import Columns
from tsclean.reading.columns.quantities import mentions_temperature
from tsclean.reading.formats.raw_table import RawTable
from tsclean.reading.remarks import Remarks
from tsclean.sources import DatedSource, LoadSource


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
    if passed_over := [name for name in unused if _could_be_load(columns, name)]:
        remarks.warn(
            f"{table.name}: load was read from {listed(layout.values, 4)}, and not {listed(passed_over, 4)}. "
            f"To read a column as a series, name each with {source.option('load_column', 'NAME')}."
        )


def check_series_names(series: Collection[str], source: DatedSource, name: str, remarks: Remarks) -> None:
    spellings: dict[str, list[str]] = {}
    for each in sorted(series):
        spellings.setdefault(unicodedata.normalize("NFKC", each).casefold().strip(" \t.,;"), []).append(each)
    if similar := next((group for group in spellings.values() if len(group) > 1), None):
        remarks.warn(f"{name}: {listed(similar, 4)} are read as different series. If they are one, spell them alike.")
    if source.section == "load" and (weather := spellings.get("temperature") or spellings.get("temp")):
        remarks.warn(f"{name}: {listed(weather)} is read as a series of load. Give it a column of its own.")


def _could_be_load(columns: Columns, name: str) -> bool:
    is_other = aliases.is_metadata(name) or aliases.key(name) == "total" or columns.is_index(name)
    return columns.has_numbers(name) and not is_other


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
