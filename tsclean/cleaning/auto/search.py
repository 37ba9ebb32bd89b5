"""Chen and Liu's search, extended to spans of days: locate and type the strongest effects, then estimate them jointly.

A span is tested as one block, because bad days side by side mask each other from a test of single days. Once found, its
days count as missing, so it makes no difference to later tests whether the fault really was constant.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import ceil, log, nan

import numpy as np

from tsclean.arima.banded import LONGEST_BLOCK, Autoregression, Observed
from tsclean.arrays import Floats, Integers, Mask
from tsclean.compiled import kernel

BLOCK, FADING, STEP = 1.0, 0.65, 0.97
"""Shapes, as the effect's daily decay. The trend soon absorbs a level shift, so a step is sought as a slow decay."""
BLOCK_PENALTY = np.array([0, *(3 + 0.5 * np.arange(LONGEST_BLOCK - 1))])
DECAY_PENALTY = 4.0
"""Taken off t^2, so that the simpler explanation wins a tie."""
SHORTEST_LEVEL = 8
"""A level shift needs this many days on each side."""
INDEPENDENT_DAYS = 21
"""Effects further apart than this hardly touch each other's statistics, and are taken in the same round."""
MAX_ROUNDS = 25
FADED_T = 2
"""A fading effect ends when its t statistic would have decayed to this."""
NEARBY_DAYS = 2
"""Of weak candidates this close, only the weakest is dropped in a round, since that changes the others' tests."""
SOUND_SHARE, SOUND_T = 0.4, 3
"""A day inside a block is sound if it shows less than this share of the effect, and has a smaller t statistic."""


@dataclass(frozen=True)
class OutlierSpan:
    """An effect on days `start` to `stop - 1`, in the model's units."""

    start: int
    stop: int
    shape: float = BLOCK
    effect: float = nan
    statistic: float = nan

    @property
    def days(self) -> slice:
        return slice(self.start, self.stop)


@dataclass(frozen=True)
class SearchResult:
    candidates: tuple[OutlierSpan, ...]
    steps: tuple[int, ...]
    observed: Observed
    """The process with the candidates' days missing too."""
    capped: bool


def covered(candidates: Iterable[OutlierSpan], days: int) -> Mask:
    mask = np.zeros(days, dtype=bool)
    for candidate in candidates:
        mask[candidate.days] = True
    return mask


def search(
    process: Autoregression, residuals: Floats, threshold: float, first: Sequence[OutlierSpan] = ()
) -> SearchResult:
    """Find the effects whose t statistic passes `threshold`, starting from the `first` candidates."""
    missing, residuals = np.isnan(residuals), residuals.copy()
    candidates, steps = list(first), list[int]()
    for _ in range(MAX_ROUNDS):
        observed = process.given(missing | covered(candidates, len(missing)))
        strongest = _locate(observed, residuals, threshold)
        if not strongest:
            break
        for candidate in strongest:
            if candidate.shape == STEP:
                steps.append(candidate.start)
                residuals[candidate.start :] -= candidate.effect * STEP ** np.arange(len(missing) - candidate.start)
            else:
                candidates.append(candidate)
    if strongest:
        observed = process.given(missing | covered(candidates, len(missing)))
    kept, observed = _prune(candidates, observed, residuals, threshold)
    return SearchResult(tuple(sorted(kept, key=lambda c: c.start)), tuple(steps), observed, capped=bool(strongest))


def _locate(observed: Observed, residuals: Floats, threshold: float) -> list[OutlierSpan]:
    """The best shape on each day that is significant and the strongest within `INDEPENDENT_DAYS` days."""
    score = observed.score(residuals)
    blocks, length = observed.test_blocks(score, BLOCK_PENALTY)
    fading, step = observed.test_decay(score, FADING), observed.test_decay(score, STEP)
    tests, found = (blocks, fading, step), []
    for day, shape in _strongest(blocks.statistic, fading.statistic, step.statistic, length, threshold).tolist():
        effect, statistic = float(tests[shape].effect[day]), float(tests[shape].statistic[day])
        stop = day + int(length[day]) if shape == 0 else _before_next(observed.missing, day, _days_to_fade(statistic))
        found.append(OutlierSpan(day, stop, (BLOCK, FADING, STEP)[shape], effect, statistic))
    return found


