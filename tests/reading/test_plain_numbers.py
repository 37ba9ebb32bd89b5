import numpy as np
import pytest

from tsclean.errors import InputError
from tsclean.reading import read_numbers
from tsclean.sources import Source


@pytest.mark.parametrize(
    ("content", "columns", "labels"),
    [
        ("5.5\n\n4\n", {"column 1": [5.5, np.nan, 4]}, None),
        ("1\n2\n3\n", {"column 1": [1, 2, 3]}, None),
        ("flow\n5,5\n4,25\n", {"flow": [5.5, 4.25]}, None),
        ("t,y\n1,5\n2,NA\n3,4\n", {"y": [5, np.nan, 4]}, None),
        ("  -0.1  53.8\n   0.2  53.6\n", {"column 1": [-0.1, 0.2], "column 2": [53.8, 53.6]}, None),
        ("year,flow\n1871,5\n\n1872,4\nSource: the gauge\n", {"flow": [5, 4]}, ["1871", "1872"]),
        ("month;a;b\n2024-01;1,5;2\n2024-02;;3\n", {"a": [1.5, np.nan], "b": [2, 3]}, ["2024-01", "2024-02"]),
        ("date,load\n2024-01-01,5\n2024-01-08,4\n", {"load": [5, 4]}, ["2024-01-01", "2024-01-08"]),
    ],
)
def test_any_table_of_numbers(file, content, columns, labels):
    found = read_numbers(Source(path=file(content)))
    np.testing.assert_equal(found.columns, columns)
    assert (found.labels, found.warnings) == (labels, ())


def test_rows_stay_in_the_files_order(file):
    found = read_numbers(Source(path=file("date,a,b\n2024-01-02,5,1\n2024-01-01,4,2\n")), ["B"])
    np.testing.assert_equal(found.columns, {"b": [1, 2]})
    assert "do not rise" in found.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("y\n1\n2\nthree\n4\n", "row 4: 'three'"),
        ("name\nAnn\nBob\n", "no column of numbers"),
        ("series_id,y\na,1\na,2\nb,3\nb,4\n", "several series"),
        ("", "is empty"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_numbers(Source(path=file(content)))
