"""An episode: a fault or real change that lasts for days or touches several series, with its explanation."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from typing import Literal

from pydantic import TypeAdapter

from tsclean.vocabulary import Kind

MAX_OPEN_DAYS = 120
"""An episode that has not ended after so many days is no longer open, and its days settle."""

_FLEET_WIDE = (Kind.BAD_DELIVERY, Kind.EVENT)


class Correction(StrEnum):
    """What is done to the days of an episode."""

    KEEP = "keep"  # the readings are real
    SUSPECT = "suspect"  # the readings are kept, and marked `suspect`
    UNDO = "undo"  # the true load is computed from the readings
    ESTIMATE = "estimate"  # the readings are replaced by the model's estimates


@dataclass(frozen=True)
class Episode:
    """The days from `first` to `last` of one series, and the explanation that fits them best.

    Each series of a swap, transfer, bad delivery or event has an `Episode` of its own, and they share one `id`.
    """

    kind: Kind
    correction: Correction
    first: date
    last: date | None
    """None while the episode has not ended."""
    series: tuple[str, ...]
    """All the series of the cohort that it touches, sorted."""
    parameters: dict[str, float] = field(default_factory=dict)
    """What the explanation estimated, such as `factor`: the reading over the true load."""
    variable: Literal["load", "temperature"] = "load"

    @property
    def id(self) -> str:
        """The `episode` of its audit rows. That of a bad delivery or event is the same in every cohort."""
        if self.variable == "temperature":
            return f"{self.kind}/{self.first}/temperature"
        return f"{self.kind}/{self.first}" + ("" if self.kind in _FLEET_WIDE else f"/{self.series[0]}")

    def is_open(self, latest_day: date) -> bool:
        """Whether it is still going on, so that its days are provisional."""
        return self.last is None and (latest_day - self.first).days < MAX_OPEN_DAYS


_EPISODES = TypeAdapter(tuple[Episode, ...])


def episodes_to_json(episodes: Iterable[Episode]) -> str:
    return _EPISODES.dump_json(tuple(episodes)).decode()


def episodes_from_json(text: str | None) -> tuple[Episode, ...]:
    return _EPISODES.validate_json(text) if text else ()
