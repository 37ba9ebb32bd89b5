import csv
import io
from datetime import UTC, date, datetime
from math import inf

import pyarrow as pa
import pytest
from openpyxl import load_workbook

from tsclean.review import spreadsheets
from tsclean.review.spreadsheets import write_table

FORMULAS = ["=1+1", "+1", "-2+3", "@SUM(A1)", " =1+1", "\t=1+1", "＝1+1"]
PLAIN = ["<script>", "O'Brien", "東京", "a,b;c\nd", 'say "=1"', "007", "#N/A"]


def written(table, format):
    sink = io.BytesIO()
    write_table(table, sink, format)
    return sink.getvalue()


def sheets(table):
    return load_workbook(io.BytesIO(written(table, "xlsx"))).worksheets


def test_csv_disarms_formulas_and_leaves_other_text_and_numbers_alone():
    names = FORMULAS + PLAIN
    table = pa.table({"name": names, "others": [[name, "b"] for name in names], "value": [-0.1 - 0.2] * len(names)})
    data = written(table, "csv")
    assert data.startswith(b"\xef\xbb\xbf")
    rows = list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline="")))
    assert [row["name"] for row in rows] == [f"'{text}" for text in FORMULAS] + PLAIN
    assert rows[0]["others"] == "'=1+1, b"
    assert float(rows[0]["value"]) == -0.1 - 0.2


def test_excel_holds_every_text_as_text():
    (sheet,) = sheets(pa.table({"name": FORMULAS + PLAIN}))
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(text, "s") for text in FORMULAS + PLAIN]


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("a\x1bb", r"a\x1bb"),
        (inf, "inf"),
        (-2.5, -2.5),
        (date(1850, 1, 1), "1850-01-01"),
        (date(2024, 3, 1), datetime(2024, 3, 1)),
        (datetime(2024, 3, 1, 6, tzinfo=UTC), datetime(2024, 3, 1, 6)),
    ],
)
def test_excel_takes_values_that_it_has_no_cell_for(value, cell):
    assert sheets(pa.table({"x": [value]}))[0]["A2"].value == cell


def test_rows_beyond_a_sheet_go_on_in_the_next(monkeypatch):
    monkeypatch.setattr(spreadsheets, "SHEET_ROWS", 2)
    found = [[cell.value for cell in sheet["A"]] for sheet in sheets(pa.table({"x": [1, 2, 3]}))]
    assert found == [["x", 1, 2], ["x", 3]]
