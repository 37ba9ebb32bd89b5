"""Measure a cleaner on a user's own data, by planting faults in it."""
