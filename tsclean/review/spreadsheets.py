"""Tables as CSV or Excel, in which no series name or reason can turn into a formula."""

import re
from codecs import BOM_UTF8
from collections.abc import Collection, Mapping
from datetime import date, datetime
from math import isfinite
from typing import Any, BinaryIO, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tsclean.review.findings import look_up, variable_keys
from tsclean.store import Store
from tsclean.store.decisions import holds

SHEET_ROWS = 1_048_575
"""What an Excel sheet holds below its heading."""
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_FIRST_EXCEL_YEAR = 1900
_REVIEW_COLUMNS = {
    "choice": "decision",
    "reviewer": "reviewer",
    "reason": "decision_reason",
    "decided_at": "decided_at",
    "reason_code": "reason_code",
}


def audit_with_decisions(store: Store, series: Collection[str] | None = None) -> pa.Table:
    """The audit log, each row beside the active decision on its day, variable and reading, if there is one."""
    audit, decisions = store.snapshot().audit(series), store.decisions.latest(series=series)
    names = pc.unique(decisions["series_id"])
    keys = variable_keys(decisions, names)
    decisions = decisions.take(np.argsort(keys))
    decided, places = look_up(np.sort(keys), variable_keys(audit, names))
    position = np.zeros(len(audit), dtype=np.int64)
    position[decided] = places
    decided[decided] = holds(decisions.take(places), audit["raw_value"].to_numpy()[decided])
    beside = decisions.take(pa.array(position, mask=~decided))
    for column, heading in _REVIEW_COLUMNS.items():
        audit = audit.append_column(heading, beside[column])
    return audit


def write_table(table: pa.Table, sink: BinaryIO, format: Literal["csv", "xlsx"]) -> None:
    """CSV puts an apostrophe before text that a spreadsheet would compute. Excel marks every text as text."""
    if format == "csv":
        _write_csv(_flat_table(table), sink)
    else:
        write_workbook({"Rows": table}, sink)


def write_workbook(sheets: Mapping[str, pa.Table], sink: BinaryIO) -> None:
    """A sheet for each table, or several for one that is too long."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for name, table in sheets.items():
        for start in range(0, max(1, len(table)), SHEET_ROWS):
            sheet = book.create_sheet(f"{name} from {start + 1}" if len(table) > SHEET_ROWS else name)
            _write_sheet(sheet, _flat_table(table.slice(start, SHEET_ROWS)))
    book.save(sink)


def _flat_table(table: pa.Table) -> pa.Table:
    return pa.table([_flat(column) for column in table.columns], names=table.column_names)


def _flat(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_list(column.type):
        return pc.binary_join(column, ", ")
    if pa.types.is_dictionary(column.type) or pa.types.is_large_string(column.type):
        return column.cast(pa.string())
    return column


def _write_csv(table: pa.Table, sink: BinaryIO) -> None:
    columns = [
        pc.replace_substring_regex(column, _FORMULA, r"'\1") if pa.types.is_string(column.type) else column
        for column in table.columns
    ]
    sink.write(BOM_UTF8)  # without it, Excel garbles every name that is not ASCII
    pyarrow.csv.write_csv(pa.table(columns, names=table.column_names), sink)


def _write_sheet(sheet: Any, rows: pa.Table) -> None:
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(rows.num_columns)}{len(rows) + 1}"
    for number, name in enumerate(rows.column_names, start=1):
        width = 70 if name.endswith("reason") else 20 if name.endswith(("_id", "_at")) else max(14, len(name) + 4)
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.append(rows.column_names)
    for batch in rows.to_batches(10_000):
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            sheet.append([_cell(sheet, value) for value in row])


def _cell(sheet: Any, value: object) -> object:
    if isinstance(value, str):
        text = _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], value)
        return _as_text(sheet, text) if text.startswith(("=", "+", "-", "@", "#")) else text
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    if (isinstance(value, float) and not isfinite(value)) or (
        isinstance(value, date) and value.year < _FIRST_EXCEL_YEAR
    ):
        return _as_text(sheet, str(value))
    return value


def _as_text(sheet: Any, text: str) -> object:
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, text)
    cell.data_type, cell.quotePrefix = "s", True
    return cell
