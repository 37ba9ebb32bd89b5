"""Read files, object stores and data frames as tables with a row for each series and day.

`inputs` is the reader of `clean`, `run` and `Stream`. It scans each source (`scanning`), which lists its `files`, reads
their cells (`formats`), finds what each column holds (`columns`), converts the cells (`parsing`) and keeps the rows
(`collecting`), from which `resampling` makes days and intervals. A night scans only its `changed_files`.
`plain_numbers` reads the undated columns of `detect`.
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
