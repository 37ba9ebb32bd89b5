from datetime import date

import pytest

from tsclean.errors import InputError
from tsclean.review.decisions.pasted import read_values

FIRST = date(2024, 3, 1)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1250.5\n1300\n", {1: 1250.5, 2: 1300}),
        ("\ufeffkWh\r\n5\r\n\r\n−7e2\r\n\r\n", {1: 5, 3: -700}),
        ("\n5", {2: 5}),
        ("date,load\n2024-03-03,5\n\n2024-03-01, 6.5\n2024-03-02,", {1: 6.5, 3: 5}),
        ("2024-03-01\t1,250.5\n2024-03-02 00:00:00\t1,300", {1: 1250.5, 2: 1300}),
        ('"2024-03-01","1,250,000"', {1: 1_250_000}),
        ("Datum;Last\n2024-03-01;1.250,5\n2024-03-02;1,300", {1: 1250.5, 2: 1.3}),
        ("12,5\n13", {1: 12.5, 2: 13}),
        ("2024-03-02 1.250", {2: 1.25}),
    ],
)
def test_values_are_read_with_or_without_dates(text, values):
    assert read_values(text, FIRST) == {FIRST.replace(day=day): value for day, value in values.items()}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no values"),
        ("1,250\n1,300\n1", "Line 1: the comma in '1,250' may mark decimals or thousands"),
        ("1.5\n2,5\n1", "Line 2: the comma"),
        ("1\n2", "is 3 days, but the text has 2 lines"),
        ("1\nnan\n3", "Line 2: 'nan' is not a finite number"),
        ("NaN\n2\n3", "Line 1: 'NaN' is not"),
        ("1\n1e999\n3", "Line 2"),
        ("1\n1_000\n3", "Line 2"),
        ("01/03/2024,5\n02/03/2024,5\n03/03/2024,5", "YYYY-MM-DD"),
        ("2024-03-01,5\n6", "Line 2: '6' does not start with a date"),
        ("2024-02-30,5", "does not start with a date"),
        ("2024-03-01,5,6", "more than a date and a value"),
        ("2024-03-01\t5\t6", "is not a finite number"),
        ("2024-03-01 06:00,5", "Line 1"),
        ("2024-03-01,5\n2024-03-01,6", "also on line 1"),
        ("2024-03-04,5", "outside the days being decided"),
    ],
)
def test_what_could_be_misread_is_refused_by_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read_values(text, FIRST, date(2024, 3, 3))
