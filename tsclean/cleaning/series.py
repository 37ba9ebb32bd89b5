"""What goes into cleaning and what comes out: one series, as arrays over consecutive days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from math import nan
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from tsclean.arrays import Floats, Integers, Mask
from tsclean.episode import Episode
from tsclean.settings import CleaningSettings
from tsclean.vocabulary import Action, Kind, Outcome, Quality

SavedModel = Mapping[str, Any]
"""A fitted model as plain JSON data. Only `tsclean.cleaning` looks inside."""

QUALITIES = tuple(Quality)
MARK_COLUMNS = ("mark", "marked", "total", "span")
CONTEXT_DAYS = 120
"""With a saved model, a day is judged well once this many earlier days come with it."""


@dataclass(frozen=True)
class SourceMarks:
    """What the source says about each of a series' days or intervals, apart from its load."""

    mark: NDArray[np.object_]
    """The source's own text, or None."""
    marked: NDArray[np.object_]
    """What that means: "estimated", "bad" or None."""
    total: Floats
    """The known sum of the `span` readings that end here, all of which are NaN. NaN elsewhere."""
    span: Floats

    @classmethod
    def of(cls, columns: Mapping[str, NDArray[Any]]) -> Self | None:
        """From those of the four columns that are present, or None if none is."""
        if not (given := [columns[name] for name in MARK_COLUMNS if name in columns]):
            return None
        blank = np.full(len(given[0]), None)
        mark, marked, total, span = (columns.get(name, blank) for name in MARK_COLUMNS)
        return cls(mark.astype(object), marked.astype(object), total.astype(float), span.astype(float))

    def __getitem__(self, rows: slice | Mask) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))

    def placed(self, positions: Integers, length: int) -> Self:
        """These rows at `positions` among `length` rows, of which the others say nothing."""
        columns = [np.full(length, None).astype(values.dtype) for values in vars(self).values()]
        for column, values in zip(columns, vars(self).values(), strict=True):
            column[positions] = values
        return type(self)(*columns)

    def known_totals(self) -> list[tuple[int, int, float]]:
        """The start, stop and total of each span that lies wholly within these rows."""
        ends = np.flatnonzero(np.isfinite(self.total) & (self.span <= np.arange(1, len(self.span) + 1)))
        return [(end + 1 - int(self.span[end]), end + 1, float(self.total[end])) for end in ends.tolist()]


@dataclass(frozen=True)
class IntervalReadings:
    """One series' readings shorter than a day, in time order. A day has all of its intervals here, or none."""

    minutes: int
    day: Integers
    """The local day, counted from 1970."""
    stamp: Integers
    """The interval's start in seconds since 1970: in UTC if there is a `timezone`, and otherwise on the local clock."""
    load: Floats
    """The energy in each interval as it was read, with NaN for none."""
    timezone: str | None = None
    temperature: Floats | None = None
    marks: SourceMarks | None = None

    def between(self, first_day: int, stop_day: int) -> Self:
        return self[slice(*np.searchsorted(self.day, [first_day, stop_day]))]

    def __getitem__(self, rows: slice | Mask) -> Self:
        columns = ("day", "stamp", "load", "temperature", "marks")
        return replace(self, **{name: each[rows] for name in columns if (each := getattr(self, name)) is not None})


@dataclass(frozen=True)
class Cause:
    """Why some intervals were changed or flagged."""

    kind: Kind
    method: str
    reason: str
    statistic: float = nan
    threshold: float = nan
    p_value: float = nan
    episode: str | None = None


@dataclass(frozen=True)
class CleanedIntervals:
    """The verdicts on `readings`, in arrays of the same length. `load` differs from a reading only with a cause."""

    readings: IntervalReadings
    load: Floats
    quality: NDArray[np.int8]
    """Positions in `QUALITIES`."""
    lower: Floats
    upper: Floats
    cause: NDArray[np.int32]
    """Positions in `causes`, or -1. Each interval with a cause has one audit row."""
    causes: tuple[Cause, ...] = ()
    profile: Floats | None = None
    """The load that is usual at each time, which shapes a day whose own readings are of no use."""


@dataclass(frozen=True)
class RestOfCohort:
    """The series of a cohort whose new days are ordinary, as neighbours of the others. Each has a row in the arrays."""

    names: Sequence[str]
    start: date
    first_open: date
    """Their earlier days have settled."""
    residuals: Floats
    missing: Mask
    own_days: Mask
    ar: Floats
    scale: Floats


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
    temperature_unit: Literal["C", "F", "K"] = "C"
    """The unit in which the source's temperature was read. `temperature` has been converted from it to °C."""
    marks: SourceMarks | None = None
    """Those of a daily source. With `intervals`, theirs count instead."""
    intervals: IntervalReadings | None = None
    """The readings whose sums are `load`. Those outside the series' days are ignored."""
    rest: RestOfCohort | None = None
    """Given if the series is cleaned with only a part of its cohort."""

    def day(self, index: int) -> date:
        return self.start + timedelta(days=int(index))

    def since(self, index: int, **changes: Any) -> Self:
        """The days from `index` on."""
        names = ("load", "temperature", "decided", "events", "faults", "temperature_decided", "marks")
        cut: dict[str, Any] = {name: values[index:] for name in names if (values := getattr(self, name)) is not None}
        cut["regressors"] = {name: values[index:] for name, values in self.regressors.items()}
        cut["start"] = self.day(index)
        return replace(self, **cut | changes)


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
    opinions: str | None = None
    """What each published method found there, with its statistic and threshold."""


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
    intervals: CleanedIntervals | None = None
    """Those of all days from its first with intervals on. A day's `load` is their sum, to within rounding."""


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


def untouched_intervals(readings: IntervalReadings) -> CleanedIntervals:
    """The intervals as they were read."""
    size = len(readings.load)
    quality = np.where(np.isnan(readings.load), QUALITIES.index(Quality.MISSING), QUALITIES.index(Quality.ACTUAL))
    bounds = np.full((2, size), nan)
    return CleanedIntervals(
        readings, readings.load.copy(), quality.astype(np.int8), bounds[0], bounds[1], np.full(size, -1, np.int32)
    )
