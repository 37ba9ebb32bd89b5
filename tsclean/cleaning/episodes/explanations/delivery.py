"""A bad delivery: several series are out by one factor on the same days, as when a file is loaded twice or cut short.

A storm or a holiday also moves many series, but each by its own amount, and seldom all within a day.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.calendar import calendar_for
from tsclean.cleaning.episodes.table import LoadTable, SeriesEpisode, Span, period
from tsclean.cleaning.evidence import Evidence
from tsclean.episode import Correction, Episode
from tsclean.formatting import number
from tsclean.vocabulary import Kind

MOVED_T = 3.0
MIN_SERIES, MIN_SHARED = 3, 0.3
"""A step is shared if so many series make it. It is no evidence of a fault in one if that share of them do."""
MIN_CHANGE, MIN_OPEN_CHANGE, MIN_DAY_OFF_CHANGE = 0.16, 0.3, 1.2
"""In log load: for a delivery that has ended, for one that has not, and for a fall on or beside a holiday."""
TOLERANCE = 0.05
"""Of the change: how far series may differ by more than their noise."""
AGREEMENT_T, MIN_AGREEING, MAX_SPARED = 2.5, 0.8, 0.1
"""Of the series that moved, the second share must agree within the first. All are hit if at most the third are not."""
MIN_EVIDENCE, MEMBER_EVIDENCE = 20.0, 4.0
"""Log-likelihood ratios of the factor against none: of all series together, and of one if only some are hit."""
MAX_SPREAD = 0.2
"""Of the change: the largest median distance of the series' own changes from it, unless nearly all series are hit."""
MAX_NEARBY_CHANGE, NEARBY_T = 0.3, 2.0
"""The days beside an edge may move the same way by this share of the change and this many σ, added in quadrature."""
UNITS = [10.0**power for power in (-6, -3, -2, -1, 1, 2, 3, 6)]
ROUND_FACTORS = np.array([1 / 2, 2, 3, 4, *UNITS])
SHARED_NOISE = 0.6
"""Of a series' daily noise: the part that does not average out over a cohort."""
PROPORTION_DAYS, PROPORTION_TOLERANCE = 7, 0.001
"""Two series are shares of one meter if most of their daily changes within the first agree to the second."""
MAX_DAYS, MAX_UNENDED_DAYS = 400, 14
"""A shared step that has lasted longer than the second without an end is real, unless its factor is a round one."""


class Jumps(NamedTuple):
    """By series and day: the change in log load since the last reading beyond the expected, and its usual size."""

    names: list[str]
    size: Floats
    sd: Floats

    @classmethod
    def of(cls, table: LoadTable, loads: Mapping[str, Floats], evidence: Mapping[str, Evidence]) -> "Jumps":
        size, sd = np.full((2, len(loads), len(next(iter(table.load.values())))), np.nan)
        for row, (name, load) in enumerate(loads.items()):
            model = evidence[name].model
            mean, level, scale = (
                table.placed(name, x) for x in (model.regression.mean, model.level, model.regression.scale)
            )
            days = np.flatnonzero(load > 0)
            now, before = days[1:], days[:-1]
            expected = model.scale.back(np.array([mean[now] - level[now] + level[before], mean[before]]))
            expected[:, (expected <= 0).any(axis=0)] = np.nan
            size[row, now] = np.log(load[now] / load[before] * expected[1] / expected[0])
            relative = 1 if model.scale.log else model.scale.unit / expected.min(axis=0)
            sd[row, now] = 1.2 * scale[now] * relative * np.minimum(now - before, 9) ** 0.35
        return cls(list(loads), size, sd)

    def movers(self, sign: int) -> Floats:
        """How many series jump up, or down, on each day."""
        return np.asarray(np.sum(sign * self.size > MOVED_T * self.sd, axis=0))

    @property
    def shared(self) -> Mask:
        present = np.isfinite(self.size).sum(axis=0)
        return np.asarray(np.maximum(self.movers(1), self.movers(-1)) >= np.maximum(MIN_SERIES, MIN_SHARED * present))


def find(table: LoadTable, jumps: Jumps) -> Iterator[SeriesEpisode]:
    if len(jumps.names) < 2:
        return
    large = Jumps(jumps.names, np.where(np.abs(jumps.size) > MIN_CHANGE, jumps.size, 0), jumps.sd)
    edges = {sign: np.flatnonzero(large.movers(sign) >= min(MIN_SERIES, len(jumps.names))) for sign in (1, -1)}
    free, days = 0, jumps.size.shape[1]
    for start, sign in sorted((int(day), way) for way, on in edges.items() for day in on):
        stops = [int(day) for day in edges[-sign] if start < day <= start + MAX_DAYS]
        for stop in [*stops, days] if start >= free and _factor(table, jumps, Span(start, start), sign) else ():
            if found := _factor(table, jumps, Span(start, stop), sign):
                factor, error, names = found
                span, free = Span(start, stop), stop + 1
                episode = table.episode(Kind.BAD_DELIVERY, Correction.UNDO, span, names, factor=factor, error=error)
                if factor in UNITS:
                    episode = replace(episode, kind=Kind.UNIT_SLIP, parameters={"factor": factor})
                yield from ((name, episode) for name in names)
                break


