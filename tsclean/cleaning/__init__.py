"""Cleaning of daily load: the screens, the load and neighbour models, the policy, and the repair."""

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
