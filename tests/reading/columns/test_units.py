import numpy as np
import pandas as pd
import pytest

from tsclean.errors import InputError

LOAD = ["date,north,south", "2024-07-01,1,2", "2024-07-02,3,4"]


def weather(header, *values):
    return [f"date,{header}", *(f"2024-07-{day:02},{value}" for day, value in enumerate(values, start=1))]


def by_station(*names):
    return ["station,date,temperature", *(f"{name},2024-07-01,20" for name in names)]


@pytest.mark.parametrize(
    ("lines", "options", "warns"),
    [
        (weather("temperature", -10, 5), {}, False),
        (weather("Temp (°F)", 14, 41), {}, False),
        (weather("temp_f", 14, 41), {}, False),
        (weather("temperature", "14 °F", "41 °F"), {}, False),
        (weather("temperature", 14, 41), {"temperature_unit": "fahrenheit"}, False),
        (weather("t2m [K]", 263.15, 278.15), {}, False),
        (weather("t2m", 263.15, 278.15), {}, True),
        (weather("TMIN,TMAX", "-15,-5", "0,10"), {}, False),
        (weather("humidity,tavg,tmax", "80,-10,0", "70,5,9"), {}, False),
    ],
)
def test_units_and_columns(read, lines, options, warns):
    found = read(LOAD, temperature=lines, **options)
    assert list(found.temperature.values()) == pytest.approx([-10, 5])
    assert ("--temperature-unit" in found.warnings) == warns
    assert found.inputs.stations == {"north": "", "south": ""}


def test_numbers_that_are_no_weather_are_refused(read):
    with pytest.raises(InputError, match="are not °C, °F or K"):
        read(LOAD, temperature=weather("tavg", 55, 180, 251))


def test_a_filler_does_not_change_the_unit(read):
    assert list(read(LOAD, temperature=weather("temp", 20, 9999, 21)).temperature.values()) == [20, 9999, 21]


def test_hourly_weather_is_averaged_over_days_that_it_covers(read):
    hours = pd.date_range("2024-07-01 00:53", periods=72, freq="h")
    lines = ["time,temp", *(f"{stamp},{stamp.hour}" for stamp in hours if not (stamp.day == 3 and stamp.hour > 11))]
    lines += ["2024-07-01 23:10,23", "2024-07-01 23:20,23", "2024-07-02 05:10,999.9"]
    assert list(read(LOAD, temperature=lines).temperature.values()) == [11.5, 11.5, None]


@pytest.mark.parametrize(
    ("lines", "stations", "warning"),
    [
        (by_station("north", "south", "east"), {"north": "north", "south": "south"}, ""),
        (weather("temp_north,temp_south", "1,2"), {"north": "temp_north", "south": "temp_south"}, ""),
        (by_station("KSEA"), {"north": "KSEA", "south": "KSEA"}, "serves them all"),
        (by_station("north"), {"north": "north"}, "No temperature for 1 series: 'south'"),
        (by_station("KSEA", "KPDX"), {}, "matches no series"),
        (["date,temp", "2019-07-01,20"], {}, "covers none of the dates"),
    ],
)
def test_stations_are_matched_or_reported(read, lines, stations, warning):
    found = read(LOAD, temperature=lines)
    assert found.inputs.stations == stations
    assert warning in found.warnings
    assert bool(warning) == bool(found.warnings)


def test_the_series_table_names_the_stations(read):
    found = read(LOAD, temperature=by_station("KSEA", "KPDX"), series=["series_id,station", "north,KSEA", "south,KBOI"])
    assert found.inputs.stations == {"north": "KSEA"}
    assert "no temperature: 'KBOI'" in found.warnings


def test_temperature_in_the_loads_own_file(read):
    lines = ["meter;station;Datum;Last;Temp [°C]", "a;X;01.07.2024;5,5;20,5", "b;Y;01.07.2024;6,5;18"]
    assert read(lines).temperature == {("a", "2024-07-01"): 20.5, ("b", "2024-07-01"): 18}
    wide = read(weather("north,south,outside", "1,2,20"), temperature_column="outside")
    assert (wide.series, wide.temperature) == (["north", "south"], {("", "2024-07-01"): 20})


@pytest.mark.parametrize("change", [120, 200, 380])
@pytest.mark.parametrize(("first", "later"), [("C", "F"), ("C", "K"), ("F", "C"), ("F", "F")])
def test_a_source_that_changes_its_unit_is_read_in_the_first(read, first, later, change):
    days = pd.date_range("2023-01-01", periods=400).date
    celsius = 10 - 12 * np.cos(np.arange(400) / 58) + np.random.default_rng(0).normal(0, 2, 400)
    written = {"C": celsius, "F": celsius * 1.8 + 32, "K": celsius + 273.15}
    values = np.append(written[first][:change], written[later][change:])
    lines = ["date,load,temperature", *(f"{day},5,{value}" for day, value in zip(days, values, strict=True))]
    found = read(lines)
    assert found.inputs.temperature_unit == first
    assert list(found.temperature.values())[:change] == pytest.approx(celsius[:change])


def test_a_column_of_units_may_change_from_row_to_row(read):
    weather = ["date,temperature,unit", "2024-01-01,10,°C", "2024-01-02,50,°F"]
    assert list(read(["date,load", "2024-01-01,5"], temperature=weather).temperature.values()) == [10, 10]
