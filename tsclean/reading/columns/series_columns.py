"""Which columns name the series: a meter's, and a channel's where a meter has several."""

from collections.abc import Sequence

import pyarrow as pa

from tsclean.reading.columns import aliases
from tsclean.reading.columns.marks import is_mark
from tsclean.reading.columns.profile import Columns
from tsclean.reading.formats.raw_table import distinct
from tsclean.sources import DatedSource

_MORE_GROUPS = 1.2
"""A column tells rows apart if it makes this many times more groups. A remark on a few corrected days does not."""
_CONFLICTING_ROWS = 1.1
"""Rows are not unique if there are this many times more of them, with other numbers, than series and stamps."""


def series_column(columns: Columns, free: Sequence[str], stamped: Sequence[str], source: DatedSource) -> str | None:
    """A column with a usual name, or else one that tells apart the rows of a date."""
    usable = [name for name in free if _could_name_series(columns, name, stamped)]
    for usual in ({"seriesid"}, *([aliases.STATION] if source.section == "temperature" else []), aliases.SERIES):
        if found := [name for name in usable if aliases.key(name) in usual]:
            break
    else:
        found = [name for name in _labels(columns, usable) if _tells_rows_apart(columns, name, stamped)]
        found = [name for name in found if not _is_channel(name)] or found
    # A region that is the same in every row does not compete with the meters in it.
    found = [name for name in found if columns.count_distinct(name) > 1] or found[:1]
    if len(found) > 1 or (found and not source.revision_column and _conflict(columns, free, [*stamped, *found])):
        rivals = found if len(found) > 1 else [name for name in _labels(columns, usable) if not _is_channel(name)]
        finest = [name for name in rivals if _lies_within(columns, name, found)]
        unique = [name for name in finest if not _conflict(columns, free, [*stamped, name])]
        found = unique if len(unique) == 1 else found
    return columns.one_of(found, "the name of the series", "id_column") if found else None


def channel_column(columns: Columns, free: Sequence[str], keys: Sequence[str]) -> str | None:
    """A column such as `Register` or `Read Type` that tells apart the rows of the same `keys`."""
    named = [name for name in columns.holding("text", "number", among=free) if _is_channel(name)]
    named = [name for name in named if 2 * columns.count_distinct(name) <= len(columns.table.sample)]
    return next((name for name in named if _tells_rows_apart(columns, name, keys)), None)


def tariffs_take_turns(columns: Columns, name: str, keys: Sequence[str]) -> bool:
    """Whether the channels that differ only in their tariff, like `Import Day` and `Import Night`, share no time.

    That holds too for a weekend's file that has only `Import Night`, so that the series keeps its name.
    """
    if not _is_channel(name):
        return False
    sample = columns.table.sample
    texts, rows = distinct(sample[name].combine_chunks())
    stems = [aliases.without_tariff(text) for text in texts]
    if stems == texts or any(text and not stem for text, stem in zip(texts, stems, strict=True)):
        return False
    merged = sample.select(keys).unify_dictionaries().append_column(name, pa.array(stems).take(rows))
    groups = len(merged.group_by(merged.column_names).aggregate([]))
    return groups == columns.count_distinct(*keys, name)


def _is_channel(name: str) -> bool:
    return aliases.key(name) in aliases.CHANNEL


def _labels(columns: Columns, names: Sequence[str]) -> list[str]:
    return [name for name in names if columns.kinds[name] == "text" or aliases.is_code(name)]


def _could_name_series(columns: Columns, name: str, stamped: Sequence[str]) -> bool:
    key, kind = aliases.key(name), columns.kinds[name]
    if key == "seriesid":
        return True
    if kind == "text":
        is_other = aliases.is_metadata(name) or is_mark(name) or key in aliases.CALENDAR or key == "timezone"
        return _is_channel(name) or not is_other
    if kind != "number" or not (key in aliases.SERIES or key in aliases.STATION or aliases.is_code(name)):
        return False
    # A column of numbers called `meter`, `Feeder [MW]` or `id` may as well hold readings, or count the rows.
    if aliases.load_unit(columns.table.label(name)) or len(columns.holding("number", "blank")) == 1:
        return False
    one_date = not stamped or columns.count_distinct(*stamped) == 1
    return one_date or columns.count_distinct(name) == 1 or (
        not columns.is_index(name)
        and (_tells_rows_apart(columns, name, stamped) or 5 * columns.count_distinct(name) <= len(columns.table.sample))
    )  # fmt: skip


def _tells_rows_apart(columns: Columns, name: str, keys: Sequence[str]) -> bool:
    return columns.count_distinct(*keys, name) >= _MORE_GROUPS * (columns.count_distinct(*keys) if keys else 1)


def _conflict(columns: Columns, free: Sequence[str], keys: Sequence[str]) -> bool:
    """Whether many rows have the same keys and other numbers."""
    groups = columns.count_distinct(*keys)
    if len(columns.table.sample) < _CONFLICTING_ROWS * groups:
        return False
    numbers = [name for name in columns.holding("number", among=free) if name not in keys]
    return columns.count_distinct(*keys, *numbers) >= _CONFLICTING_ROWS * groups


def _lies_within(columns: Columns, name: str, others: Sequence[str]) -> bool:
    """Whether each of the column's values goes with one value of the others, as a load area lies in one zone."""
    return columns.count_distinct(*dict.fromkeys([name, *others])) == columns.count_distinct(name)
