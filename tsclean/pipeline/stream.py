"""`Stream`: the nightly job's incremental cleaning in memory, with a state that is plain JSON."""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple, Self

import pandas as pd
import pyarrow as pa

from tsclean import tables
from tsclean.cleaning import clean_cohort
from tsclean.cleaning.series import IntervalReadings
from tsclean.config import NightSettings
from tsclean.errors import InputError
from tsclean.pipeline.cohorts import Place, form_cohorts
from tsclean.pipeline.daily import as_frame, day_of, intervals_by_series, overlaid, rows_by_series
from tsclean.pipeline.incremental.append import AppendedDays, CohortMember, append_ordinary_days
from tsclean.pipeline.incremental.intervals import columns_of, matched, overlay, readings_of, with_stored
from tsclean.pipeline.incremental.merge import SeriesUpdate, SourceRows, merge_readings, settings_from
from tsclean.pipeline.incremental.revise import Revision
from tsclean.pipeline.incremental.state import IntervalColumns, PublishedSeries
from tsclean.pipeline.incremental.tabulate import stage, stage_appended, stage_intervals
from tsclean.pipeline.incremental.update import update_cohort
from tsclean.pipeline.stream_state import StreamState, from_json, to_json
from tsclean.pipeline.workers import Workers
from tsclean.reading.formats.dataframe import Frame
from tsclean.reading.inputs import SourceReader
from tsclean.sources import from_keywords, naming_keywords
from tsclean.store.intervals import interval_audit_table, interval_table
from tsclean.vocabulary import Outcome

_UNUSABLE_KEYWORD = re.compile(r"load|temperature|(series|regressors)(_.*)?|(temperature_)?(sheet|encoding)")
"""Those of `tsclean.clean` that are about files, a series table or regressors."""


class _DailyVerdicts(NamedTuple):
    cleaned: pd.DataFrame
    """The days that are new or revised. Each replaces any earlier row of its series and date."""
    audit: pd.DataFrame
    """The rows to append to the log."""
    series: pd.DataFrame
    """The series that this update cleaned."""


class Verdicts(_DailyVerdicts):
    """What one update changed, with the columns of the tables of the same names. It unpacks into the first three."""

    intervals: pd.DataFrame
    """All intervals of the days on which any is new or revised. They replace that day's earlier ones."""
    interval_audit: pd.DataFrame
    """The rows to append to the intervals' log."""


