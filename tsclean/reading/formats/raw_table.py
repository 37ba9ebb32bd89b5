"""A table as its file or data frame holds it: named columns, whose meaning is not known yet."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.errors import InputError

BATCH_ROWS = 1 << 18


class FileChunk(NamedTuple):
    """Consecutive rows of one file. `first_row` is the row number for messages, from 1."""

    file: str
    first_row: int
    table: pa.Table
    path: str = ""
    """The file's path below the source."""


class Batch:
    """Chunks that are parsed together, because parsing each small file alone is mostly overhead."""

    def __init__(self, chunks: Sequence[FileChunk]) -> None:
        self.chunks = chunks
        self.table = pa.concat_tables([chunk.table for chunk in chunks])

    def column(self, name: str) -> pa.Array:
        return self.table[name].combine_chunks()

    def place(self, index: int) -> str:
        for chunk in self.chunks:
            if index < len(chunk.table):
                break
            index -= len(chunk.table)
        return f"{chunk.file}, row {chunk.first_row + index}"


@dataclass
class RawTable:
    """The files of a source that have the same columns."""

    name: str
    schema: pa.Schema
    parts: list[Callable[[Sequence[str]], Iterator[FileChunk]]]
    """Each reads some columns of one file."""
    separator: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    """What a second header row says under each name."""
    guessed_encoding: bool = False
    is_standard: bool = False
    """Whether the columns are series, start, seconds, value, unit, mark and perhaps revision, as NEM12 gives them."""

    @classmethod
    def holding(cls, name: str, table: pa.Table, first_row: int = 1, **details: Any) -> "RawTable":
        def read(columns: Sequence[str]) -> Iterator[FileChunk]:
            step = batch_rows(columns)
            for start in range(0, len(table), step):
                yield FileChunk(name, first_row + start, table.select(columns).slice(start, step))

        return cls(name, table.schema, [read], **details)

    def label(self, column: str) -> str:
        return f"{column} {self.units.get(column, '')}".strip()

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        wanted, rows = list(dict.fromkeys(columns)), 0
        held: list[FileChunk] = []
        for chunk in (chunk for part in self.parts for chunk in part(wanted)):
            held.append(chunk)
            rows += len(chunk.table)
            if rows >= batch_rows(wanted):
                yield Batch(held)
                held, rows = [], 0
        if rows:
            yield Batch(held)

    @cached_property
    def sample(self) -> pa.Table:
        """The first rows, enough to tell what each column holds."""
        first = next(self.batches(self.schema.names), None)
        return self.schema.empty_table() if first is None else first.table


@contextmanager
def column_type_errors(name: str) -> Iterator[None]:
    """Turn Arrow's errors for a column of an unusable type, such as lists or raw bytes, into an `InputError`."""
    try:
        yield
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError, UnicodeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{name} has a column that cannot be read as text, numbers or dates: {cause}") from None


def batch_rows(columns: Sequence[str]) -> int:
    """A wide table gives fewer rows at a time, as each becomes a reading per column."""
    return max(64, 4 * BATCH_ROWS // max(4, len(columns)))


def unique_names(names: Sequence[str]) -> list[str]:
    """Give a blank name its position, and a repeated name its count."""
    given: dict[str, None] = {}
    for position, name in enumerate(names, start=1):
        base = candidate = name or f"column {position}"
        count = 1
        while candidate in given:
            count += 1
            candidate = f"{base} ({count})"
        given[candidate] = None
    return list(given)


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array, with dictionary codes looked up and every kind of text as `string`."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_dictionary(array.type):
        return plain(array.dictionary).take(array.indices)
    return array.cast(pa.string()) if is_text(array.type) else array


def is_text(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return is_text(kind.value_type)
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.null())


def is_number(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return is_number(kind.value_type)
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def as_text(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The cells as a person would write them: 7.0 is `7`, and NaN is blank."""
    array = plain(column)
    if pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
        numbers = array.cast(pa.float64())
        whole = pc.and_(pc.equal(pc.floor(numbers), numbers), pc.less(pc.abs(numbers), 2.0**53))
        digits = pc.if_else(whole, numbers, None).cast(pa.int64()).cast(pa.string())
        return pc.if_else(pc.is_nan(numbers), None, pc.coalesce(digits, array.cast(pa.string())))
    if pa.types.is_duration(array.type) or pa.types.is_nested(array.type) or isinstance(array, pa.ExtensionArray):
        return pa.array([None if cell is None else cell_text(cell) for cell in array.to_pylist()], pa.string())
    return array.cast(pa.string())


def distinct(column: pa.Array) -> tuple[list[str], np.typing.NDArray[np.intp]]:
    """The different texts of a column, and each row's position among them. A null is blank."""
    coded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    texts = as_text(coded.dictionary).fill_null("").to_pylist()
    return [*texts, ""], coded.indices.cast(pa.int64()).fill_null(len(texts)).to_numpy()


def column_of(cells: Sequence[Any]) -> pa.Array:
    """Cells of mixed types as one column. Among text, a true fraction gets an exponent: no locale misreads that."""
    if all(cell is None or (isinstance(cell, float | int) and abs(cell) < 2**53) for cell in cells) and not any(
        isinstance(cell, bool) for cell in cells
    ):
        return pa.array(cells, pa.float64())
    return pa.array([None if cell is None else _exact_text(cell) for cell in cells], pa.string())


def _exact_text(cell: Any) -> str:
    if isinstance(cell, Real | Decimal) and not isinstance(cell, Integral) and not float(cell).is_integer():
        return np.format_float_scientific(float(cell))
    return cell_text(cell)


def cell_text(cell: Any) -> str:
    if isinstance(cell, dt.timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()
