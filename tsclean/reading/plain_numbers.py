"""The columns of numbers in any table, dated or not, in the order of its rows: what `detect` works on."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tsclean.arrays import Floats, Integers
from tsclean.errors import InputError
from tsclean.formatting import listed, quoted
from tsclean.reading.columns import aliases
from tsclean.reading.columns.profile import Columns
from tsclean.reading.formats.detection import open_source
from tsclean.reading.formats.raw_table import Batch, RawTable, as_text, column_type_errors
from tsclean.reading.parsing.dates import NO_STAMP, parse_stamps
from tsclean.reading.parsing.numbers import decimal_mark, not_a_number, parse_numbers
from tsclean.reading.remarks import Remarks
from tsclean.sources import Source

_FOOTNOTE = re.compile(r"[^\W\d]{2}.*\s.*[^\W\d]{2}|[^\W\d]:")


@dataclass(frozen=True)
class Numbers:
    columns: dict[str, Floats]
    """NaN where a cell is blank."""
    labels: list[str] | None
    """Each row's date or period, as the file gives it."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_numbers(source: Source, columns: Sequence[str] = ()) -> Numbers:
    """The named columns, or else every column of numbers that is not a date, a year or a row count."""
    opened = open_source(source)
    tables = [table for table in opened.tables if len(table.sample)]
    if not tables:
        raise InputError(f"{opened.name} is empty: it has no rows.")
    if len(tables) > 1:
        raise InputError(f"{tables[0].name} and {tables[1].name} have different columns. Give one of them.")
    with column_type_errors(opened.name):
        return _numbers(tables[0], source, columns, opened.remarks)


def _numbers(table: RawTable, source: Source, columns: Sequence[str], remarks: Remarks) -> Numbers:
    known = Columns(table, source)
    label = _label_column(known)
    numeric = [name for name in known.holding("number") if name != label and not _is_key(known, name)]
    chosen = known.matching(columns, numeric) if columns else numeric
    if not chosen:
        raise InputError(
            f"{table.name} has no column of numbers among {listed(known.names, 30)}. Name one with --column."
        )
    batch = Batch([chunk for each in table.batches(known.names) for chunk in each.chunks])
    _refuse_several_series(known, batch, chosen)
    rows = _data_rows(batch, label)
    values = {name: _values(table, batch, name, rows, source, remarks) for name in chosen}
    labels = None if label is None else _labels(batch.column(label).take(rows), table.name, remarks)
    remarks.note(f"{len(rows):,} rows of {listed(chosen)}")
    return Numbers(values, labels, (f"Read {table.name}: {'; '.join(remarks.notes)}.",), tuple(remarks.warnings))


def _label_column(columns: Columns) -> str | None:
    named = [name for name in columns.names if aliases.key(name) in aliases.DATE | aliases.CALENDAR]
    labels = columns.holding("date") or [name for name in named if len(columns.names) > 1]
    return labels[0] if labels else None


def _is_key(columns: Columns, name: str) -> bool:
    is_id = aliases.key(name) in aliases.SERIES | aliases.STATION and columns.count_distinct(name) == 1
    return len(columns.holding("number")) > 1 and (is_id or columns.is_index(name))


def _refuse_several_series(columns: Columns, batch: Batch, chosen: Sequence[str]) -> None:
    for name in columns.names:
        if name not in chosen and aliases.key(name) in aliases.SERIES | aliases.STATION:
            found = as_text(batch.column(name)).drop_null().unique().to_pylist()
            if 1 < len(found) <= len(batch.table) / 2:
                raise InputError(
                    f"{columns.table.name} holds several series in {quoted(name)}: {listed(found, 4)}. Keep "
                    "the rows of one, or give each a column of its own."
                )


def _data_rows(batch: Batch, label: str | None) -> Integers:
    """The rows without footnotes and blank lines. In a table of one column, a blank line is a missing value."""
    filled = np.array([column.is_valid().to_numpy() for column in batch.table.columns])
    rows = np.flatnonzero(filled.any(axis=0))
    if len(filled) == 1:
        return np.arange(rows[0], rows[-1] + 1) if len(rows) else rows
    texts = as_text(batch.column(label or batch.table.column_names[0])).fill_null("").to_pylist()
    alone = filled.sum(axis=0) == 1
    return np.array([row for row in rows if not (alone[row] and _FOOTNOTE.search(texts[row]))], dtype=np.int64)


def _values(table: RawTable, batch: Batch, name: str, rows: Integers, source: Source, remarks: Remarks) -> Floats:
    mark = decimal_mark(table, [name], source, remarks)
    cells = batch.column(name).take(rows)
    values, unreadable = parse_numbers(cells, mark)
    if unreadable.any():
        row = int(unreadable.argmax())
        raise InputError(f"{batch.place(rows[row])}: {not_a_number(cells[row].as_py(), name, mark)}")
    return values.copy()


def _labels(cells: pa.Array, name: str, remarks: Remarks) -> list[str]:
    for order in ("day-first", "month-first"):
        stamps = parse_stamps(cells, order).seconds
        if (stamps != NO_STAMP).all() and (np.diff(stamps) >= 0).all():
            break
    else:
        if (stamps != NO_STAMP).any():
            remarks.warn(f"{name}: the dates do not rise from row to row. The rows were taken in the file's order.")
    return [text.partition(" 00:00:00")[0] for text in as_text(cells).fill_null("").to_pylist()]
