"""Users' files, stores and data frames, as tidy daily tables.

Bytes to cells:      files, formats, parquet, text, workbook, frames, header, raw
What each column is: names, columns, layout, quantities, drift, doubts
Cells to readings:   numbers, dates, date_order, stamping, interpret, temperature, rows, spill
Readings to days:    timing, zones, clocks, duplicates, intervals, days
The doors:           scanning (the night), inputs (one cleaning), series_table, stations, plain_numbers (`detect`)
"""

from tsclean.reading.files import MissingSourceError, SourceFile
from tsclean.reading.inputs import Inputs, read_inputs
from tsclean.reading.parsing.readings import SHARED
from tsclean.reading.plain_numbers import Numbers, read_numbers
from tsclean.reading.scanning import Daily, Scan, scan
from tsclean.reading.series_table import SeriesEntry, read_series_table
from tsclean.reading.stations import match_stations

__all__ = [
    "SHARED", "Daily", "Inputs", "MissingSourceError", "Numbers", "Scan", "SeriesEntry", "SourceFile", "match_stations",
    "read_inputs", "read_numbers", "read_series_table", "scan",
]  # fmt: skip
