"""An explanation's claim on some days, and the competition between claims."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tsclean.cleaning.episodes.table import SeriesEpisode, Span

TYPICAL_DAYS = 30


class Proposal(NamedTuple):
    score: float
    """The log odds of the explanation against real steps at its edges: its gain in likelihood, less its penalty."""
    span: Span
    episodes: tuple[SeriesEpisode, ...]


def length_penalty(span: Span) -> float:
    """Minus the log prior of a length, relative to a typical one. Long faults are rare, and have many possible ends."""
    return float(2 * np.log((1 + span.length / TYPICAL_DAYS) / 2))


def winners(proposals: Iterable[Proposal]) -> list[SeriesEpisode]:
    """The best proposals with a positive score, of which no two claim the same day or edge of a series."""
    taken: dict[str, list[Span]] = {}
    found: list[SeriesEpisode] = []
    for _, span, episodes in sorted((each for each in proposals if each.score > 0), key=lambda each: -each.score):
        claim = Span(span.start, span.stop + 1)
        if not any(claim.overlaps(other) for name, _ in episodes for other in taken.get(name, ())):
            found += episodes
            for name, _ in episodes:
                taken.setdefault(name, []).append(claim)
    return found
