"""Generated files in the shapes of five publishers' exports."""

from itertools import pairwise

import pandas as pd
import pytest


def spans(first, days, minutes, zone=None):
    last = pd.Timestamp(first) + pd.Timedelta(days=days)
    edges = pd.date_range(first, last, freq=f"{minutes}min", tz=zone).tz_localize(None)
    return pairwise(edges)


def test_german_quarter_hours(read):
    lines = ["\ufeffDatum von;Datum bis;Last [MWh] Viertelstunde;Last inkl. Speicher [MWh] Viertelstunde"]
    lines += [f"{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};1.000,25;2,00" for a, b in spans("2023-03-25", 2, 15, "CET")]
    found = read(lines, load_column="Last [MWh]", timezone="Europe/Berlin")
    assert found.values == [96 * 1000.25, 92 * 1000.25]


def test_intervals_as_text_with_an_empty_and_a_doubled_hour(read):
    lines = ['"Time (CET)","Forecast Load [MW] - Land (LD)","Actual Load [MW] - Land (LD)"']
    for start, end in [*spans("2023-03-26", 1, 60), *spans("2023-10-29", 1, 60)]:
        cells = {(3, 2): [""], (10, 2): ["10", "11"]}.get((start.month, start.hour), ["10"])
        lines += [f'"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","9","{cell}"' for cell in cells]
    assert read(lines, load_column="Actual Load").values == [230, 251]


def test_power_with_stamps_that_end_the_half_hour(read):
    lines = ["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"]
    lines += [f'XY1,"{end:%Y/%m/%d %H:%M:%S}",{start.day}.5,40.1,TRADE' for start, end in spans("2023-06-29", 2, 30)]
    assert read(lines, readings="power").load == {("XY1", "2023-06-29"): 24 * 29.5, ("XY1", "2023-06-30"): 24 * 30.5}


def test_days_published_several_times_newest_first(read):
    lines = [
        "Applicable At,Applicable For,Data Item,Value,Generated Time,Quality Indicator",
        '20/05/2023 11:00:00,14/05/2023,"Gas, daily",200.5,01/06/2023 08:00:00,L',
        '20/05/2023 11:00:00,14/05/2023,"Gas, daily",4000.5,20/05/2023 12:00:00,',
        '19/05/2023 11:00:00,13/05/2023,"Gas, daily",900.5,19/05/2023 12:00:00,',
        '19/05/2023 11:30:00,13/05/2023,"Gas, daily",190.5,25/05/2023 12:00:00,L',
    ]
    assert read(lines, revision_column="Generated Time").load == {
        ("load", "2023-05-13"): 190.5,
        ("load", "2023-05-14"): 200.5,
    }


def test_a_weather_summary_in_fahrenheit(read):
    lines = ['"STATION","NAME","DATE","PRCP","TAVG","TMAX","TMIN","WDF2","WT01"']
    lines += [
        f'"XX01","AIRPORT, XX","2023-07-0{day}","0.00","{mean}","90","50","  120",' for day, mean in ((1, 68), (2, 77))
    ]
    found = read(["date,load", "2023-07-01,5"], temperature=lines)
    assert list(found.temperature.values()) == pytest.approx([20, 25])
    assert found.inputs.stations == {"load": "XX01"}
