"""Undo episodes. An `Episode` holds all that this needs, so one from an earlier night is undone in the same way."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.episodes.explanations import (
    date_shift,
    declared,
    delivery,
    drift,
    fills,
    multiplier,
    swap,
    transfer,
    units,
)
from tsclean.cleaning.episodes.table import LoadTable, SeriesEpisode
from tsclean.episode import Correction, Episode
from tsclean.vocabulary import Kind


class Explanation(NamedTuple):
    undo: Callable[[LoadTable, str, Episode], Floats]
    """The true load on the episode's days in the table, with NaN where it must be estimated."""
    reason: Callable[[str, Episode], str]


EXPLANATIONS = {
    Kind.DECLARED_CHANGE: Explanation(multiplier.undo, declared.reason),
    Kind.UNIT_SLIP: Explanation(multiplier.undo, units.reason),
    Kind.SIGN_SLIP: Explanation(multiplier.undo, units.reason),
    Kind.LINEAR_FILL: Explanation(fills.undo, fills.reason),
    Kind.COPY: Explanation(fills.undo, fills.reason),
    Kind.CEILING: Explanation(fills.undo, fills.reason),
    Kind.BAD_DELIVERY: Explanation(multiplier.undo, delivery.reason),
    Kind.SWAP: Explanation(swap.undo, swap.reason),
    Kind.DATE_SHIFT: Explanation(date_shift.undo, date_shift.reason),
    Kind.TRANSFER: Explanation(transfer.undo, transfer.reason),
    Kind.MULTIPLIER: Explanation(multiplier.undo, multiplier.reason),
    Kind.CONSTANT_OFFSET: Explanation(multiplier.undo, multiplier.reason),
    Kind.DRIFT: Explanation(drift.undo, drift.reason),
    Kind.UNEXPLAINED: Explanation(multiplier.undo, multiplier.reason),
}
"""In the order in which they are undone: what happens last on the way from the meter comes first."""


def is_undone(episode: Episode) -> bool:
    """Whether the models see the days corrected. They do so for a transfer that is published as read, too."""
    kept_transfer = episode.kind is Kind.TRANSFER and episode.correction is Correction.KEEP
    return episode.correction in (Correction.UNDO, Correction.ESTIMATE) or kept_transfer


def undone(table: LoadTable, episodes: Iterable[SeriesEpisode]) -> LoadTable:
    """The table with the episodes undone. The arrays of other series are the same objects as before."""
    episodes = [(name, episode) for name, episode in episodes if is_undone(episode)]
    for kind, explanation in EXPLANATIONS.items():
        loads = {name: table.load[name].copy() for name, episode in episodes if episode.kind is kind}
        for name, episode in episodes:
            if episode.kind is kind:
                days = table.span(name, episode).days
                alone = kind in (Kind.SWAP, Kind.TRANSFER) and not table.load.keys() >= set(episode.series)
                so_far = replace(table, load={**table.load, name: loads[name]})  # episodes of one kind may overlap
                loads[name][days] = np.nan if alone else explanation.undo(so_far, name, episode)
        table = replace(table, load={**table.load, **loads})
    return table
