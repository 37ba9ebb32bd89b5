"""Apply new verdicts to a series' stored intervals, so that each day's intervals sum to its published load."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tsclean.arrays import Mask, same
from tsclean.cleaning import QUALITIES, CleanedSeries
from tsclean.cleaning.intervals.sharing import DayTotal, share_out
from tsclean.cleaning.series import Cause, CleanedIntervals, untouched_intervals
from tsclean.pipeline.incremental.intervals import (
    VERDICT_COLUMNS,
    IntervalUpdate,
    columns_of,
    differing,
    matched,
    overlay,
    readings_of,
    rows_of,
)
from tsclean.pipeline.incremental.merge import SeriesUpdate
from tsclean.pipeline.incremental.state import DayColumns, IntervalColumns, LoggedFinding
from tsclean.store.decisions import describe
from tsclean.vocabulary import Kind

_SHARED = "The day's published load was shared out over its intervals."
_CORRECTED = Cause(Kind.REVISION, "revision", "The source changed the reading, which is now published as it is.")
_TAKEN_BACK = Cause(Kind.REVISION, "revision", "Judged again, the interval is published as it was read.")


@dataclass(frozen=True)
class IntervalRevision:
    columns: IntervalColumns
    """All the intervals afterwards."""
    changed: Mask
    """The days whose intervals are stored again."""
    logged: list[CleanedIntervals]
    """Each interval with a cause gets an audit row. One of the kind `revision` says that it has no finding any more."""


def revise_intervals(
    update: SeriesUpdate,
    intervals: IntervalUpdate,
    result: CleanedSeries,
    days: DayColumns,
    logged: Mapping[tuple[int, str], LoggedFinding],
) -> IntervalRevision:
    """`days` and `logged` are the series' days and active audit rows after the update."""
    numbers, offset = np.arange(update.first, update.last + 1), update.length - len(result.load)
    as_judged = np.append(np.zeros(offset, bool), same(result.load, days["load"][offset:]))
    moved = ~same(days["load"], update.before["load"]) | (days["quality"] != update.before["quality"])
    wanted = (update.open & as_judged) | moved | intervals.corrected | ~np.isin(numbers, intervals.stored["day"])
    wanted &= ~update.forgotten
    columns, changed, to_log = intervals.columns, intervals.to_store.copy(), []
    for cleaned in _covering(numbers[wanted], result.intervals, intervals.columns):
        indexes = np.unique(cleaned.readings.day) - update.first
        cleaned = share_out(cleaned, [_total(update, days, logged, index) for index in indexes.tolist()])
        new = _verdict_columns(cleaned)
        old, found = matched(new, intervals.stored)
        differs = differing(new, old, ("raw_load", "load", "kind"))
        changed[new["day"][~found | differs | differing(new, old, ["quality"])] - update.first] = True
        columns = overlay(columns, rows_of(new, changed[new["day"] - update.first]))
        to_log.append(_to_log(_signed(cleaned, update), old, found, differs))
    return IntervalRevision(columns, changed, to_log)


def _covering(
    days: np.ndarray, cleaned: CleanedIntervals | None, columns: IntervalColumns
) -> Iterator[CleanedIntervals]:
    """The verdicts on the intervals of these days. A day that cleaning did not get has its readings as they are."""
    if cleaned:
        rows = np.isin(cleaned.readings.day, days)
        names = ("readings", "load", "quality", "lower", "upper", "cause", "profile")
        yield replace(cleaned, **{name: each[rows] for name in names if (each := getattr(cleaned, name)) is not None})
        days = np.setdiff1d(days, cleaned.readings.day)
    left = np.isin(columns["day"], days)
    for minutes, zone in dict.fromkeys(zip(columns["minutes"][left], columns["timezone"][left], strict=True)):
        rows = left & (columns["minutes"] == minutes) & (columns["timezone"] == zone)
        yield untouched_intervals(readings_of(rows_of(columns, rows)))


def _total(
    update: SeriesUpdate, days: DayColumns, logged: Mapping[tuple[int, str], LoggedFinding], index: int
) -> DayTotal:
    entry = logged.get((update.first + index, "load"))
    kind = Kind.DECISION if index in update.decisions.values else Kind(entry.kind) if entry else Kind.MISSING
    load, lower, upper = (float(days[name][index]) for name in ("load", "lower", "upper"))
    cause = Cause(kind, "revision", _SHARED)
    return DayTotal(update.first + index, load, QUALITIES[days["quality"][index]], cause, lower, upper)


def _verdict_columns(cleaned: CleanedIntervals) -> IntervalColumns:
    kinds = np.array([*(cause.kind.value for cause in cleaned.causes), None], object)
    verdicts = {name: getattr(cleaned, name) for name in VERDICT_COLUMNS if name != "kind"}
    return columns_of(cleaned.readings) | verdicts | {"kind": kinds[cleaned.cause]}


def _signed(cleaned: CleanedIntervals, update: SeriesUpdate) -> CleanedIntervals:
    """With the person's name and reason on each interval that a decision changed."""
    cause, causes = cleaned.cause.copy(), list(cleaned.causes)
    by_decision = np.isin(cause, [place for place, each in enumerate(causes) if each.kind is Kind.DECISION])
    for index, decision in update.decisions.on_load.items() if by_decision.any() else ():
        cause[by_decision & (cleaned.readings.day == update.first + index)] = len(causes)
        causes.append(Cause(Kind.DECISION, "review", describe(decision)))
    return replace(cleaned, cause=cause, causes=tuple(causes))


def _to_log(cleaned: CleanedIntervals, old: IntervalColumns, found: Mask, differs: Mask) -> CleanedIntervals:
    cause, count = np.where(differs, cleaned.cause, -1), len(cleaned.causes)
    restored = found & differs & (cleaned.cause < 0)
    cause[restored] = np.where(same(cleaned.readings.load, old["raw_load"]), count, count + 1)[restored]
    return replace(cleaned, cause=cause, causes=(*cleaned.causes, _TAKEN_BACK, _CORRECTED))
