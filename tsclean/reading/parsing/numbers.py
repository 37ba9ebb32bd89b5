"""Parse numbers from text. The decimal mark is decided for a whole column, never cell by cell."""

import re
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Floats, Mask
from tsclean.formatting import quoted
from tsclean.reading.formats.raw_table import RawTable, as_text, is_number, is_text, plain
from tsclean.reading.remarks import AmbiguityError, Remarks
from tsclean.sources import Source

Mark = Literal["point", "comma"]

BLANK = r"(?i)^(|[-–—.?*_]+|n[/.]?[aedv]\.?|<na>|nat|-?nan|null|none|nil|missing|no data|k\.a\.|\\n|#[a-z/0]+[!?]?)$"
"""Ways to write that there is no value, Excel's error cells among them."""

_UNIT = r"(?i)^(.*\d) ?([kmgt]?wh?|[mgt]j|m3|therms?|°? ?[cfk])$"
_PLAIN = {"point": r"^-?\d+(\.\d+)?$", "comma": r"^-?\d+(,\d+)?$"}
_MARK_FREE = r"(?i:[+-]?(\d(\.\d*)?e[+-]?\d+|inf|infinity))"
"""Numbers that read the same with either decimal mark."""
_LOOSE = re.compile(r"[-+−(]?\s*[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?[-)]?\s?([kMGT]?Wh?|°? ?[CFK])?")
_ENOUGH_CELLS = 20
"""If this many cells have three digits after the mark, and others are 100 to 999, the mark separates thousands."""


def _pattern(mark: Mark) -> str:
    decimal, group = (r"\.", ",") if mark == "point" else (",", r"\.")
    lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" if mark == "point" else ""
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+{lakhs})"
    return rf"^([+-]?({whole}({decimal}\d*)?|{decimal}\d+)([eE][+-]?\d+)?|{_MARK_FREE})$"


def is_blank(text: str) -> bool:
    return re.match(BLANK, text.strip()) is not None


def looks_like_number(text: str) -> bool:
    return _LOOSE.fullmatch(text.strip()) is not None


def parse_numbers(column: pa.Array, mark: Mark) -> tuple[Floats, Mask]:
    """Return the values, NaN where there is none, and which cells hold something that is no number."""
    column = plain(column)
    if pa.types.is_decimal(column.type):  # a direct cast can miss the nearest float
        return _floats(column.cast(pa.string())), np.zeros(len(column), dtype=bool)
    if is_number(column.type) or pa.types.is_boolean(column.type):
        return _floats(column), np.zeros(len(column), dtype=bool)
    cells = as_text(column)
    simple = pc.match_substring_regex(cells, _PLAIN[mark]).fill_null(True)
    digits = pc.if_else(simple, cells, None)
    values = _floats(digits if mark == "point" else pc.replace_substring(digits, ",", ".")).copy()
    unreadable = np.zeros(len(cells), dtype=bool)
    others = np.flatnonzero(~simple.to_numpy(zero_copy_only=False))
    text = _tidied(cells.take(others))
    valid = pc.match_substring_regex(text, _pattern(mark))
    bare = pc.replace_substring_regex(text, "^[+]|[, ']" if mark == "point" else "^[+]|[. ']", "")
    bare = pc.if_else(pc.match_substring_regex(text, f"^{_MARK_FREE}$"), text, pc.replace_substring(bare, ",", "."))
    values[others] = _floats(pc.if_else(valid, bare, None))
    unreadable[others] = ~pc.or_(valid, pc.match_substring_regex(text, BLANK)).to_numpy(zero_copy_only=False)
    return values, unreadable


def not_a_number(cell: object, column: str, mark: Mark) -> str:
    if str(cell).startswith("="):
        return f"{quoted(cell)} in {quoted(column)} is a formula without a result. Open and save the file in Excel."
    return f"{quoted(cell)} in {quoted(column)} is not a number with a decimal {mark}. Correct it, or leave it blank."


def with_flags_as_digits(column: pa.Array) -> pa.Array:
    if not is_text(column.type):
        return column
    return pc.replace_substring_regex(pc.replace_substring_regex(plain(column), "(?i)^true$", "1"), "(?i)^false$", "0")


def units_in(column: pa.Array) -> set[str]:
    """The units written after the numbers, as in `12.5 kWh`."""
    if not is_text(column.type):
        return set()
    cells = plain(column)
    worded = _normalised(cells.filter(pc.match_substring_regex(cells, r"[^\d.]$|m3$")))
    found = pc.replace_substring_regex(worded.filter(pc.match_substring_regex(worded, _UNIT)), _UNIT, r"\2")
    return {unit.casefold() for unit in found.unique().to_pylist()}


