"""Bounds far above real use, so that a mistyped date or an oversized file is refused before it fills the memory."""

FIRST_YEAR = 1900
LAST_YEAR = 2099
MAX_SPAN_YEARS = 60
MAX_TOTAL_DAYS = 400
"""The days that one read may cover: a yearly read, with some delay."""
MAX_SERIES = 500_000
MAX_DAYS_AT_ONCE = 100_000_000
"""Calendar days, summed over the series, that one cleaning holds in memory. A night is cut into shards instead."""
MAX_TEXT_BYTES = 2_000_000_000
"""One text file or workbook, unpacked. Parquet is read in batches and has no such limit."""
MAX_COLUMNS = 20_000
MAX_SHEET_CELLS = 50_000_000
