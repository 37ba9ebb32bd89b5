"""What goes into cleaning and what comes out: one series, as arrays over consecutive days."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from math import nan
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tsclean.arrays import Floats, Mask
from tsclean.episode import Episode
from tsclean.settings import CleaningSettings
from tsclean.vocabulary import Action, Kind, Outcome, Quality

SavedModel = Mapping[str, Any]
"""A fitted model as plain JSON data. Only `tsclean.cleaning` looks inside."""

QUALITIES = tuple(Quality)
CONTEXT_DAYS = 120
"""With a saved model, a day is judged well once this many earlier days come with it."""


@dataclass(frozen=True)
class Readings:
    """One series from `start` on, a value a day, with NaN for a day that has none."""

    series_id: str
    start: date
    load: Floats
    temperature: Floats | None = None
    regressors: Mapping[str, Floats] = field(default_factory=dict)
    settings: CleaningSettings = field(default_factory=CleaningSettings)
    decided: Floats | None = None
    """Values that a person settled on, NaN elsewhere. They are published untested, and the model learns from them."""
    events: Mask | None = None
    """Days that a person marked as a real event. They are published as read, and the model does not learn from them."""
    model: SavedModel | None = None
    """Judge with this model and fit nothing. The readings may then be just the latest days."""
    faults: Mask | None = None
    """Days that a person marked as a fault. They are estimated, whatever the tests say."""
    temperature_decided: Mask | None = None
    """Days whose `temperature` a person settled on. It is used as it is."""
    episodes: tuple[Episode, ...] = ()
    """Those found on earlier nights. They keep their explanation, and an open one goes on until it ends."""
    unit: str | None = None
    """The unit of a day's load, if the source gave one."""

    def day(self, index: int) -> date:
        return self.start + timedelta(days=int(index))


@dataclass(frozen=True)
class Finding:
    """One audit row: a day that was changed or flagged, and why."""

    index: int
    kind: Kind
    action: Action
    raw_value: float
    value: float
    method: str
    reason: str
    statistic: float = nan
    threshold: float = nan
    p_value: float = nan
    variable: Literal["load", "temperature"] = "load"
    agreed_by: tuple[str, ...] = ()
    episode: str | None = None
    """The id of the episode that the day belongs to."""


@dataclass(frozen=True)
class FitSummary:
    """The model behind a series' verdicts, for the series table."""

    description: str = ""
    neighbours: tuple[str, ...] = ()
    residual_scale: float = nan
    ljung_box_p: float = nan
    converged: bool | None = None


@dataclass(frozen=True)
class CleanedSeries:
    """The verdicts on `readings`, in arrays of the same length.

    A day has at most one finding per variable. `load` differs from the reading exactly on the days whose finding is
    `replaced` or `filled`. Days in `readings.decided` and `readings.events` have no load finding and hold the decided
    value or the reading: whoever recorded the decision writes its audit row.
    """

    readings: Readings
    outcome: Outcome
    reason: str
    load: Floats
    quality: NDArray[np.int8]
    """Positions in `QUALITIES`."""
    lower: Floats
    upper: Floats
    expected: Floats
    """What the model expects of each day given all other days, NaN without a model."""
    expected_margin: Floats
    """Half the width of the 95% band around `expected`."""
    temperature: Floats
    findings: tuple[Finding, ...] = ()
    fit: FitSummary = field(default_factory=FitSummary)
    model: SavedModel | None = None
    """Absent when the method or the outcome leaves nothing to save: such a series needs its whole history each time."""
    refit_reason: str = ""
    """Set when the saved model that was given no longer suits the series: its errors grew, or the level shifted."""
    episodes: tuple[Episode, ...] = ()
    """All of the series' episodes in date order, those of `readings.episodes` that lie before these days included."""


def untouched(readings: Readings, outcome: Outcome, reason: str) -> CleanedSeries:
    """The series as it was read, with people's decisions applied. An infinite reading is no value."""
    load, findings = readings.load.copy(), []
    quality = np.where(np.isfinite(load), QUALITIES.index(Quality.ACTUAL), QUALITIES.index(Quality.MISSING))
    if readings.decided is not None:
        edited = np.isfinite(readings.decided) & (readings.decided != load)
        load[edited], quality[edited] = readings.decided[edited], QUALITIES.index(Quality.EDITED)
    for day in np.flatnonzero(np.isinf(load)):
        why = "The reading is infinite, and the series gives no basis for an estimate."
        findings.append(Finding(int(day), Kind.IMPOSSIBLE, Action.REPLACED, float(load[day]), nan, "screen", why))
        load[day] = nan
    nothing = np.full(len(load), nan)
    temperature = nothing if readings.temperature is None else readings.temperature
    return CleanedSeries(
        readings, outcome, reason, load, quality.astype(np.int8), nothing, nothing, nothing, nothing, temperature,
        tuple(findings),
    )  # fmt: skip
