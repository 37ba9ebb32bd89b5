"""The layouts of utilities' exports: marks, channels, tariffs, grouped headers, and what is no load."""

import shlex

import pandas as pd
import pytest

from tests.reading.resampling.test_daily import naive, readings, totals
from tsclean.errors import InputError

DAYS = pd.date_range("2024-01-13", periods=40).date
HOURS = readings()
SUMS = list(totals(HOURS).values())


@pytest.mark.parametrize(
    ("header", "cells", "meanings"),
    [
        ("ESTIMATED_ACTUAL", ["A", "E", ""], [None, "estimated", None]),
        ("Validation status", ["Read", "Estimated", "Invalid"], [None, "estimated", "bad"]),
        ("quality", ["not estimated", "Substituted", "no data"], [None, "estimated", "bad"]),
        ("Geschat?", ["N", "J", "N"], [None, "estimated", None]),
        ("is_estimated", ["0", "1", "0"], [None, "estimated", None]),
        ("valid", ["true", "false", "true"], [None, "bad", None]),
        ("NOTES", ["", "* This data was estimated", "call me"], [None, "estimated", None]),
    ],
)
def test_a_mark_is_kept_with_its_meaning_and_its_reading(read, header, cells, meanings):
    lines = [f"date,kwh,{header}", *(f"{day},5,{cell}" for day, cell in zip(DAYS, cells, strict=False))]
    load = read(lines).inputs.load.to_pydict()
    assert (load["load"], load["marked"], load["mark"][1]) == ([5, 5, 5], meanings, cells[1])
    assert "mark" not in read(lines, mark_column="none").inputs.load.column_names


def test_each_series_of_a_wide_table_has_its_own_marks(read):
    load = read(["date,north,south,north_flag", "2024-01-01,1,2,E", "2024-01-02,3,1,A"]).inputs.load
    assert load["marked"].to_pylist() == ["estimated", None, None, None]


def tariff(stamp):
    return "Day" if 7 <= stamp.hour < 22 else "Night"


@pytest.mark.parametrize("meters", [["a"], ["a", "b"]])
def test_tariffs_that_take_turns_are_one_series_for_each_meter_and_direction(read, meters):
    lines = ["timestamp,meter,register,kWh"]
    for meter in meters:
        for direction, factor in (("Offtake", 1), ("Injection", 2)):
            lines += [f"{at},{meter},{direction} {tariff(at)},{factor * value}" for at, value in HOURS.items()]
    found = read(lines)
    assert found.series == [f"{meter} {direction}" for meter in meters for direction in ("Injection", "Offtake")]
    assert found.values[:6] == [2 * total for total in SUMS] + SUMS
    assert read([line.replace(" Day", " Night") for line in lines]).series == found.series


def test_tariffs_in_columns_are_joined_only_if_they_take_turns(read):
    rows = [f"{at},{value}," if tariff(at) == "Day" else f"{at},,{value}" for at, value in HOURS.items()]
    assert read(["timestamp,T1 kWh,T2 kWh", *rows]).values == SUMS
    assert len(read(["timestamp,T1 kWh,T2 kWh", *(f"{at},{value},1" for at, value in HOURS.items())]).series) == 2


def test_a_channel_may_state_the_unit_and_serial_numbers_are_no_load(read):
    lines = ["MPRN,Meter Serial Number,Amount,Read Type,Time"]
    for channel in ("Active Import (kW)", "Reactive Import (kvar)"):
        lines += [f"10000000001,31234567,{value},{channel},{at}" for at, value in readings(minutes=30).items()]
    found = read(lines)
    assert found.inputs.units == {"10000000001 Active Import (kW)": "kWh"}
    assert found.values == list(totals(readings(minutes=30), 0.5).values())


@pytest.mark.parametrize(
    ("header", "cell"),
    [("buitentemperatuur", "4.5"), ("Außentemperatur", "4.5"), ("Serienummer", "17"), ("device", "123456789"),
     ("Account No", "4711"), ("Voltage", "230.1")],
)  # fmt: skip
def test_what_is_no_load_gives_no_series(read, header, cell):
    found = read([f"date,levering,{header}", *(f"{day},{n % 7},{cell}" for n, day in enumerate(DAYS))])
    assert found.series == ["levering"]
    assert bool(found.temperature) == ("temperat" in header)


def test_series_may_have_names_like_those_of_marks_registers_or_other_quantities(read):
    names = ["AE", "Bad Homburg", "Good", "Mill Road 33 kV", "Project", "Register Office", "Temperate House", "Var"]
    rows = [f"{day}" + f",{value}" * len(names) for day, value in zip(DAYS, (5, 9, 7, 8), strict=False)]
    assert read([",".join(["date", *names]), *rows]).series == names
    assert read(["date,project,load", *(f"{DAYS[0]},{name},5" for name in names)]).series == names


def test_the_column_that_makes_the_rows_unique_names_the_series(read):
    areas = [("east", "AE", "AECO"), ("east", "AE", "VMEU"), ("east", "BC", "BC")]
    rows = [f"{day},{','.join(area)},{n + 10 * (day.day % 3)}" for day in DAYS for n, area in enumerate(areas)]
    assert read(["date,market,zone,load_area,mw", *rows]).series == ["AECO", "BC", "VMEU"]


@pytest.mark.parametrize(
    ("upper", "lower", "units"),
    [
        (",North,,South,", "date,kWh,status,kWh,status", {"North kWh": "kWh", "South kWh": "kWh"}),
        ("date,North,North,South,South", ",kWh,status,kWh,status", {"North kWh": "kWh", "South kWh": "kWh"}),
        (",Strom [kWh],,Gas [m3],", "Datum,Verbrauch HT,Status,Verbrauch,Qualität",
         {"Gas [m3] Verbrauch": "m³", "Verbrauch HT": "kWh"}),
    ],
)  # fmt: skip
def test_a_header_of_two_rows(read, upper, lower, units):
    found = read([upper, lower, *(f"{day},{n % 5},A,{n % 3},E" for n, day in enumerate(DAYS))])
    assert found.inputs.units == units
    assert found.inputs.load["marked"].null_count == len(DAYS)


def test_a_register_beside_the_amounts_is_left_out(read):
    found = read(["date,Meterstand,Afname", *(f"{day},{500 + 3 * n},3" for n, day in enumerate(DAYS))])
    assert (found.series, found.warnings) == (["Afname"], "")


@pytest.mark.parametrize("header", ["日付,需要(万kW)".encode("shift_jis"), "date,WÃ¤rme".encode(), b"date,????"])
def test_a_garbled_header_is_reported(read, header):
    assert "is garbled" in read(header + b"\n2024-01-01,5\n2024-01-02,4\n").warnings


def test_one_message_gives_the_whole_command(read):
    values = readings("2024-11-02", 30, "America/Chicago")
    rows = [f"{at:%m/%d/%Y %H:%M},{value},1" for at, value in zip(naive(values), values, strict=True)]
    lines = ["time,Net load,Gross load", *rows]
    with pytest.raises(InputError, match="needs 4 options") as refusal:
        read(lines, encoding="utf-8")
    _, _, _, *flags = shlex.split(str(refusal.value).splitlines()[-1].replace("ZONE", "America/Chicago"))
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    assert options["encoding"] == "utf-8"
    assert read(lines, **options).values == list(totals(values).values())
