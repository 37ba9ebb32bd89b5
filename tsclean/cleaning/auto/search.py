"""Chen and Liu's search, extended to spans of days: locate and type the strongest effects, then estimate them jointly.

A span is tested as one block, because bad days side by side mask each other from a test of single days. Once found, its
days count as missing, so it makes no difference to later tests whether the fault really was constant.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np
from numpy.typing import NDArray

from tsclean.arima.banded import LONGEST_BLOCK, Autoregression, Observed
from tsclean.arrays import Floats, Integers, Mask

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
    tests = blocks, observed.test_decay(score, FADING), observed.test_decay(score, STEP)
    penalised = np.array([test.statistic for test in tests]) ** 2
    if penalised.max() <= threshold**2:
        return []
    penalised[0] -= BLOCK_PENALTY[length - 1]
    penalised[1:] -= DECAY_PENALTY
    penalised[2, :SHORTEST_LEVEL] = penalised[2, 1 - SHORTEST_LEVEL :] = 0
    best = penalised.max(axis=0)
    significant = np.flatnonzero(best > threshold**2)
    taken, found = np.zeros(len(best), dtype=bool), []
    for day in significant[np.argsort(-best[significant], kind="stable")].tolist():
        if not taken[day]:
            shape = int(penalised[:, day].argmax())
            effect, statistic = float(tests[shape].effect[day]), float(tests[shape].statistic[day])
            days = int(length[day]) if shape == 0 else _days_to_fade(statistic)
            stop = day + days if shape == 0 else _before_next(observed.missing, day, days)
            found.append(OutlierSpan(day, stop, (BLOCK, FADING, STEP)[shape], effect, statistic))
        taken[max(0, day - INDEPENDENT_DAYS) : day + INDEPENDENT_DAYS] = True
    return found


def _days_to_fade(statistic: float) -> int:
    return int(np.clip(np.ceil(np.log(FADED_T / abs(statistic)) / np.log(FADING)), 2, LONGEST_BLOCK))


def _before_next(missing: Mask, start: int, days: int) -> int:
    """Where a span of `days` from `start` ends, if a missing day or the end of the series cuts it short."""
    return start + int(np.append(missing[start : start + days], True).argmax())


def _prune(
    candidates: list[OutlierSpan], observed: Observed, residuals: Floats, threshold: float
) -> tuple[list[OutlierSpan], Observed]:
    """Test each candidate with all others masked. Drop sound days and the weakest, until all pass."""
    missing = np.isnan(residuals)
    while candidates:
        deviation, sd = observed.deviations(residuals)
        owner = _owners(candidates, missing)
        tested = [
            _test(candidate, np.flatnonzero(owner[candidate.days] == i) + candidate.start, deviation, sd, observed)
            for i, candidate in enumerate(candidates)
        ]
        weak = [candidate for candidate, _ in tested if abs(candidate.statistic) < threshold]
        dropped = [c for c in weak if not any(_weaker_nearby(other, c) for other in weak)]
        if not dropped and all(len(parts) == 1 and parts[0] is candidate for candidate, parts in tested):
            return [candidate for candidate, _ in tested], observed
        candidates = [part for candidate, parts in tested if candidate not in dropped for part in parts]
        observed = observed.process.given(missing | covered(candidates, len(missing)))
    return [], observed


def _owners(candidates: Sequence[OutlierSpan], missing: Mask) -> Integers:
    """The index of the candidate that each day belongs to, or -1. A block may span a stronger, earlier one."""
    owner = np.full(len(missing), -1)
    for index in reversed(range(len(candidates))):
        owner[candidates[index].days] = index
    owner[missing] = -1
    return owner


def _weaker_nearby(other: OutlierSpan, candidate: OutlierSpan) -> bool:
    nearby = other.start - NEARBY_DAYS <= candidate.stop and candidate.start - NEARBY_DAYS <= other.stop
    return nearby and abs(other.statistic) < abs(candidate.statistic)


def _test(
    candidate: OutlierSpan, days: NDArray[np.intp], deviation: Floats, sd: Floats, observed: Observed
) -> tuple[OutlierSpan, list[OutlierSpan]]:
    """The candidate with its joint estimate, and what remains of it without the days that look sound."""
    if not len(days):
        return replace(candidate, effect=0.0, statistic=0.0), []
    effect, variance, _ = observed.fit_shape(days, np.power(candidate.shape, days - candidate.start), deviation[days])
    tested = OutlierSpan(candidate.start, candidate.stop, candidate.shape, effect, effect / variance**0.5)
    if len(days) == 1 or candidate.shape != BLOCK:
        return tested, [tested]
    sound = (deviation[days] / effect < SOUND_SHARE) & (np.abs(deviation[days]) < SOUND_T * sd[days])
    if not sound.any():
        return tested, [tested]
    rest = days[~sound]
    parts = np.split(rest, np.flatnonzero(np.diff(rest) > 1) + 1)
    return tested, [OutlierSpan(int(part[0]), int(part[-1]) + 1) for part in parts if len(part)]
