"""Cells as numbers, dates and time stamps."""
