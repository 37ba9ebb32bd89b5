"""Temperature readings: their unit, their gaps, and their unusual days."""