def _factor(table: LoadTable, jumps: Jumps, span: Span, sign: int) -> tuple[float, float, list[str]] | None:
    """The factor, its error and the series that it hit, if one factor explains the span. An empty one is an edge."""
    ended = span.start < span.stop < jumps.size.shape[1]
    ends = list(span) if ended else [span.start]
    steps, sds = jumps.size[:, ends] * [1, -1][: len(ends)], jumps.sd[:, ends]
    rows = np.flatnonzero(np.isfinite(steps).all(axis=1))
    steps, sds = steps[rows], sds[rows]
    size, sd = steps.mean(axis=1), sds.mean(axis=1) * (0.85 if ended else 1)
    moved = (sign * steps > MOVED_T / len(ends) * sds).all(axis=1) & (sign * size > MOVED_T * sd)
    if moved.sum() < min(MIN_SERIES, len(jumps.names)):
        return None
    change = _weighted_median(size[moved], 1 / sd[moved])
    sd = np.hypot(sd, TOLERANCE * change)
    evidence = _misfit(size / sd) - _misfit((size - change) / sd)
    agrees = np.abs(size - change) < AGREEMENT_T * sd
    if not span.length:
        return (1.0, 0.0, []) if agrees[moved].mean() >= MIN_AGREEING - MAX_SPARED else None
    everyone = np.mean(evidence < -MEMBER_EVIDENCE / 2) <= MAX_SPARED and evidence.sum() > evidence[moved].sum() / 2
    hit = np.ones(len(rows), dtype=bool) if everyone else agrees & (evidence > MEMBER_EVIDENCE)
    if hit.sum() < min(MIN_SERIES, len(jumps.names)) or agrees[moved].mean() < MIN_AGREEING:
        return None
    change = float(np.average(size[hit & agrees], weights=sd[hit & agrees] ** -2))
    error = float(
        np.hypot(np.sum(sd[hit] ** -2) ** -0.5, SHARED_NOISE * np.min(np.median(sds[hit], axis=0)) / len(ends))
    )
    nearest = ROUND_FACTORS[np.argmin(np.abs(np.log(ROUND_FACTORS) - change))]
    is_round = abs(np.log(nearest) - change) < AGREEMENT_T * error
    least = MIN_CHANGE if ended and everyone and len(rows) >= MIN_SERIES else MIN_OPEN_CHANGE
    if sign < 0 and _near_day_off(table, jumps.names[rows[0]], span):
        least = MIN_DAY_OFF_CHANGE
    precise = np.median(np.abs(size[hit] - change)) < MAX_SPREAD * abs(change) / (1 if everyone else 3)
    mismatch = abs(np.median(steps[hit, 0] - steps[hit, -1])) > MAX_NEARBY_CHANGE * abs(change)
    if abs(change) < least or evidence[hit].sum() < min(MIN_EVIDENCE, 2 * MEMBER_EVIDENCE * len(rows)):
        return None
    if mismatch or not (precise or (everyone and is_round)) or _is_gradual(jumps, rows[hit], span, change):
        return None
    if not ended and not (is_round and precise) and not (everyone and span.length <= MAX_UNENDED_DAYS):
        return None
    # Without an end, only the days before it say what the level is. Most of a series is the level, not a fault.
    days_before = np.median(np.isfinite(jumps.size[rows[hit], : span.start]).sum(axis=1))
    if not ended and days_before < span.length and not (is_round and nearest in UNITS):
        return None
    names = [jumps.names[row] for row in rows[hit]]
    if not everyone and _count_meters(table, names, span.start) < min(MIN_SERIES, len(jumps.names)):
        return None
    if everyone:
        names = [name for name, load in table.load.items() if np.isfinite(load[span.days]).any()]
    return float(nearest if is_round else np.exp(change)), error, names


def _count_meters(table: LoadTable, names: list[str], day: int) -> int:
    """How many of the series are independent. Fixed shares of one meter step together, whatever the cause."""
    loads = np.array([table.load[name][max(0, day - PROPORTION_DAYS) : day + PROPORTION_DAYS] for name in names])
    changes = np.diff(np.log(np.where(loads > 0, loads, np.nan)))
    proportional = np.mean(np.abs(changes[:, None] - changes) < PROPORTION_TOLERANCE, axis=2) > 0.5
    return int(np.sum(~np.tril(proportional, -1).any(axis=1)))


def _misfit(t: Floats) -> Floats:
    """Minus the log density of Student's t with five degrees of freedom."""
    return 3 * np.log1p(t**2 / 5)


def _weighted_median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _is_gradual(jumps: Jumps, rows: Integers, span: Span, change: float) -> bool:
    """Whether the series also move on the days beside the edges, or leave the span's level before it ends."""
    typical = np.median(np.nan_to_num(jumps.size[rows]), axis=0) / change
    # A lone edge may be the return from a day that was low, so it gets no allowance for noise.
    noise = NEARBY_T * np.median(jumps.sd[rows, span.start]) / change if span.stop < len(typical) else 0
    beside = [*np.abs(typical[max(0, span.start - 3) : span.start]), *-typical[span.stop + 1 : span.stop + 2]]
    inside = np.cumsum(typical[span.start + 1 : span.stop][:7])
    return bool(max(beside) > np.hypot(MAX_NEARBY_CHANGE, noise) or np.any(np.abs(inside) > 1.5 * MAX_NEARBY_CHANGE))


def _near_day_off(table: LoadTable, name: str, span: Span) -> bool:
    """Whether the span begins on a holiday or in the last days of a year, when the model knows least."""
    calendar = calendar_for(table.start, len(table.load[name]), table.readings[name].settings.holidays)
    return bool(calendar.holiday[span.start] or calendar.year_end[span.start].any())


def reason(name: str, episode: Episode) -> str:
    return (
        f"{period(episode)}, {len(episode.series)} series read about {number(episode.parameters['factor'], 3)} times "
        "the expected load, after an abrupt step of one size, as in a delivery that was repeated or cut short. "
        "The reading was divided by that factor."
    )