class Stream:
    """Clean load as it arrives, exactly as `tsclean run` would, but without a store or a gate.

    The other keywords are those of `tsclean.clean`: settings such as `holidays="US"`, and reading options such as
    `timezone="Europe/Berlin"`, `interval_minutes=15` and `temperature_unit="F"`.
    """

    def __init__(self, *, settling_days: int = 14, refit_days: int = 60, **settings: Any) -> None:
        night = NightSettings.parse({"settling_days": settling_days, "refit_days": refit_days}, "Stream")
        if unusable := next(filter(_UNUSABLE_KEYWORD.fullmatch, settings), None):
            raise InputError(f"Stream has no setting '{unusable}': it reads only the tables given to update().")
        with naming_keywords():
            sources, cleaning = from_keywords(settings | {"load": "load", "temperature": "temperature"}, "Stream")
        assert sources.temperature is not None
        self._state = StreamState(cleaning, night, sources.load, sources.temperature)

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
        """Take readings of any dates: the history, one more day or interval, or a correction.

        Each is a table, or a Series with dates as its index. They are read as `tsclean.clean` reads them, with the same
        warnings, except that temperature whose name states no unit is in °C. If this raises, the stream is unchanged.
        """
        state = self._state
        rows, stations, remarks = self._read(_non_empty(load=load, temperature=temperature))
        for warning in remarks:
            warnings.warn(warning, stacklevel=2)
        names = sorted({*state.published, *state.waiting, *rows.load})
        cohorts = form_cohorts(dict.fromkeys(names, Place()), state.cohorts)
        outcomes = [self._update_cohort(turn, members, rows, stations) for turn, members in cohorts.items()]
        appended = [each for each, _ in outcomes if each]
        revisions = dict(sorted((each.update.readings.series_id, each) for _, some in outcomes for each in some))
        failed = {name: each for name, each in revisions.items() if each.result.outcome == Outcome.FAILED}
        done = {name: each for name, each in revisions.items() if name not in failed}
        published = {name: revision.published for name, revision in done.items()}
        for each in appended:
            published |= each.published()
        after = state._replace(
            updates=state.updates + bool(published),
            published={**state.published, **published},
            cohorts={name: number for number, members in cohorts.items() for name in members},
            waiting={name: each for name, each in rows.load.items() if name in failed},
            waiting_intervals={name: columns_of(each) for name, each in rows.intervals.items() if name in failed},
            temperature=rows.temperature,
        )
        verdicts = _verdicts(appended, done, failed, after.published, f"{state.updates + 1:06}")
        self._state = after
        return verdicts

    def _read(self, frames: Mapping[str, Frame]) -> tuple[SourceRows, dict[str, str], list[str]]:
        """The new rows over those that are waiting, each series' station, and the reader's warnings."""
        state = self._state
        with naming_keywords(), ExitStack() as stack:
            reader = SourceReader(
                stack,
                state.load_source if "load" in frames else None,
                state.temperature_source if "temperature" in frames else None,
                frames=frames,
                strict=True,
                scattered=True,
                stored_spans={name: (day_of(each.first), day_of(each.last)) for name, each in state.published.items()},
            )
            stored = {name: published.digests.station for name, published in state.published.items()}
            stations = reader.assign_stations(dict.fromkeys(state.waiting) | stored, state.temperature)
            days = reader.read()
            load, weather = (days[section].intervals for section in ("load", "temperature"))
            intervals = intervals_by_series(load.read(), weather.read() if weather else None, stations) if load else {}
        rows = SourceRows(
            overlaid(state.waiting, rows_by_series(days["load"].table)),
            overlaid(state.temperature, rows_by_series(days["temperature"].table)),
            units=days["load"].units,
            intervals=_over_waiting(intervals, state.waiting_intervals),
            temperature_unit=reader.temperature_unit if "temperature" in reader.scans else None,
        )
        return rows, stations, reader.warnings

    def _update_cohort(
        self, turn: int, names: list[str], rows: SourceRows, stations: Mapping[str, str]
    ) -> tuple[AppendedDays | None, list[Revision]]:
        state = self._state
        members = {
            name: CohortMember(state.published.get(name, PublishedSeries()), state.settings, stations.get(name))
            for name in names
        }

        def merged(some: list[str], *_: object) -> dict[str, SeriesUpdate]:
            return {name: update for name in some if (update := merge_readings(name, rows, *members[name]))}

        with Workers(0) as here:
            appended = append_ordinary_days(members, rows, names, here.score, state.night, turn)
        others = merged([name for name in names if not (appended and name in appended.before)])
        rest = appended.rest if appended else None
        return appended, update_cohort(others, names, clean_cohort, state.night, turn, merged, rest)


def _non_empty(**given: Frame | None) -> dict[str, Frame]:
    for section, frame in given.items():
        if frame is not None and not isinstance(frame, Frame):
            raise InputError(f"{section} must be a pandas table or Series, not {type(frame).__name__}")
    return {section: frame for section, frame in given.items() if frame is not None and not frame.empty}


def _over_waiting(
    given: Mapping[str, IntervalReadings], waiting: Mapping[str, IntervalColumns]
) -> dict[str, IntervalReadings]:
    intervals = dict(given)
    for name, columns in waiting.items():
        new = columns_of(given[name]) if name in given else columns
        intervals[name] = readings_of(overlay(columns, with_stored(new, matched(new, columns)[0])))
    return intervals


def _verdicts(
    appended: Sequence[AppendedDays],
    done: Mapping[str, Revision],
    failed: Mapping[str, Revision],
    published: Mapping[str, PublishedSeries],
    run_id: str,
) -> Verdicts:
    """A series that failed gives no days. Its readings are kept, and the next update tries them again."""
    days, audit, series, _ = stage(list(done.values()), run_id)
    for new_days, _, rows, _ in (stage_appended(each, 0) for each in appended):
        days = pa.concat_tables([days, new_days])
        series += [_unchanged_columns(published[row["series_id"]]) | row for row in rows]
    series += [{"series_id": name, "outcome": Outcome.FAILED, "reason": failed[name].result.reason} for name in failed]
    summary = pa.Table.from_pylist(series, tables.SERIES).sort_by("series_id")
    days = days.filter(days["changed"]).select(tables.CLEANED.names).sort_by("series_id")
    verdicts = Verdicts(*map(as_frame, [days, audit, summary]))
    intervals, interval_audit = stage_intervals(list(done.values()), run_id)
    zones = {each.intervals["timezone"][-1] for each in published.values() if each.intervals}
    verdicts.intervals = as_frame(interval_table(intervals, zones))
    verdicts.interval_audit = as_frame(interval_audit_table(interval_audit, zones))
    return verdicts


def _unchanged_columns(series: PublishedSeries) -> dict[str, Any]:
    """Those columns of the series table that ordinary new days leave as they are."""
    method = settings_from(series.digests.settings).method
    return series.counts._asdict() | {"method": method, "first_date": day_of(series.origin), "unit": series.unit}
