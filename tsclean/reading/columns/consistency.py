"""The files of one source may differ in their columns' order, types and spelling, but not in what they mean."""

from collections.abc import Sequence

from tsclean.errors import InputError
from tsclean.reading.columns import aliases
from tsclean.reading.columns.layout import Layout
from tsclean.reading.formats.raw_table import RawTable


def check_same_meaning(layouts: Sequence[tuple[RawTable, Layout]], quantity: str) -> None:
    """Raise if the files of a source give different quantities or units, such as kWh and MWh."""
    seen: dict[tuple[object, ...], tuple[RawTable, Layout]] = {}
    for table, layout in layouts:
        seen.setdefault((layout.series is None, *_meaning(table, layout)), (table, layout))
    kinds = list(seen.items())
    for n, (ours, (table, layout)) in enumerate(kinds):
        for theirs, (other, known) in kinds[:n]:
            if _differ(ours, theirs):
                raise InputError(
                    f"{table.name} would give {layout.describe(quantity)}, but {other.name} gives "
                    f"{known.describe(quantity)}. Give the files the same columns and units, or move one away."
                )


def _meaning(table: RawTable, layout: Layout) -> tuple[str | None, str | None]:
    """The quantity and unit of the readings. The quantity is None where each column is named after its series."""
    column = layout.values[0]
    if len(layout.values) > 1 or layout.across != "series":
        return None, None
    if aliases.is_load(column) or aliases.is_temperature(column):
        return "usual", aliases.load_unit(table.label(column))
    return (aliases.key(column), aliases.load_unit(table.label(column))) if layout.series else ("named", None)


def _differ(ours: tuple[object, ...], theirs: tuple[object, ...]) -> bool:
    return any(one != other and None not in (one, other) for one, other in zip(ours, theirs, strict=True))
