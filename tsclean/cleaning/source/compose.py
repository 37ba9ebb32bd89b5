"""Clean days from the best totals that the source allows, and report every change against what it gave."""

from collections.abc import Sequence
from dataclasses import replace

from tsclean.cleaning.intervals.procedure import IntervalResult, clean_intervals
from tsclean.cleaning.isolation import Cleaner
from tsclean.cleaning.series import CleanedSeries, Readings
from tsclean.cleaning.source.marked_days import MarkedDays
from tsclean.cleaning.source.summed_days import SummedDays


def clean_from_source(clean_days: Cleaner, cohort: Sequence[Readings]) -> list[CleanedSeries]:
    """`clean_days` gets each series with its cleaned intervals' sums, or without the readings that are marked bad."""
    intervals = clean_intervals(cohort)
    sources = [_source_of(readings, intervals.get(readings.series_id)) for readings in cohort]
    days = [
        replace(readings, load=source.load, intervals=None) if source else readings
        for readings, source in zip(cohort, sources, strict=True)
    ]
    pairs = list(zip(sources, clean_days(days), strict=True))
    # A transfer that one of its series refutes is taken back in all of them, so that their sum stays.
    refuted = {
        each for source, result in pairs if isinstance(source, SummedDays) for each in source.refuted_episodes(result)
    }
    return [_composed(source, result, refuted) for source, result in pairs]


def _composed(source: SummedDays | MarkedDays | None, result: CleanedSeries, refuted: set[str]) -> CleanedSeries:
    if isinstance(source, SummedDays):
        return source.compose(result, refuted)
    return source.compose(result) if source else result


def _source_of(readings: Readings, intervals: IntervalResult | None) -> SummedDays | MarkedDays | None:
    if intervals:
        return SummedDays(readings, intervals)
    return MarkedDays(readings, readings.marks) if readings.marks else None
