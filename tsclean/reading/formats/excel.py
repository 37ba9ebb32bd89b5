"""Excel workbooks."""

import datetime as dt
import io
import re
import warnings
import zipfile
from fnmatch import fnmatch
from typing import Any, NamedTuple

from tsclean.errors import InputError
from tsclean.formatting import listed, quoted
from tsclean.reading.columns import aliases
from tsclean.reading.formats.header import TOP_ROWS, Header, body_table, find_header
from tsclean.reading.formats.raw_table import RawTable, cell_text, column_of
from tsclean.reading.limits import MAX_SHEET_CELLS, MAX_TEXT_BYTES
from tsclean.reading.remarks import AmbiguityError, Remarks
from tsclean.sources import Source

_SHEET_ROWS = 1 << 20
_NO_RESULT = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*(</f>)?(<v ?/>|<v></v>)?</c>')


class _Sheet(NamedTuple):
    title: str
    cells: Any
    header: Header
    rows_seen: int


def workbook_tables(data: bytes, name: str, source: Source, remarks: Remarks) -> list[RawTable]:
    """The sheets that the source names, or else the one that holds a table. A formula gives its saved result."""
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
        raise InputError(f"{name} unpacks to more than {MAX_TEXT_BYTES:,} bytes, the limit. Save it as Parquet.")
    # A formula that was never calculated would look blank. Its text is reported instead, if its column is read.
    calculated = not any(_NO_RESULT.search(archive.read(part)) for part in archive.namelist() if "/worksheets/" in part)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated, keep_links=False)
        sheets = _named(book.worksheets, name, source) if source.sheet else _with_a_table(book.worksheets, name, source)
        if sheets:
            remarks.note(f"sheet {listed(sheet.title for sheet in sheets)}")
        return [_table(sheet, f"{name}, sheet {quoted(sheet.title)}", remarks) for sheet in sheets]


def _named(sheets: list[Any], name: str, source: Source) -> list[_Sheet]:
    asked = source.sheet or ""
    chosen = [sheet for sheet in sheets if sheet.title.casefold() == asked.casefold()]
    chosen = chosen or [sheet for sheet in sheets if "*" in asked and fnmatch(sheet.title.casefold(), asked.casefold())]
    if not chosen:
        raise InputError(f"{name} has no sheet {quoted(asked)}. It has {listed(sheet.title for sheet in sheets)}.")
    return [_preview(sheet, name) for sheet in chosen]


def _with_a_table(sheets: list[Any], name: str, source: Source) -> list[_Sheet]:
    seen = [_preview(sheet, name) for sheet in sheets if sheet.sheet_state == "visible"]
    filled = [sheet for sheet in seen if sheet.rows_seen]
    numeric = [sheet for sheet in filled if "number" in sheet.header.kinds and sheet.rows_seen > 1]
    dated = [
        sheet for sheet in numeric
        if "date" in sheet.header.kinds or any(aliases.key(label) in aliases.DATE for label in sheet.header.names)
    ]  # fmt: skip
    candidates = filled if source.section == "series" else dated or numeric or filled[:1]
    called = [sheet for sheet in candidates if aliases.key(sheet.title) == source.section]
    if len(called or candidates) > 1:
        raise AmbiguityError(
            f"{name} has tables on the sheets {listed(sheet.title for sheet in candidates)}. Choose one with "
            f"{source.option('sheet', 'NAME')}, or give '*' to read them as one table.",
            "sheet",
            [sheet.title for sheet in candidates],
        )
    return called or candidates


def _preview(sheet: Any, name: str) -> _Sheet:
    sheet.reset_dimensions()  # some writers state a size that is too small, and the rest would go unread
    top = [[cell_text(_value(cell)) for cell in row] for row in sheet.iter_rows(max_row=TOP_ROWS)]
    header = find_header(top, name)
    return _Sheet(sheet.title, sheet, header, sum(map(any, top[header.first_row :])))


def _table(sheet: _Sheet, name: str, remarks: Remarks) -> RawTable:
    rows, cells, width = [], 0, len(sheet.header.names)
    for row in sheet.cells.iter_rows(min_row=sheet.header.first_row + 1, max_col=max(width, 1)):
        rows.append([_value(cell) for cell in row])
        cells += width
        if cells > MAX_SHEET_CELLS or len(rows) > _SHEET_ROWS:
            raise InputError(f"{name} has more than {MAX_SHEET_CELLS:,} cells, the limit. Save it as Parquet.")
    columns = [column_of([row[column] for row in rows]) for column in range(width)]
    return body_table(name, sheet.header, columns, remarks)


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, dt.datetime):
        if value == dt.datetime(1900, 1, 1):  # how a time of 24:00 arrives
            return "24:00"
        return (value + dt.timedelta(seconds=0.5 * (value.year < 9999))).replace(microsecond=0)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):  # the number 7, shown as 007
        return str(value).zfill(len(cell.number_format))
    return value
