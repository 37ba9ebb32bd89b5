"""Delimited text as people save it."""

import gzip
import io
import zipfile

import pytest

from tsclean.errors import InputError
from tsclean.reading.formats import detection

PLAIN = "meter,date,load\nSüd,2024-01-30,1200.5\nSüd,2024-01-31,7\n"
DAYS = {("Süd", "2024-01-30"): 1200.5, ("Süd", "2024-01-31"): 7.0}


def zipped(*members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in members:
            archive.writestr(zipfile.ZipInfo(name), PLAIN)
    return packed.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")),
        *(PLAIN.replace(",", separator) for separator in (";", "\t", "|", ", ", " ; ", "  ")),
        gzip.compress(PLAIN.encode(), mtime=0),
        zipped("load.csv"),
        PLAIN.rstrip(),
        PLAIN.replace("2024", "\u200e2024"),
        PLAIN.replace("ü", "u\u0308"),
        PLAIN.replace("meter,date,load", " METER , Date ,Load (kWh)"),
        PLAIN.replace("load\n", "load\n,,kWh\n"),
        PLAIN.replace("7\n", "7\n,,\nTotal,,1207.5\nSource: our meters\n"),
        PLAIN.replace(".5\n", ".5\nmeter,date,load\n"),
        PLAIN.replace(".5\n", ".5\n# meter swapped, checked, approved, filed\n".replace(", ", " ")),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Daily load, all meters\n\n" + PLAIN,
        "Report,Daily load\nFrom,2024-01-30\nTo,2024-01-31\nRows,2\n" + PLAIN,
        "# exported 2024-02-01\n" + PLAIN,
        ",meter,date,load\n0,Süd,2024-01-30,1200.5\n1,Süd,2024-01-31,7\n",
        "id,meter,date,load\n1,Süd,2024-01-30,1200.5\n2,Süd,2024-01-30,1200.5\n3,Süd,2024-01-31,7\n",
        'meter,date,load,note\nSüd,2024-01-31,7,"two\nlines, and a ""quote"""\nSüd,2024-01-30,1200.5\n',
        '"meter", "date", "load"\n"Süd", "2024-01-30", "1,200.5"\n"Süd", "2024-01-31", "7"\n',
    ],
)
def test_ways_of_saving_give_the_same_days(read, content):
    assert read(content).load == DAYS


@pytest.mark.parametrize("name", ["007", "NA", "null", "1e3", "#7", "O'Brien", "=1+1", "Total", "東京"])
def test_an_id_stays_as_written(read, name):
    assert read(f"series_id,date,load\n{name},2024-01-30,1\n{name},2024-01-31,2\n").series == [name]


def test_an_id_shielded_from_excel_is_unwrapped(read):
    assert read('id,date,load\n="007",2024-01-30,1\n="007",2024-01-31,2\n').series == ["007"]


def test_a_named_series_among_numbered_ones_is_no_header(read):
    found = read(["id,date,load", "", "mill,20240130,1", "7,20240130,2", "7,20240131,3", "8,20240130,4"])
    assert found.series == ["7", "8", "mill"]


def test_a_file_needs_no_header(read):
    assert read("2024-01-30,5\n2024-01-31,6\n").load == {("load", "2024-01-30"): 5, ("load", "2024-01-31"): 6}


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("Białystok", "cp1250"), ("東京都", "cp932")])
def test_names_in_another_code_page_are_not_garbled(read, name, encoding):
    content = PLAIN.replace("Süd", name).encode(encoding)
    with pytest.raises(InputError, match="--encoding"):
        read(content)
    assert read(content, encoding=encoding).series == [name]


def test_a_guessed_code_page_is_reported_only_where_it_matters(read):
    assert "--encoding" in read(PLAIN.encode("cp1252")).warnings
    headers_only = read("Дата;Нагрузка\n30.01.2024;5,5\n31.01.2024;6\n".encode("cp1251"))
    assert headers_only.values == [5.5, 6]
    assert "is garbled" in headers_only.warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,load\n", "is empty"),
        ("date,007,north\n", "is empty"),
        ("date,load\n2024-01-30,999.5\n2024-01-31,1,200.5\n", "row 3: .* has 3 cells"),
        ("date,load,\n2024-01-30,1,100.5\n2024-01-31,1,200.5\n", "row 2: .* has 3 cells"),
        ('date,load,note\n2024-01-29,1,"open\n2024-01-30,2,\n2024-01-31,3,\n', "row 2: a quotation mark"),
        ("date,load\noops,1\n2024-01-30,2\n2024-01-31,3\n", "row 2: 'oops'"),
        ("date,load\n2024-01-30,2\n,3\n", "row 3: the reading has no date"),
        ("meter,date,load\na,2024-01-30,2\n,2024-01-31,3\n", "row 3: the reading has no series"),
        ("Title\n\ndate,load\n2024-01-29,1\n\n2024-01-30,lots\n2024-01-31,3\n", "row 6: 'lots'"),
        (PLAIN.encode() + b"\0\0\0", "zero byte"),
        (PLAIN.encode().replace(b"7", b"\xff"), "row 3: a byte is not utf-8"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "Cannot read .*load.csv"),
        (zipped("a.csv", "b.csv"), "archive of 'a.csv', 'b.csv'"),
        (b"\xd0\xcf\x11\xe0 and so on", "old .xls"),
        ('[{"date": "2024-01-30", "load": 1}]', "JSON"),
    ],
)
def test_a_broken_file_is_refused_with_its_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_unpacking_stops_at_the_limit(read, monkeypatch):
    monkeypatch.setattr(detection, "MAX_TEXT_BYTES", 10_000)
    with pytest.raises(InputError, match="more than 10,000 bytes"):
        read(gzip.compress(PLAIN.encode() * 1000))
