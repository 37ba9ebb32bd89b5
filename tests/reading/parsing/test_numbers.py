import math

import pytest

from tsclean.errors import InputError


def table(cells, separator=";", day="2024-01-{:02}"):
    return [f"date{separator}load", *(f'{day.format(n)}{separator}"{cell}"' for n, cell in enumerate(cells, start=1))]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["12.313,25", "1.000"], [12313.25, 1000]),
        (["1.010,25", "2.011,50", "8 030,71"], [1010.25, 2011.5, 8030.71]),
        (["12,313.25", "1,000"], [12313.25, 1000]),
        (["1.234.567", "1.000"], [1234567, 1000]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1234.567", "1.000"], [1234.567, 1]),
        (["1 234,5", "1\u00a0000", "2\u202f000,25"], [1234.5, 1000, 2000.25]),
        (["1'234.5", "1’000"], [1234.5, 1000]),
        (["12,34,567.5"], [1234567.5]),
        (["−5", "(6.5)", "7-", "+8", ".5", "5."], [-5, -6.5, -7, 8, 0.5, 5]),
        (["1,5E+03", "2,5"], [1500, 2.5]),
        (["１２.５"], [12.5]),
        (["12.5 kWh", "13kWh"], [12.5, 13]),
        (["1", "inf", "-Infinity"], [1, math.inf, -math.inf]),
        (["0.1234567890123456789", "9007199254740993"], [0.1234567890123456789, 9007199254740993.0]),
    ],
)
def test_spellings(read, cells, values):
    assert read(table(cells)).values == values


@pytest.mark.parametrize(
    "blank", ["", " ", "N/A", "n/a", "NA", "-", "–", "--", "NaN", "NULL", "#N/A", "#DIV/0!", "n/e"]
)
def test_a_blank_keeps_its_day(read, blank):
    assert read(table(["1", blank, "3"])).values == [1, None, 3]


@pytest.mark.parametrize(
    ("lines", "point", "comma"),
    [
        (table(["1.234", "2.345"]), 1.234, 1234),
        (table(["1,234", "2,345"], "\t"), 1234, 1.234),
        (table(["1.234", "2.345"], "\t", "{:02}.01.2024"), 1.234, 1234),
        (table([*["1.234"] * 25, "987"], ","), 1.234, 1234),
    ],
)
def test_an_ambiguous_mark_is_asked_for(read, lines, point, comma):
    with pytest.raises(InputError, match=r"ambiguous.*--decimal point\|comma"):
        read(lines)
    assert read(lines, decimal="point").values[0] == point
    assert read(lines, decimal="comma").values[0] == comma


@pytest.mark.parametrize(("separator", "value"), [(",", 1234), (";", 1.234)])
def test_the_separator_settles_a_comma_and_says_so(read, separator, value):
    found = read(table(["1,234", "2,345"], separator))
    assert found.values[0] == value
    assert "--decimal" in found.warnings


def test_another_column_settles_the_mark(read):
    assert read("date;load;price\n2024-01-01;1.234;0,5\n2024-01-02;2.345;0,75\n").values == [1234, 2345]


def test_one_late_cell_settles_the_mark(read):
    lines = ["id;date;load", *(f"m{n};2024-01-01;1.234" for n in range(3000)), "z;2024-01-01;1.234,5"]
    assert read(lines).values[0] == 1234


@pytest.mark.parametrize("odd", ["12,5", "1.2.3", "12 5", "5%", "<5", "1,23.5"])
def test_a_cell_that_breaks_the_columns_way_is_refused(read, odd):
    with pytest.raises(InputError, match=r"row 4: .* is not a number with a decimal point"):
        read(table(["10.5", "11.5", odd]))


def test_mixed_units_are_refused(read):
    with pytest.raises(InputError, match="mixes the units 'kwh', 'mwh'"):
        read(table(["900 kWh", "1.1 MWh"]))
