"""Faults that need no model to be seen, and the habits of a site that are no faults."""

from tsclean.cleaning.screens.idle import LATE_DAYS
from tsclean.cleaning.screens.levels import NEAR_ZERO, running_median
from tsclean.cleaning.screens.procedure import MAX_READING, Screening, screen

__all__ = ["LATE_DAYS", "MAX_READING", "NEAR_ZERO", "Screening", "running_median", "screen"]