@kernel
def _strongest(block: Floats, fading: Floats, step: Floats, length: Integers, threshold: float) -> Integers:
    """From the t statistics of each shape: a row of day and shape for each effect to take, the strongest first."""
    n, count = len(block), 0
    best, shapes, ranked = np.empty(n), np.zeros(n, np.int64), np.empty((n, 2), np.int64)
    for day in range(n):
        best[day] = block[day] ** 2 - BLOCK_PENALTY[length[day] - 1]
        may_step = SHORTEST_LEVEL <= day <= n - SHORTEST_LEVEL
        for shape, statistic in ((1, fading[day]), (2, step[day] * may_step)):
            if statistic**2 - DECAY_PENALTY > best[day]:
                best[day], shapes[day] = statistic**2 - DECAY_PENALTY, shape
        if best[day] > threshold**2:
            at, count = count, count + 1
            while at and best[ranked[at - 1, 0]] < best[day]:
                ranked[at, 0], at = ranked[at - 1, 0], at - 1
            ranked[at, 0] = day
    taken, found = np.zeros(n, np.bool_), 0
    for rank in range(count):
        day = ranked[rank, 0]
        if not taken[day]:
            ranked[found, 0], ranked[found, 1], found = day, shapes[day], found + 1
        taken[max(0, day - INDEPENDENT_DAYS) : day + INDEPENDENT_DAYS] = True
    return ranked[:found]


def _days_to_fade(statistic: float) -> int:
    return min(max(ceil(log(FADED_T / abs(statistic), FADING)), 2), LONGEST_BLOCK)


def _before_next(missing: Mask, start: int, days: int) -> int:
    """Where a span of `days` from `start` ends, if a missing day or the end of the series cuts it short."""
    return start + [*missing[start : start + days].tolist(), True].index(True)


def _prune(
    candidates: list[OutlierSpan], observed: Observed, residuals: Floats, threshold: float
) -> tuple[list[OutlierSpan], Observed]:
    """Test each candidate with all others masked. Drop sound days and the weakest, until all pass."""
    missing = np.isnan(residuals)
    while candidates:
        deviation, sd = observed.deviations(residuals)
        free = (~missing).tolist()
        tested = [_test(each, _claim(each, free), deviation, sd, observed) for each in candidates]
        weak = [candidate for candidate, _ in tested if abs(candidate.statistic) < threshold]
        dropped = [c for c in weak if not any(_weaker_nearby(other, c) for other in weak)]
        if not dropped and all(len(parts) == 1 and parts[0] is candidate for candidate, parts in tested):
            return [candidate for candidate, _ in tested], observed
        candidates = [part for candidate, parts in tested if candidate not in dropped for part in parts]
        observed = observed.process.given(missing | covered(candidates, len(missing)))
    return [], observed


def _claim(candidate: OutlierSpan, free: list[bool]) -> list[int]:
    """Take the candidate's days that are still free. A block may span a stronger, earlier one."""
    days = [day for day in range(candidate.start, min(candidate.stop, len(free))) if free[day]]
    for day in days:
        free[day] = False
    return days


def _weaker_nearby(other: OutlierSpan, candidate: OutlierSpan) -> bool:
    nearby = other.start - NEARBY_DAYS <= candidate.stop and candidate.start - NEARBY_DAYS <= other.stop
    return nearby and abs(other.statistic) < abs(candidate.statistic)


def _test(
    candidate: OutlierSpan, claimed: list[int], deviation: Floats, sd: Floats, observed: Observed
) -> tuple[OutlierSpan, list[OutlierSpan]]:
    """The candidate with its joint estimate, and what remains of it without the days that look sound."""
    if not claimed:
        return replace(candidate, effect=0.0, statistic=0.0), []
    days = np.array(claimed)
    shape, deviation = np.array([candidate.shape ** (day - candidate.start) for day in claimed]), deviation[days]
    effect, variance, _ = observed.fit_shape(days, shape, deviation)
    tested = OutlierSpan(candidate.start, candidate.stop, candidate.shape, effect, effect / variance**0.5)
    if len(days) == 1 or candidate.shape != BLOCK:
        return tested, [tested]
    sound = (deviation / effect < SOUND_SHARE) & (np.abs(deviation) < SOUND_T * sd[days])
    if not sound.any():
        return tested, [tested]
    rest = days[~sound]
    parts = np.split(rest, np.flatnonzero(np.diff(rest) > 1) + 1)
    return tested, [OutlierSpan(int(part[0]), int(part[-1]) + 1) for part in parts if len(part)]
