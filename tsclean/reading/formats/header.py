"""Find the table in a sheet or a text file: below any title, above any total."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from tsclean.errors import InputError
from tsclean.formatting import counted, listed
from tsclean.reading.columns import aliases
from tsclean.reading.formats.raw_table import RawTable, is_text, unique_names
from tsclean.reading.limits import MAX_COLUMNS
from tsclean.reading.parsing.dates import looks_like_date
from tsclean.reading.parsing.numbers import is_blank, looks_like_number
from tsclean.reading.remarks import Remarks

TOP_ROWS = 200
"""The number of rows searched for the header."""
_TOP_CELLS = 20_000

Cell = Literal["blank", "date", "number", "text"]
_PLAIN_NUMBER = re.compile(r"-?\d+[.,]?\d*")
_TOTAL = r"(?i)^(grand |sub ?)?(totals?|totale?|sum|summe|gesamt|somme|average|mean|min(imum)?|max(imum)?|count)\b"


class Header(NamedTuple):
    names: list[str]
    units: list[str]
    first_row: int
    """The position of the first row below the header."""
    kinds: list[Cell]
    """What each column mostly holds."""


def kind_of(cell: str) -> Cell:
    if _PLAIN_NUMBER.fullmatch(cell):
        return "number"
    if is_blank(cell):
        return "blank"
    if not any(char.isdigit() for char in cell):
        return "text"
    if looks_like_date(cell):
        return "date"
    return "number" if looks_like_number(cell) else "text"


def find_header(top: Sequence[Sequence[str]], name: str) -> Header:
    """The header is the best row of labels above the first row that looks like the rest."""
    width = max((position + 1 for row in top for position, cell in enumerate(row) if cell), default=0)
    if width > MAX_COLUMNS:
        raise InputError(f"{name} has {width:,} columns, and the limit is {MAX_COLUMNS:,}. Save it with a row per day.")
    top = top[: max(40, _TOP_CELLS // max(width, 1))]
    rows = [[*row[:width], *[""] * (width - len(row))] for row in top]
    known = {cell: kind_of(cell) for cell in {cell for row in rows for cell in row}}
    cells = [[known[cell] for cell in row] for row in rows]
    filled = [n for n, row in enumerate(rows) if any(row)]
    kinds = [_commonest_kind([cells[n][column] for n in filled]) for column in range(width)]
    first_data = next((n for n in filled if _fits(cells[n], kinds)), None)
    if first_data is None or (len(filled) == 1 and "date" not in kinds and "text" in kinds):
        first_data = None
        block = filled
    else:
        block = _last_run([n for n in filled if n < first_data and _is_labels(rows[n], cells[n], kinds)])
    if not block:
        return Header([""] * width, [], filled[0] if filled else 0, kinds)
    used = [column for column, kind in enumerate(kinds) if kind != "blank"] or range(width)

    def score(n: int) -> tuple[int, int, int]:
        labels = {rows[n][column] for column in used} - {""}
        usual = sum(map(aliases.is_usual, labels))
        return (usual, len(labels), -n) if first_data is None else (len(labels), usual, n)

    best = max(block, key=score)
    below = [n for n in block if n > best and first_data is not None and "number" not in cells[n]]
    below = [n for count, n in enumerate(below, start=1) if n == best + count]
    units = [" ".join(rows[n][column] for n in below).strip() for column in range(width)]
    labels = [" ".join(label.split()) for label in rows[best]]
    header = Header(labels, units, best + len(below) + 1, kinds)
    for upper, lower in ((best - 1, best), (best, best + 1)):
        if upper in block and lower in [best, *below] and (groups := _groups(rows[upper], rows[lower], used)):
            rest = [" ".join(rows[n][column] for n in below if n > lower) for column in range(width)]
            return _grouped(header, groups, [" ".join(label.split()) for label in rows[lower]], rest)
    return header


def _groups(upper: Sequence[str], lower: Sequence[str], used: Sequence[int]) -> list[str] | None:
    """Each column's group, if the upper row names groups of columns, as merged cells do. None for a title or units."""
    groups: list[str] = []
    for label in upper:
        groups.append(" ".join(label.split()) or "".join(groups[-1:]))
    pairs = [(groups[column], lower[column]) for column in used if lower[column]]
    sizes, names = Counter(group for group, _ in pairs if group), Counter(name for _, name in pairs)
    if not any(upper[1:]) or max(sizes.values(), default=0) < 2 or len(set(pairs)) < len(pairs):
        return None
    states_units = all(re.search(r"[(\[].+[)\]]", group) and aliases.load_unit(group) for group in sizes)
    return groups if max(names.values()) > 1 or states_units else None


