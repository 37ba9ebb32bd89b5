"""Updating published series with new readings. The nightly run and `Stream` share it."""
