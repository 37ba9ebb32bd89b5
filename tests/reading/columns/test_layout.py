"""Which column is what."""

import pytest

from tsclean.errors import InputError
from tsclean.reading import collecting, inputs

TWO = {("a", "2024-01-30"): 1, ("a", "2024-01-31"): 2, ("b", "2024-01-30"): 3, ("b", "2024-01-31"): 4}


def long(header, extra=""):
    return [header, *(f"{name},{day},{value}{extra}" for (name, day), value in reversed(TWO.items()))]


def wide(*names):
    rows = (",".join(str(500 + 17 * n * day + n) for n in range(1, len(names) + 1)) for day in range(1, 5))
    return [",".join(["date", *names]), *(f"2024-01-0{day},{row}" for day, row in enumerate(rows, start=1))]


@pytest.mark.parametrize(
    "lines",
    [
        long("series_id,date,load"),
        long("Meter ID,Gas Day,Consumption (therms)"),
        long("unique_id,ds,y"),
        long("plant,when,output"),
        long("zone,date,kWh,price,quality", ",0.3,A"),
        long("meter,date,load,load_forecast,region", ",9,north"),
        long("feeder,date,demand,updated", ",2024-02-01 06:00"),
        ["date,a,b", "2024-01-30,1,3", "2024-01-31,2,4"],
        ["date,year,weekday,a,b,price", "2024-01-30,2024,Tue,1,3,9", "2024-01-31,2024,Wed,2,4,9"],
        ["meter,2024-01-30,2024-01-31", "a,1,2", "b,3,4"],
        ["zone,year,month,day,load", "a,2024,1,30,1", "a,2024,1,31,2", "b,2024,1,30,3", "b,2024,1,31,4"],
        [
            "id,date,time,load",
            "a,2024-01-30,06:10,1",
            "a,2024-01-31,06:40,2",
            "b,2024-01-30,07:00,3",
            "b,2024-01-31,09:00,4",
        ],
        ["id,date,hour,load", "a,2024-01-30,17,1", "a,2024-01-31,18,2", "b,2024-01-30,19,3", "b,2024-01-31,18,4"],
    ],
)
def test_layouts(read, lines):
    assert read(lines).load == TWO


@pytest.mark.parametrize(
    "names",
    [
        ("007", "1001"), ("load_north", "load_south"), ("North [MWh]", "South [MWh]"), ("X", "Y", "Z"),
        ("AEP", "DAY", "MO", "NO", "ID", "BA", "SP", "C", "F"), ("Wind River", "Unit 2"),
    ],
)  # fmt: skip
def test_each_column_of_a_wide_table_is_a_series(read, names):
    assert read(wide(*names)).series == sorted(names)


def test_numbered_columns_are_series_unless_they_fill_a_day(read):
    assert len(read(wide(*map(str, range(50)))).series) == 50
    assert "--load-column '*'" in read(wide(*map(str, range(24)))).warnings


def test_a_lone_series_is_called_load_or_after_its_column(read):
    assert read(wide("Demand (MWh)")).series == ["load"]
    assert read(wide("feeder")).series == ["feeder"]


@pytest.mark.parametrize(
    ("lines", "listing", "choice"),
    [
        (wide("demand", "consumption"), "'demand', 'consumption'", {"load_column": "Demand"}),
        (wide("Net load", "Gross load"), "'Net load', 'Gross load'", {"load_column": "net"}),
        (long("meter,date,first,second", ",9"), "'first', 'second'", {"load_column": "first"}),
        (["sent,paid,load", "2024-01-30,2024-02-05,1"], "'sent', 'paid'", {"date_column": "sent"}),
        (["site,meter,date,load", "x,a,2024-01-30,1", "y,b,2024-01-30,1"], "'site', 'meter'", {"id_column": "site"}),
    ],
)
def test_several_candidates_are_listed(read, lines, listing, choice):
    flag = "--" + next(iter(choice)).replace("_", "-")
    with pytest.raises(InputError, match=f"could be in {listing}.*{flag}"):
        read(lines)
    assert read(lines, **choice).values[0] in (1, 518)


def test_columns_are_chosen_by_names_or_a_pattern(read):
    lines = wide("load", "m1", "m2")
    assert "not 'm1', 'm2'" in read(lines).warnings
    assert read(lines, load_column="m*").series == read(lines, load_column=["m1", "m2"]).series == ["m1", "m2"]
    assert read(wide(*map(str, range(1, 25))), load_column="*").series == sorted(map(str, range(1, 25)))


def test_an_unknown_column_lists_the_real_ones(read):
    with pytest.raises(InputError, match=r"'laod'. Its columns are 'series_id', 'date', 'load'"):
        read(long("series_id,date,load"), load_column="laod")


def test_the_notes_say_how_it_was_read(read):
    notes = read("Zähler;Datum;Verbrauch;Status\na;30.01.2024;1,5;ok\n").notes
    for part in (
        "1 series",
        "semicolons",
        "decimal commas",
        "day-first",
        "load from 'Verbrauch'",
        "marks from 'Status'",
    ):
        assert part in notes


def test_an_all_blank_column_is_a_series_without_readings(read):
    found = read(["date,a,b", "2024-01-30,1,", "2024-01-31,2,"])
    assert found.values == [1, 2, None, None]
    assert "no reading at all for 'b'" in found.warnings


@pytest.mark.parametrize("twin", ["north", "North.", "Ｎorth"])
def test_names_that_look_alike_are_reported(read, twin):
    found = read(["id,date,load", "North,2024-01-30,1", f"{twin},2024-01-31,2"])
    assert found.series == sorted(["North", twin])
    assert "are read as different series" in found.warnings


def test_a_column_of_units_is_heeded(read):
    halves = [f"2024-01-30 {hour}:{minute},2,kW" for hour in range(24) for minute in ("00", "30")]
    assert read(["time,value,unit", *halves]).values == [48]
    assert read(["id,date,load,unit", "a,2024-01-30,5,kWh", "b,2024-01-30,6,therms"]).values == [5, 6]
    with pytest.raises(InputError, match="row 3: the unit changes from 'kwh' to 'mwh'"):
        read(["date,load,unit", "2024-01-30,500,kWh", "2024-01-31,0.6,MWh"])


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        (["date,a,b", "2024-01-29,1,5*", "2024-01-30,2,6*", "2024-01-31,2,7"], "not 'b'"),
        (
            ["date,variable,value", "2024-01-30,load,500", "2024-01-30,temperature,5"],
            "'temperature' is no load, and was left out",
        ),
    ],
)
def test_a_doubtful_layout_is_reported(read, lines, warning):
    assert warning in read(lines).warnings


def test_a_register_is_reported(read):
    lines = [
        "date,load",
        *(f"2024-{month:02}-{day:02},{month * 100 + day}" for month in (1, 2, 3) for day in range(1, 29)),
    ]
    assert "register" in read(lines).warnings


@pytest.mark.parametrize(("module", "limit"), [(collecting, "MAX_SERIES"), (inputs, "MAX_DAYS_AT_ONCE")])
def test_limits_refuse(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match="the limit"):
        read(long("series_id,date,load"))