def _floats(column: pa.Array) -> Floats:
    values: Floats = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return values


def _normalised(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(pc.utf8_normalize(cells, "NFKC"))


def _tidied(cells: pa.Array) -> pa.Array:
    """One kind of digit, space, apostrophe and minus sign, the sign in front, and no unit."""
    cells = _normalised(cells)
    for pattern, replacement in (
        (_UNIT, r"\1"), ("[−–]", "-"), ("’", "'"), (r"^\((\d[^()]*)\)$", r"-\1"), (r"^(\d[\d.,' ]*)-$", r"-\1"),
    ):  # fmt: skip
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def decimal_mark(table: RawTable, columns: Iterable[str], source: Source, remarks: Remarks) -> Mark:
    """The columns' decimal mark, or else that of the rest of the table, or else the one usual for its separator."""
    written = [column for column in columns if is_text(table.schema.field(column).type)]
    if source.decimal or not written:
        return source.decimal or "point"
    ambiguous, whole = pa.array([], pa.string()), 0
    for batch in table.batches(written):
        cells = pa.concat_arrays([plain(batch.column(column)) for column in written])
        marked = cells.filter(pc.match_substring_regex(cells, "[.,．，]"))
        # The first cells nearly always decide it, which saves a pass over the rest.
        for part in (marked[:2000], marked):
            point, comma, either = _votes(part)
            if point or comma:
                return _noted("point" if point >= comma else "comma", remarks)
        ambiguous = pa.concat_arrays([ambiguous, either])[:_ENOUGH_CELLS]
        whole += pc.sum(pc.match_substring_regex(cells, r"^[1-9]\d\d$")).as_py() or 0
    if not len(ambiguous):
        return "point"
    example = ambiguous[0].as_py()
    like_thousands = whole > 0 and len(ambiguous) == _ENOUGH_CELLS
    return _noted(_by_context(table, example, like_thousands, source, remarks), remarks)


def _votes(cells: pa.Array) -> tuple[int, int, pa.Array]:
    """How many cells need a decimal point, how many a decimal comma, and the cells that differ by the choice."""
    text = _tidied(cells)
    text = text.filter(pc.invert(pc.match_substring_regex(text, f"^{_MARK_FREE}$")))
    point, comma = (pc.match_substring_regex(text, _pattern(mark)) for mark in ("point", "comma"))
    either = text.filter(pc.and_(pc.and_(point, comma), pc.match_substring_regex(text, "[.,]")))
    return pc.and_not(point, comma).true_count, pc.and_not(comma, point).true_count, either


def _by_context(table: RawTable, example: str, like_thousands: bool, source: Source, remarks: Remarks) -> Mark:
    """The mark for a column of only ambiguous numbers, such as 1.234, from the other columns or the separator."""
    cells = [plain(column[:2000]) for column in table.sample.columns if is_text(column.type)]
    everything = pa.concat_arrays(cells)
    point, comma, _ = _votes(everything)
    if bool(point) != bool(comma):
        return "point" if point else "comma"
    dotted_dates = pc.any(pc.match_substring_regex(everything, r"^\d\d?\.\d\d?\.\d{4}")).as_py()
    european = bool(dotted_dates) and "." in example and table.separator != ","
    mark = _by_separator(table.separator, "." in example, like_thousands or european)
    if mark and (table.separator != "," or "," in example):
        meaning = example.replace(",", "" if mark == "point" else ".")
        other = source.option("decimal", "comma" if mark == "point" else "point")
        remarks.warn(f"{table.name}: {quoted(example)} was read as {meaning}. If that is wrong, give {other}.")
    if mark:
        return mark
    raise AmbiguityError(
        f"{table.name}: in {quoted(example)} the mark is ambiguous: it may set off decimals or thousands. "
        f"Name the decimal mark with {source.option('decimal', 'point|comma')}.",
        "decimal",
        ("point", "comma") if "." in example else ("comma", "point"),
    )


def _by_separator(separator: str, has_point: bool, like_thousands: bool) -> Mark | None:
    """Spreadsheets separate by commas where the decimal mark is a point, and by semicolons where it is a comma."""
    if has_point:
        return None if like_thousands or separator == ";" else "point"
    return "point" if separator == "," else "comma" if separator == ";" and not like_thousands else None


def _noted(mark: Mark, remarks: Remarks) -> Mark:
    if mark == "comma":
        remarks.note("decimal commas")
    return mark
