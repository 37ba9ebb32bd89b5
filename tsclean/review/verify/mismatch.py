"""A published day that fails a check."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from tsclean import tables


@dataclass(frozen=True)
class Mismatch:
    series_id: str
    date: date
    problem: str


def each_row(rows: pa.Table, problem: str) -> Iterator[Mismatch]:
    for row in rows.select(tables.KEY).to_pylist():
        yield Mismatch(row["series_id"], row["date"], problem)


def in_full(value: object) -> str:
    """Every digit, since the values may differ in the last one."""
    return "none" if value is None or value != value else repr(value)
