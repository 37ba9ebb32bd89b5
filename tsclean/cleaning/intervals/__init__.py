"""Cleaning of readings shorter than a day. docs/intervals.md explains each step."""
