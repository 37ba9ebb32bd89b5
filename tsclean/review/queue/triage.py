"""Which findings need a person, and which belong to one incident."""

from collections.abc import Collection
from datetime import date
from enum import StrEnum
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsclean.arrays import Integers, Mask
from tsclean.review.findings import ACTIONS, KINDS, QUALITY_WORDS, Codes, Findings, first_that_applies, is_one_of
from tsclean.vocabulary import Action, Kind, Quality

CLOSE_CALL_RATIO = 1.5
"""A replacement is a close call while its statistic is below this many times its threshold."""
MAX_STAGGER_DAYS = 14
"""The series of one event or bad delivery start within so many days. In a large fleet some event is always under way,
and without this limit they would all join."""
RECENT_DAYS = 14
"""Of one night's findings, those on these last days come before those on older ones."""

PAIRED_KINDS = (Kind.TRANSFER, Kind.SWAP)

_FLEET_WIDE = (Kind.EVENT, Kind.BAD_DELIVERY)
_SHARED = (*PAIRED_KINDS, Kind.BAD_DELIVERY)
_ROUTINE = (
    Kind.MISSING, Kind.LONG_GAP, Kind.INACTIVE, Kind.SOURCE_ESTIMATE, Kind.MULTI_DAY_READ, Kind.DECLARED_CHANGE,
)  # fmt: skip


class Need(StrEnum):
    """Why a finding is in its part of the queue. The first that applies counts."""

    TEMPERATURE = "temperature"
    OPEN_EPISODE = "open_episode"
    SHARED = "shared"  # a fault of several series
    SUSPECT = "suspect"
    FILL = "fill"
    KEPT = "kept"  # an event or lasting change that was taken to be real
    CLOSE_CALL = "close_call"
    REPAIR = "repair"


NEEDS = tuple(Need)


class Triage:
    """`names` are the series' ids by key, and `nights` the runs' nights by number, as ordinals."""

    def __init__(
        self,
        findings: Findings,
        names: pa.Array,
        open_episodes: Collection[str] = (),
        nights: Integers | None = None,
        newest_day: date = date.max,
    ) -> None:
        self.findings, self.names, self.newest_day = findings, names, newest_day
        self.nights = np.ones(1, np.int64) if nights is None else nights
        self._open_episodes = pa.array(list(open_episodes), pa.string())

    @cached_property
    def need(self) -> Codes:
        """A position in `NEEDS` for each finding."""
        found = self.findings
        rules = {
            Need.TEMPERATURE: found.of_temperature,
            Need.OPEN_EPISODE: self._in_episodes(pc.is_in(found.episodes, self._open_episodes)),
            Need.SHARED: self._in_episodes(self._episodes_of(*_SHARED)),
            Need.SUSPECT: found.quality == QUALITY_WORDS.index(Quality.SUSPECT),
            Need.FILL: (found.action == ACTIONS.index(Action.FILLED)) | is_one_of(found.kind, KINDS, *_ROUTINE),
            Need.KEPT: found.action == ACTIONS.index(Action.FLAGGED),
            Need.CLOSE_CALL: np.abs(found.statistic) / CLOSE_CALL_RATIO < found.threshold,
        }
        return first_that_applies([rules[need] for need in NEEDS[:-1]])

    @cached_property
    def in_incidents(self) -> Integers:
        """The positions of the findings that belong to an incident."""
        return np.flatnonzero(self.incident >= 0)

    @cached_property
    def continues(self) -> Mask:
        """Which findings are of the same kind, action, need and incident as the day before's."""
        found, continues = self.findings, np.zeros(len(self.findings.key), dtype=bool)
        continues[1:] = np.diff(found.key) == 1
        for column in (found.kind, found.action, self.need, self.incident):
            continues[1:] &= column[1:] == column[:-1]
        return continues

    @cached_property
    def incident(self) -> NDArray[np.int32]:
        """A number that the findings of one episode, event or bad delivery share, and -1 for the others."""
        found = self.findings
        incident, unused = found.episode.copy(), len(found.episodes)
        incident[found.of_temperature] = -1
        for kind in _FLEET_WIDE:
            of_kind = self._in_episodes(self._episodes_of(kind)) | (found.kind == KINDS.index(kind))
            if len(days := np.flatnonzero(of_kind & ~found.of_temperature)):
                incident[days] = unused + _joined(found.key[days], found.ordinal[days])
                unused = int(incident.max()) + 1
        return incident

    def _episodes_of(self, *kinds: Kind) -> pa.Array:
        return pc.match_substring_regex(self.findings.episodes, f"^({'|'.join(kinds)})/")

    def _in_episodes(self, chosen: pa.Array) -> Mask:
        if not chosen.true_count:
            return np.zeros(len(self.findings.key), dtype=bool)
        return np.append(chosen.to_numpy(zero_copy_only=False), False).take(self.findings.episode)


def _joined(keys: Integers, ordinal: Integers) -> Integers:
    """A number for each day, which is the same where the series' spans of days overlap or touch."""
    is_start = np.diff(keys, prepend=-2) != 1
    span = np.cumsum(is_start) - 1
    firsts, first_of_span = np.unique(ordinal[is_start], return_inverse=True)
    lasts = np.zeros(len(firsts), np.int64)
    np.maximum.at(lasts, first_of_span[span], ordinal)
    numbers, number, began, reaches = [], -1, 0, -1
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
        if first > reaches + 1 or first > began + MAX_STAGGER_DAYS:
            number, began, reaches = number + 1, first, last
        reaches = max(reaches, last)
        numbers.append(number)
    return np.asarray(np.take(numbers, first_of_span[span]), dtype=np.int64)
