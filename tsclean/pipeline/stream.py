"""`Stream`: the nightly job's incremental cleaning in memory, with a state that is plain JSON."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple, Self

import pandas as pd
import pyarrow as pa

from tsclean import tables
from tsclean.cleaning import clean_cohort
from tsclean.config import NightSettings
from tsclean.errors import InputError
from tsclean.pipeline.cohorts import Place, form_cohorts
from tsclean.pipeline.daily import as_frame, overlaid, rows_by_series
from tsclean.pipeline.incremental.merge import SourceRows, merge_readings
from tsclean.pipeline.incremental.revise import Revision
from tsclean.pipeline.incremental.state import PublishedSeries
from tsclean.pipeline.incremental.tabulate import stage
from tsclean.pipeline.incremental.update import update_cohort
from tsclean.pipeline.stream_state import StreamState, from_json, to_json
from tsclean.reading.formats.dataframe import Frame
from tsclean.reading.inputs import SourceReader
from tsclean.settings import CleaningSettings
from tsclean.sources import LoadSource, TemperatureSource
from tsclean.vocabulary import Outcome


class Verdicts(NamedTuple):
    """What one update changed, with the columns of the tables of the same names."""

    cleaned: pd.DataFrame
    """The days that are new or revised. Each replaces any earlier row of its series and date."""
    audit: pd.DataFrame
    """The rows to append to the log."""
    series: pd.DataFrame
    """The series that this update cleaned."""


class Stream:
    """Clean load as it arrives, exactly as `tsclean run` would, but without a store or a gate.

    The other keywords are cleaning settings, such as `holidays="US"`.
    """

    def __init__(self, *, settling_days: int = 14, refit_days: int = 60, **settings: Any) -> None:
        night = NightSettings.parse({"settling_days": settling_days, "refit_days": refit_days}, "Stream")
        self._state = StreamState(CleaningSettings.parse(settings, "Stream"), night)

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """Restore a stream from the result of `state()`."""
        stream = cls()
        stream._state = from_json(state)
        return stream

    def state(self) -> dict[str, Any]:
        """The stream's settings, history and models, ready for `json.dump`."""
        return to_json(self._state)

    def update(self, load: Frame | None = None, temperature: Frame | None = None) -> Verdicts:
        """Take readings of any dates: the history, one more day, or a correction.

        Each is a table, or a Series with dates as its index. They are read as `tsclean.clean` reads them, with the same
        warnings, except that temperature whose name states no unit is in °C. If this raises, the stream is unchanged.
        """
        state = self._state
        frames = _non_empty(load=load, temperature=temperature)
        with ExitStack() as stack:
            reader = SourceReader(
                stack,
                LoadSource(path="load") if "load" in frames else None,
                TemperatureSource(path="temperature") if "temperature" in frames else None,
                frames=frames,
                strict=True,
                scattered=True,
            )
            stored = {name: published.digests.station for name, published in state.published.items()}
            stations = reader.assign_stations(dict.fromkeys(state.waiting) | stored, state.temperature)
            days = reader.read()
        for warning in reader.warnings:
            warnings.warn(warning, stacklevel=2)
        loads = overlaid(state.waiting, rows_by_series(days["load"].table))
        temperatures = overlaid(state.temperature, rows_by_series(days["temperature"].table))
        names = sorted({*state.published, *loads})
        cohorts = form_cohorts(dict.fromkeys(names, Place()), state.cohorts)
        revisions = self._update_cohorts(cohorts, SourceRows(loads, temperatures, {}, {}), stations)
        failed = {name for name, revision in revisions.items() if revision.result.outcome == Outcome.FAILED}
        done = {name: revision for name, revision in revisions.items() if name not in failed}
        verdicts = _verdicts(revisions, failed, f"{state.updates + 1:06}")
        self._state = state._replace(
            updates=state.updates + bool(done),
            published={**state.published, **{name: revision.published for name, revision in done.items()}},
            cohorts={name: number for number, members in cohorts.items() for name in members},
            waiting={name: rows for name, rows in loads.items() if name in failed},
            temperature=temperatures,
        )
        return verdicts

    def _update_cohorts(
        self, cohorts: Mapping[int, list[str]], rows: SourceRows, stations: Mapping[str, str]
    ) -> dict[str, Revision]:
        state, revisions = self._state, list[Revision]()
        for turn, names in cohorts.items():
            published = {name: state.published.get(name, PublishedSeries()) for name in names}
            merged = (merge_readings(name, rows, published[name], state.settings, stations.get(name)) for name in names)
            updates = [update for update in merged if update]
            due = {update.readings.series_id for update in updates if update.differs}
            revisions += update_cohort(updates, due, clean_cohort, state.night, turn=turn)
        return dict(sorted((revision.update.readings.series_id, revision) for revision in revisions))


def _non_empty(**given: Frame | None) -> dict[str, Frame]:
    for section, frame in given.items():
        if frame is not None and not isinstance(frame, Frame):
            raise InputError(f"{section} must be a pandas table or Series, not {type(frame).__name__}")
    return {section: frame for section, frame in given.items() if frame is not None and not frame.empty}


def _verdicts(revisions: Mapping[str, Revision], failed: set[str], run_id: str) -> Verdicts:
    """A series that failed gives no days. Its readings are kept, and the next update tries them again."""
    days, audit, series = stage([each for name, each in revisions.items() if name not in failed], run_id)
    series += [
        {"series_id": name, "outcome": Outcome.FAILED, "reason": revisions[name].result.reason} for name in failed
    ]
    summary = pa.Table.from_pylist(series, tables.SERIES).sort_by("series_id")
    return Verdicts(*map(as_frame, [days.filter(days["changed"]).select(tables.CLEANED.names), audit, summary]))
