"""Clean days from the best totals that the source allows, and report every change against what it gave."""

from collections.abc import Sequence
from dataclasses import replace

from tsclean.cleaning.intervals.procedure import clean_intervals
from tsclean.cleaning.isolation import Cleaner
from tsclean.cleaning.series import CleanedSeries, Readings
from tsclean.cleaning.source.marked_days import MarkedDays
from tsclean.cleaning.source.summed_days import SummedDays


def clean_from_source(clean_days: Cleaner, cohort: Sequence[Readings]) -> list[CleanedSeries]:
    """`clean_days` gets each series with its cleaned intervals' sums, or without the readings that are marked bad."""
    intervals = clean_intervals(cohort)
    sources: list[SummedDays | MarkedDays | None] = [
        SummedDays(readings, intervals[readings.series_id])
        if readings.series_id in intervals
        else readings.marks and MarkedDays(readings, readings.marks)
        for readings in cohort
    ]
    days = [
        replace(readings, load=source.load, intervals=None) if source else readings
        for readings, source in zip(cohort, sources, strict=True)
    ]
    results = clean_days(days)
    return [source.compose(result) if source else result for source, result in zip(sources, results, strict=True)]