def _grouped(header: Header, groups: list[str], lower: list[str], rest: list[str]) -> Header:
    """A name takes its group's if it would say too little alone. Otherwise the group may still give the unit."""
    counts, is_only = Counter(lower), len(set(groups) - {""}) == 1
    names, units = [], []
    for n, (group, name, unit) in enumerate(zip(groups, lower, rest, strict=True)):
        if not name:
            name, group = ("" if n and groups[n - 1] == group else group), ""
        elif header.kinds[n] == "date":
            group = ""
        elif counts[name] > 1 or (aliases.is_load(name) and not is_only):
            name, group = f"{group} {name}".strip(), ""
        names.append(name)
        units.append(f"{'' if aliases.load_unit(name) else group} {unit}".strip())
    return header._replace(names=names, units=units)


def _commonest_kind(column: Sequence[Cell]) -> Cell:
    """The commonest kind of cell in the column's lower half. Text counts half, as a long title may reach that far."""
    lower = [cell for cell in column[len(column) // 2 :] if cell != "blank"]
    counts: Counter[Cell] = Counter(lower)
    kinds: tuple[Cell, ...] = ("date", "number", "text")
    return max(kinds, key=lambda kind: counts[kind] * (1 if kind == "text" else 2)) if lower else "blank"


def _fits(row: Sequence[Cell], kinds: Sequence[Cell]) -> bool:
    typed = [(cell, kind) for cell, kind in zip(row, kinds, strict=True) if kind in ("date", "number")]
    matches = [kind for cell, kind in typed if cell == kind]
    clashes = sum(cell not in (kind, "blank") for cell, kind in typed)
    enough = len(matches) >= (2 if len(typed) > 1 else 1)
    return enough and not clashes and ("date" in matches) == ("date" in kinds)


def _is_labels(row: Sequence[str], cells: Sequence[Cell], kinds: Sequence[Cell]) -> bool:
    if "date" in kinds:  # a mistyped date has many digits too, and must stay a row so that it is reported
        return not any(
            sum(map(str.isdigit, cell)) >= 4 for cell, kind in zip(row, kinds, strict=True) if kind == "date"
        )
    # One word among numbers is more likely the name of a series, in a column where the others are numbered.
    numeric = [column for column, kind in enumerate(kinds) if kind == "number"]
    words = [row[column] for column in numeric if cells[column] in ("text", "date")]
    return len(words) >= min(2, len(numeric) / 2) or any(
        aliases.key(word) in aliases.DATE | aliases.CALENDAR for word in words
    )


def _last_run(positions: list[int]) -> list[int]:
    return [n for count, n in enumerate(positions) if positions[-1] - n == len(positions) - 1 - count]


def body_table(name: str, header: Header, columns: Sequence[pa.Array], remarks: Remarks, **details: object) -> RawTable:
    """Name the columns. Totals and repeated headers are blanked, not dropped, so that the rest keep their numbers."""
    labels = [*header.names, *[""] * (len(columns) - len(header.names))]
    if repeated := [label for label, count in Counter(labels).items() if label and count > 1]:
        remarks.warn(f"{name}: several columns are called {listed(repeated)}, so the later ones were numbered.")
    if (non_data := _non_data_rows(header, columns)) is not None and non_data.true_count:
        columns = [pc.if_else(non_data, None, column) for column in columns]
        remarks.note(f"left out {counted(non_data.true_count, 'row')} of totals, comments or repeated headers")
    all_names = unique_names(labels)
    kept = [n for n, label in enumerate(labels) if label or columns[n].null_count < len(columns[n])]
    table = pa.table({all_names[n]: columns[n] for n in kept})
    units = {column: unit for column, unit in zip(all_names, header.units, strict=False) if unit}
    return RawTable.holding(name, table, header.first_row + 1, units=units, **details)


def _non_data_rows(header: Header, columns: Sequence[pa.Array]) -> pa.Array | None:
    """Rows with words where their date belongs, if those repeat the header or name a total."""
    keyed = header.kinds.index("date") if "date" in header.kinds else 0
    if not header.kinds or header.kinds[keyed] == "text":
        return None
    non_data = pa.repeat(False, len(columns[keyed]))
    undated = columns[keyed].is_null()
    if is_text(columns[keyed].type):
        undated = pc.invert(pc.match_substring_regex(columns[keyed], r"^\d|\d.*\d\D+\d")).fill_null(True)
        non_data = pc.equal(columns[keyed], header.names[keyed]).fill_null(False)
    if undated.true_count:
        for column in columns[: keyed + 3]:
            if is_text(column.type):
                non_data = pc.or_(non_data, pc.and_(undated, pc.match_substring_regex(column, _TOTAL).fill_null(False)))
    return non_data
