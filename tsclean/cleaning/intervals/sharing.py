"""Share a total out over the intervals or days that it covers."""

from collections.abc import Iterable
from dataclasses import replace
from math import isclose, isnan, nan
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, same
from tsclean.cleaning.series import QUALITIES, Cause, CleanedIntervals, untouched_intervals
from tsclean.vocabulary import Kind, Quality

ROUNDING = 1e-9
"""Two sums of the same readings differ by less than this share."""

_SHAPE_IS_SOUND = frozenset(
    {
        Kind.UNIT_SLIP, Kind.SIGN_SLIP, Kind.MULTIPLIER, Kind.CONSTANT_OFFSET, Kind.DRIFT, Kind.TRANSFER,
        Kind.LEVEL_SHIFT, Kind.BAD_DELIVERY, Kind.DECLARED_CHANGE, Kind.DECISION,
    }
)  # fmt: skip
"""These change the size of a day. After any other change, the day's own readings say nothing about its shape."""


class DayTotal(NamedTuple):
    """The load to publish for a day, which is counted from 1970. NaN is none."""

    day: int
    load: float
    quality: Quality
    cause: Cause
    lower: float = nan
    upper: float = nan


def shares(total: float, shape: Floats) -> Floats:
    """Values that sum to `total`: in proportion to `shape`, or if that changes sign, `shape` plus a constant."""
    if not np.isfinite(shape).all() or not shape.any():
        return np.full(len(shape), total / len(shape))
    if shape.min() >= 0 or shape.max() <= 0:
        return np.asarray(shape * (total / shape.sum()))
    return np.asarray(shape + (total - shape.sum()) / len(shape))


def share_out(cleaned: CleanedIntervals, totals: Iterable[DayTotal]) -> CleanedIntervals:
    """The intervals, changed so that each of these days sums to its total.

    A day that does so already is left alone, and one whose total is the sum of its readings gets those readings back.
    """
    arrays = {name: getattr(cleaned, name).copy() for name in ("load", "quality", "lower", "upper", "cause")}
    result = replace(cleaned, **arrays)
    causes = list(cleaned.causes)
    for total in totals:
        rows = slice(*np.searchsorted(cleaned.readings.day, [total.day, total.day + 1]))
        raw = cleaned.readings.load[rows]
        if not len(raw) or _sums_to(cleaned.load[rows], total.load):
            continue
        as_read = untouched_intervals(cleaned.readings[rows])
        for name, values in arrays.items():
            values[rows] = getattr(as_read, name)
        if not _sums_to(raw, total.load):
            load = _shared_day(cleaned, rows, total)
            changed = rows.start + np.flatnonzero(~same(load, raw))
            result.load[rows] = load
            result.quality[changed] = QUALITIES.index(Quality.MISSING if isnan(total.load) else total.quality)
            result.cause[changed] = len(causes)
            ends = np.sort([shares(end, load) for end in (total.lower, total.upper)], axis=0)[:, changed - rows.start]
            result.lower[changed] = np.minimum(ends[0], result.load[changed])
            result.upper[changed] = np.maximum(ends[1], result.load[changed])
            causes.append(total.cause)
    return replace(result, causes=tuple(causes))


def _sums_to(values: Floats, total: float) -> bool:
    own = float(values.sum())
    return isclose(own, total, rel_tol=ROUNDING) or (isnan(own) and isnan(total))


def _shared_day(cleaned: CleanedIntervals, rows: slice, total: DayTotal) -> Floats:
    raw, own = cleaned.readings.load[rows], cleaned.load[rows]
    usual = own if cleaned.profile is None else cleaned.profile[rows]
    kind = total.cause.kind
    if kind is Kind.DECISION and (unmeasured := raw != own).any():
        # What was measured stays, if the rest of the day can make up the total.
        rest = total.load - raw[~unmeasured].sum()
        if rest >= 0 or raw[~unmeasured].min(initial=0) < 0:
            load = raw.copy()
            load[unmeasured] = shares(rest, np.where(np.isnan(own), usual, own)[unmeasured])
            return load
    if kind is Kind.CONSTANT_OFFSET and np.isfinite(own).all():
        return np.asarray(own + (total.load - own.sum()) / len(own))
    if kind in _SHAPE_IS_SOUND and np.isfinite(own).all() and own.sum():
        return np.asarray(own * (total.load / own.sum())) if kind is not Kind.DECISION else shares(total.load, own)
    return shares(total.load, usual)
