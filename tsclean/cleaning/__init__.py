"""What we know about energy load: screens, the load model, neighbours, and what to do about a fault."""

from tsclean.cleaning.cohort import MAX_COHORT, clean_cohort
from tsclean.cleaning.series import CONTEXT_DAYS, QUALITIES, CleanedSeries, Finding, Readings, SavedModel, untouched
from tsclean.cleaning.tabulate import Tables, tabulate

__all__ = [
    "CONTEXT_DAYS",
    "MAX_COHORT",
    "QUALITIES",
    "CleanedSeries",
    "Finding",
    "Readings",
    "SavedModel",
    "Tables",
    "clean_cohort",
    "tabulate",
    "untouched",
]
