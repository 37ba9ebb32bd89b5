"""Users' files, stores and data frames, as tidy daily tables.

files, formats, parquet, text, workbook, frames    bytes to cells
header, columns, layout, quantities, names         which cells are what
dates, numbers, interpret                          cells to rows of readings
timing, clocks, duplicates, days                   rows to local days
scanning, inputs, series_table, plain_numbers      the doors
"""

from tsclean.reading.files import MissingSourceError, SourceFile
from tsclean.reading.inputs import Inputs, read_inputs
from tsclean.reading.interpret import SHARED
from tsclean.reading.plain_numbers import Numbers, read_numbers
from tsclean.reading.scanning import Daily, Scan, scan
from tsclean.reading.series_table import SeriesEntry, read_series_table
from tsclean.reading.temperature import match_stations

__all__ = [
    "SHARED", "Daily", "Inputs", "MissingSourceError", "Numbers", "Scan", "SeriesEntry", "SourceFile", "match_stations",
    "read_inputs", "read_numbers", "read_series_table", "scan",
]  # fmt: skip
