"""The night's step as a library object: readings in, verdicts out, and a state that is plain JSON."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import pandas as pd
import pyarrow as pa

from tsclean import tables
from tsclean.cleaning import clean_cohort
from tsclean.config import NightSettings
from tsclean.errors import InputError
from tsclean.pipeline.cohorts import Place, form_cohorts
from tsclean.pipeline.daily import DailyRows, overlaid, rows_by_series
from tsclean.pipeline.frames import as_frame
from tsclean.pipeline.incremental.merge import SourceRows, merge_readings
from tsclean.pipeline.incremental.revise import Revision
from tsclean.pipeline.incremental.state import PublishedSeries
from tsclean.pipeline.incremental.tabulate import stage
from tsclean.pipeline.incremental.update import update_cohort
from tsclean.pipeline.stream_state import StreamState, from_json, to_json
from tsclean.reading import match_stations, scan
from tsclean.settings import CleaningSettings
from tsclean.sources import DatedSource, LoadSource, TemperatureSource
from tsclean.vocabulary import Outcome

Frame = pd.DataFrame | pd.Series

_LOAD = LoadSource(path="load")
# One day's values are too few to tell the unit from.
_TEMPERATURE = TemperatureSource(path="temperature", temperature_unit="C")


class Verdicts(NamedTuple):
    """What one update changed, with the columns of the tables of the same names."""

    cleaned: pd.DataFrame
    """The days that are new or revised. Each replaces any earlier row of its series and date."""
    audit: pd.DataFrame
    """The rows to append to the log."""
    series: pd.DataFrame
    """The series that were judged."""


class Stream:
    """Clean load as it arrives, exactly as `tsclean run` would, but without a store or a gate.

    The other keywords are cleaning settings, such as `holidays="US"`.
    """

    def __init__(self, *, settling_days: int = 14, refit_days: int = 60, **settings: Any) -> None:
        night = NightSettings.parse({"settling_days": settling_days, "refit_days": refit_days}, "Stream")
        self._state = StreamState(CleaningSettings.parse(settings, "Stream"), night)

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """Go on from where `state()` was called."""
        stream = cls()
        stream._state = from_json(state)
        return stream

    def state(self) -> dict[str, Any]:
        """All that the stream knows, ready for `json.dump`."""
        return to_json(self._state)

    def update(self, load: Frame | None = None, temperature: Frame | None = None) -> Verdicts:
        """Take readings of any dates: the history, one more day, or a correction. Temperature is in °C.

        Each is a table, or a Series with dates as its index. If this raises, the stream is as it was.
        """
        state = self._state
        loads = overlaid(state.waiting, _read(_LOAD, load))
        temperatures = overlaid(state.temperature, _read(_TEMPERATURE, temperature))
        names = sorted({*state.published, *loads})
        cohorts = form_cohorts(dict.fromkeys(names, Place()), state.cohorts)
        revisions = self._update_cohorts(cohorts, SourceRows(loads, temperatures, {}, {}))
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

    def _update_cohorts(self, cohorts: Mapping[int, list[str]], source_rows: SourceRows) -> dict[str, Revision]:
        state, revisions = self._state, list[Revision]()
        stations, _ = match_stations(
            [name for names in cohorts.values() for name in names], source_rows.temperature, {}
        )
        for turn, names in cohorts.items():
            updates = [
                update
                for name in names
                if (
                    update := merge_readings(
                        name,
                        source_rows,
                        state.published.get(name, PublishedSeries()),
                        state.settings,
                        stations.get(name),
                    )
                )
            ]
            due = {update.readings.series_id for update in updates if update.differs}
            revisions += update_cohort(updates, due, clean_cohort, state.night, turn=turn)
        return dict(sorted((revision.update.readings.series_id, revision) for revision in revisions))


def _read(source: DatedSource, frame: Frame | None) -> dict[str, DailyRows]:
    if frame is None:
        return {}
    if not isinstance(frame, Frame):
        raise InputError(f"{source.section} must be a pandas table or Series, not {type(frame).__name__}")
    if frame.empty:
        return {}
    with scan(source, frame, scattered=True) as readings:
        daily = readings.daily()
    for problem in filter(None, [readings.unnamed_rows, *daily.problems.values()]):
        raise InputError(problem)
    return rows_by_series(daily.table)


def _verdicts(revisions: Mapping[str, Revision], failed: set[str], run_id: str) -> Verdicts:
    """A series that failed gives no days. Its readings wait, and the next update tries them again."""
    days, audit, series = stage([each for name, each in revisions.items() if name not in failed], run_id)
    series += [
        {"series_id": name, "outcome": Outcome.FAILED, "reason": revisions[name].result.reason} for name in failed
    ]
    summary = pa.Table.from_pylist(series, tables.SERIES).sort_by("series_id")
    return Verdicts(*map(as_frame, [days.filter(days["changed"]).select(tables.CLEANED.names), audit, summary]))
