"""File formats and data frames, each read as a table of cells."""
