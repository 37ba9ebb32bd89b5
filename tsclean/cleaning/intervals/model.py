"""A series' interval model, and its form as JSON data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.intervals.profile import HourlyProfile
from tsclean.cleaning.intervals.screens import IntervalHabits
from tsclean.cleaning.series import SavedModel

VERSION = 1
"""Raise it when the profile or the lags change. A model of another version is fitted again, never misread."""
KEY = "intervals"
"""Where it lies within the series' saved model."""


@dataclass(frozen=True)
class IntervalModel:
    minutes: int
    habits: IntervalHabits
    profile: HourlyProfile
    own_ar: Floats
    neighbours: Mapping[str, Floats]
    """Each one's weights, as `neighbours.columns_of` orders them."""
    shared_ar: Floats
    """Of what the neighbours leave unexplained."""

    def write(self) -> SavedModel:
        return {
            "version": VERSION,
            "minutes": self.minutes,
            "habits": self.habits._asdict(),
            "days": list(self.profile.days),
            "knots": list(self.profile.knots),
            "coefficients": _rounded(self.profile.coefficients),
            "within_hour": _rounded(self.profile.within_hour),
            "own_ar": _rounded(self.own_ar),
            "neighbours": [[name, *_rounded(weights)] for name, weights in self.neighbours.items()],
            "shared_ar": _rounded(self.shared_ar),
        }

    @classmethod
    def read(cls, saved: SavedModel | None, minutes: int) -> Self | None:
        """None if the series' model has none for intervals of this length."""
        data = (saved or {}).get(KEY)
        if not data or (data["version"], data["minutes"]) != (VERSION, minutes):
            return None
        coefficients, within_hour, own_ar, shared_ar = (
            np.array(data[name], float) for name in ("coefficients", "within_hour", "own_ar", "shared_ar")
        )
        profile = HourlyProfile((data["days"][0], data["days"][1]), tuple(data["knots"]), coefficients, within_hour)
        neighbours = {name: np.array(weights, float) for name, *weights in data["neighbours"]}
        return cls(minutes, IntervalHabits(**data["habits"]), profile, own_ar, neighbours, shared_ar)


def _rounded(values: Floats) -> list[Any]:
    """Coefficients are shares of the load, so five decimals lose nothing that matters."""
    return list(np.round(values, 5).tolist())
