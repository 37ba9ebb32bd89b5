"""What the columns of a table hold, and which one a user means."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Floats
from tsclean.errors import InputError
from tsclean.filler_codes import FILLER_CODES
from tsclean.formatting import listed, quoted
from tsclean.reading.columns import aliases
from tsclean.reading.formats.header import kind_of
from tsclean.reading.formats.raw_table import RawTable, as_text, is_number, is_text, plain
from tsclean.reading.parsing.dates import Stamps, is_dated, parse_stamps
from tsclean.reading.parsing.numbers import parse_numbers
from tsclean.reading.remarks import AmbiguityError
from tsclean.sources import Source

_SAMPLE_CELLS = 30
_SAMPLE_STAMPS = 5000
_SHORTEST_SERIAL = 10_000_000


class Columns:
    def __init__(self, table: RawTable, source: Source) -> None:
        self.table, self.source = table, source
        self.names: list[str] = table.schema.names
        self._counts: dict[tuple[str, ...], int] = {}

    @cached_property
    def kinds(self) -> dict[str, str]:
        """`date`, `number`, `clock`, `flag`, `text`, `blank` or `other`, for each column."""
        return {name: self._kind(name) for name in self.names}

    def holding(self, *kinds: str, among: Iterable[str] | None = None) -> list[str]:
        return [name for name in (self.names if among is None else among) if self.kinds[name] in kinds]

    def named(self, asked: str) -> str:
        """The column of that name, in any case and with or without its unit."""
        for form in (str, str.casefold, aliases.spelling, aliases.key):
            found = [name for name in self.names if form(name) == form(asked) != ""]
            if len(found) == 1:
                return found[0]
        started = [
            name for name in self.names if aliases.words(name)[: len(aliases.words(asked))] == aliases.words(asked)
        ]
        if len(started) == 1 and aliases.words(asked):
            return started[0]
        raise InputError(
            f"{self.table.name} has no single column {quoted(asked)}. Its columns are {listed(self.names, 30)}."
        )

    def matching(self, asked: Sequence[str], among: Sequence[str]) -> list[str]:
        """Named columns, and those of `among` that match a pattern with *."""
        found: list[str] = []
        for name in asked:
            pattern = name.casefold().replace("[", "[[]")
            matches = [each for each in among if fnmatchcase(each.casefold(), pattern)]
            found += matches if "*" in name and name not in self.names and matches else [self.named(name)]
        return list(dict.fromkeys(found))

    def one_of(self, candidates: Sequence[str], meaning: str, option: str) -> str:
        if len(candidates) > 1:
            raise self.undecided(candidates, meaning, option)
        return candidates[0]

    def undecided(self, candidates: Sequence[str], meaning: str, option: str, more: str = "") -> InputError:
        return AmbiguityError(
            f"{self.table.name}: {meaning} could be in {listed(candidates, 30)}. "
            f"Choose with {self.source.option(option, 'NAME')}.{more}",
            option,
            candidates,
        )

    def count_distinct(self, *columns: str) -> int:
        if columns not in self._counts:
            chosen = self.table.sample.select(columns).unify_dictionaries()
            self._counts[columns] = len(chosen.group_by(columns).aggregate([]))
        return self._counts[columns]

    def first_stamps(self, name: str) -> Stamps:
        return parse_stamps(plain(self.table.sample[name][:_SAMPLE_STAMPS]))

    def numbers(self, name: str, *, any_mark: bool = False) -> Floats:
        """With a decimal point. If `any_mark`, a cell that needs a decimal comma is read with one."""
        values, unreadable = parse_numbers(self.table.sample[name], "point")
        if any_mark and unreadable.any():
            return np.where(unreadable, parse_numbers(self.table.sample[name], "comma")[0], values)
        return values

    def is_serial(self, name: str) -> bool:
        """Whole numbers that identify something: they are called so, or are long and hardly ever change."""
        if self.kinds[name] != "number" or aliases.load_unit(self.table.label(name)):
            return False
        first = self.table.sample[name][:_SAMPLE_CELLS].to_pylist()
        if not aliases.is_identifier(name) and (len(first) < _SAMPLE_CELLS or len(set(first)) > 1):
            return False
        values = self.numbers(name)
        values = np.unique(values[np.isfinite(values)])
        is_long = len(values) in (1, 2) and values.min() >= _SHORTEST_SERIAL and not np.isin(values, FILLER_CODES).any()
        return not (values % 1).any() and (aliases.is_identifier(name) or bool(is_long))

    def has_numbers(self, name: str) -> bool:
        """Whether it holds numbers, perhaps among many cells such as `12.5*`."""
        return self.kinds[name] == "number" or (self.kinds[name] == "text" and not np.isnan(self.numbers(name)).all())

    def is_index(self, name: str) -> bool:
        """A row count or a part of the calendar. The name is not enough: NO, MO and DAY are places too."""
        key = aliases.key(name)
        if self.kinds[name] != "number" or (key not in aliases.CALENDAR and key not in aliases.COUNTER):
            return False
        values = self.numbers(name)
        values = values[np.isfinite(values)]
        if not len(values) or (values % 1).any():
            return False
        if key in aliases.CALENDAR:
            return bool(values.min() >= 0 and values.max() <= (9999 if key in aliases.YEAR else 366))
        if key in aliases.SAVED_INDEX and self.names[-1] != f"column {len(self.names)}":
            return True
        return key in aliases.COUNTER and len(values) > 2 and bool((np.diff(np.sort(values)) == 1).all())

    def _kind(self, name: str) -> str:
        kind = self.table.schema.field(name).type
        if is_dated(kind):
            return "date"
        if is_number(kind):
            return "number"
        if pa.types.is_time(kind) or pa.types.is_duration(kind):
            return "clock"
        if not is_text(kind):
            return "flag" if pa.types.is_boolean(kind) else "other"
        cells = pc.unique(self.table.sample[name]).drop_null()
        spread = as_text(cells[:: max(1, len(cells) // _SAMPLE_CELLS)]).to_pylist()
        votes = Counter(map(_cell_kind, spread))
        del votes["blank"]
        return max(("date", "number", "clock", "flag", "text"), key=votes.__getitem__) if votes else "blank"


def _cell_kind(cell: str) -> str:
    if re.match(r"\s*\d\d?(:\d\d| ?[ap]m$)", cell, re.IGNORECASE):
        return "clock"
    return "flag" if cell.lower() in ("true", "false") else kind_of(cell.strip())
