"""Which column holds the date, the series and the readings, and in what unit."""
