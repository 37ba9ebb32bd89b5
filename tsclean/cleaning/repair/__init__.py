"""Changing the values of faulty days, each with the reason for its audit row."""
