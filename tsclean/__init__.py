"""Finds and repairs faults in daily energy load, and keeps an audit log of every change."""

__version__ = "1.0.0"
