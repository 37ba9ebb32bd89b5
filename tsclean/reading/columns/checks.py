"""Warnings about columns and series names that may not have been read as the user meant."""

import unicodedata
from collections.abc import Collection

from tsclean.formatting import listed
from tsclean.reading.columns import aliases
from tsclean.reading.columns.layout import Layout
from tsclean.reading.columns.profile import Columns
from tsclean.reading.columns.quantities import mentions_temperature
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
