"""From time-stamped readings to one value for each series and local day."""
