from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from tsclean.errors import InputError

ROWS = [["Date", "Load"], [date(2024, 1, 30), 1.234], [date(2024, 1, 31), 2.345]]


@pytest.fixture
def book(tmp_path):
    def save(change=lambda book: None, **sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
        change(workbook)
        workbook.save(tmp_path / "load.xlsx")
        return tmp_path / "load.xlsx"

    return save


def test_the_table_is_found_among_titles_notes_and_totals(read, book):
    rows = [
        ["Daily load"],
        ["Printed", datetime(2024, 2, 1, 9)],
        [],
        *([None, *row] for row in ROWS),
        [None, "Total", 3.579],
    ]
    assert read(book(Notes=[["Ask the control room"]], Data=rows)).values == [1.234, 2.345]


def test_true_numbers_keep_their_value_beside_text(read, book):
    rows = [*ROWS, ["01.02.2024", "1.000,5"], [date(2024, 2, 2), "N/A"], [date(2024, 2, 3), "#DIV/0!"]]
    assert read(book(Data=rows)).values == [1.234, 2.345, 1000.5, None, None]


def test_an_id_keeps_the_zeros_that_its_format_shows(read, book):
    def pad(workbook):
        workbook["Data"]["A2"].number_format = "000"

    rows = [
        ["Meter", "Date", "Load"],
        [7, date(2024, 1, 30), 1],
        [1001, date(2024, 1, 30), 2],
        ["08", date(2024, 1, 30), 3],
    ]
    assert read(book(pad, Data=rows)).series == ["007", "08", "1001"]


def test_dates_and_times_in_their_own_cells(read, book):
    rows = [["Date", "Time", "kWh"], *([date(2024, 1, 30), time(hour), 2] for hour in range(24))]
    assert read(book(Data=rows)).values == [48]
    ending = [["Date", "Time", "kWh"], *([date(2024, 1, 30), timedelta(hours=hour), 2] for hour in range(1, 25))]
    assert read(book(Data=ending)).load == {("load", "2024-01-30"): 48}


def test_several_tables_need_a_choice(read, book):
    path = book(January=ROWS, February=[ROWS[0], [date(2024, 2, 1), 3], [date(2024, 2, 2), 4]])
    with pytest.raises(InputError, match=r"'January', 'February'.*--sheet"):
        read(path)
    assert read(path, sheet="february").values == [3, 4]
    assert read(path, sheet="*").values == [1.234, 2.345, 3, 4]
    with pytest.raises(InputError, match="no sheet 'March'"):
        read(path, sheet="March")


def test_sheets_called_load_and_temperature_need_no_choice(read, book):
    path = book(Temperature=[["Date", "°C"], [date(2024, 1, 30), 4], [date(2024, 1, 31), 5]], Load=ROWS)
    found = read(path, temperature=path)
    assert (found.values, list(found.temperature.values())) == ([1.234, 2.345], [4, 5])


def test_a_hidden_sheet_is_passed_over(read, book):
    def hide(workbook):
        workbook["Old"].sheet_state = "hidden"

    assert read(book(hide, Data=ROWS, Old=ROWS)).values == [1.234, 2.345]


def test_a_formula_that_was_never_calculated_is_not_taken_for_a_blank(read, book):
    with pytest.raises(InputError, match=r"row 4: .* formula without a result"):
        read(book(Data=[*ROWS, [date(2024, 2, 1), "=B2+B3"]]))
