"""An explanation's claim on some days, and the competition between claims."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.episodes.table import SeriesEpisode, Span
from tsclean.vocabulary import Kind

TYPICAL_DAYS = 30
GRID, MAX_ZOOMS = np.linspace(-1, 1, 13), 3
FIRST_GRID_WIDTH = 0.45
"""Of the guess, to either side."""
INDEPENDENT_KINDS = ({Kind.MULTIPLIER}, {Kind.MULTIPLIER, Kind.DATE_SHIFT})
SAME_EDGE_DAYS = 7
"""Ends of two claims that are this close may be the same edge."""


class ScoredClaim(NamedTuple):
    score: float
    """The log odds of the explanation against real steps at its edges: its gain in likelihood, less its penalty."""
    span: Span
    episodes: tuple[SeriesEpisode, ...]


def length_penalty(span: Span) -> float:
    """Minus the log prior of a length, relative to a typical one. Long faults are rare, and have many possible ends."""
    return float(2 * np.log((1 + span.length / TYPICAL_DAYS) / 2))


def weighted_moments(grid: Floats, gains: Floats) -> tuple[float, float]:
    """The posterior mean and standard deviation of a parameter, from its log-likelihood on a grid."""
    weights = np.exp(gains - gains.max())
    mean = float(np.average(grid, weights=weights))
    return mean, float(np.sqrt(np.average((grid - mean) ** 2, weights=weights)))


def best_parameter(gains_at: Callable[[Floats], Floats], guess: float) -> tuple[float, float, float]:
    """A parameter's estimate, its standard error and its gain, from ever finer grids around a guess."""
    centre, width = guess, FIRST_GRID_WIDTH * abs(guess)
    for _ in range(MAX_ZOOMS):
        grid = centre + width * GRID
        if not np.isfinite(gains := gains_at(grid)).any():
            return guess, np.inf, -np.inf
        (centre, error), spacing = weighted_moments(grid, gains), grid[1] - grid[0]
        if error > spacing / 2:
            break
        width = 1.5 * spacing
    return centre, error, float(gains.max())


def best_spans(gains: Floats, least: float) -> Iterator[Span]:
    """The span with the largest sum, then the best of the rest, while the sum is above `least`."""
    gains = gains.copy()
    while True:
        total = np.append(0, np.cumsum(gains))
        stop = int(np.argmax(total - np.minimum.accumulate(total)))
        start = stop - int(np.argmin(total[: stop + 1][::-1]))
        if total[stop] - total[start] <= least:
            return
        yield Span(start, stop)
        gains[start:stop] = -least


def winners(proposals: Iterable[ScoredClaim]) -> list[SeriesEpisode]:
    """The best proposals with a positive score, of which no two conflict in a series."""
    taken: dict[str, list[ScoredClaim]] = {}
    found: list[SeriesEpisode] = []
    for claim in sorted((each for each in proposals if each.score > 0), key=lambda each: -each.score):
        if not any(_conflict(claim, other) for name, _ in claim.episodes for other in taken.get(name, ())):
            found += claim.episodes
            for name, _ in claim.episodes:
                taken.setdefault(name, []).append(claim)
    return found


def _conflict(one: ScoredClaim, other: ScoredClaim) -> bool:
    """Whether two claims share a day or an edge. Two that can be undone in either order may share days."""
    kinds = {claim.episodes[0][1].kind for claim in (one, other)}
    if kinds in INDEPENDENT_KINDS and np.abs(np.subtract.outer(one.span, other.span)).min() > SAME_EDGE_DAYS:
        return False
    return one.span.start <= other.span.stop and other.span.start <= one.span.stop
