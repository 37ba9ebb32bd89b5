"""`tsclean.clean` and its result: the `clean` command for pandas objects or files."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar, overload

import pandas as pd
import pyarrow as pa

from tsclean.cleaning import Tables
from tsclean.cleaning.tabulate import IntervalTables, tabulate_intervals
from tsclean.errors import InputError
from tsclean.formatting import counted, quoted
from tsclean.pipeline.batch import clean_inputs, report_page
from tsclean.pipeline.daily import as_frame
from tsclean.reading import read_inputs
from tsclean.reading.cells import LoadForm
from tsclean.settings import CleaningSettings, DeclaredChange
from tsclean.sources import from_keywords, naming_keywords
from tsclean.vocabulary import Action, Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Data = pd.DataFrame | pd.Series | str | os.PathLike[str]

_AxesT = TypeVar("_AxesT", bound="Axes | Iterable[Axes]")

_NOT_SETTINGS = ("load", "temperature", "series", "regressors", "workers", "options")
_SERIES_IN_A_SUMMARY = 5


@dataclass(frozen=True, repr=False, eq=False)
class CleaningResult:
    """The cleaned load, and the tables of a cleaning as data frames. Printing or displaying it gives a summary."""

    _tables: Tables
    notes: tuple[str, ...] = field(default=())
    """How each input was read."""
    _intervals: Sequence[IntervalTables] = ()
    _warnings: tuple[str, ...] = ()
    _settings: CleaningSettings = field(default_factory=CleaningSettings)
    _given: pd.DataFrame | pd.Series | None = None
    _form: LoadForm | None = None

    @cached_property
    def load(self) -> pd.DataFrame | pd.Series:
        """The cleaned load with the index, labels and terms of the input, so that it can be assigned to that.

        A Series gives a Series, a wide table a wide table, and a table with one column of load among others a Series.
        Power stays power, and a register gives the load of the interval that each reading ends. A day without a row in
        the input is only in `cleaned`. A path gives a row for each day and a column for each series.
        """
        from tsclean.notebook.shape import load_like

        if self._given is None or self._form is None:
            return self.cleaned.pivot(index="date", columns="series_id", values="load")
        intervals = pa.concat_tables(each.intervals for each in self._interval_parts)
        return load_like(self._given, self._form, self._tables.cleaned, intervals)

    @cached_property
    def cleaned(self) -> pd.DataFrame:
        """A row for each series and calendar day. `load` is the value to use."""
        return as_frame(self._tables.cleaned)

    @cached_property
    def audit(self) -> pd.DataFrame:
        """A row for each day that was changed or flagged, with the reason."""
        return as_frame(self._tables.audit)

    @cached_property
    def series(self) -> pd.DataFrame:
        """A row for each series: its outcome, its model and its counts."""
        return as_frame(self._tables.series)

    @cached_property
    def intervals(self) -> pd.DataFrame:
        """A row for each series and reading of 5 to 60 minutes. A daily source has none."""
        return as_frame(pa.concat_tables(each.intervals for each in self._interval_parts).sort_by("series_id"))

    @cached_property
    def interval_audit(self) -> pd.DataFrame:
        """A row for each interval that was changed or flagged, with the reason."""
        return as_frame(pa.concat_tables(each.interval_audit for each in self._interval_parts).sort_by("series_id"))

    @property
    def _interval_parts(self) -> Sequence[IntervalTables]:
        return self._intervals or [tabulate_intervals([], "", ())]

    @overload
    def plot(self, *series_ids: object, ax: None = None) -> "Figure": ...

    @overload
    def plot(self, *series_ids: object, ax: _AxesT) -> _AxesT: ...

    def plot(self, *series_ids: object, ax: "Axes | Iterable[Axes] | None" = None) -> "Figure | Axes | Iterable[Axes]":
        """Draw the days of these series, or of the few with the most changed days. Ids may be numbers, or in a list.

        Returns a new figure. Given `ax`, which is an Axes or one for each series, it draws there and returns that.
        """
        from tsclean.notebook.plot import plot_series

        figure = plot_series(self.cleaned, self.series, series_ids, ax)
        return figure if ax is None else ax

    def write_report(self, path: str | os.PathLike[str]) -> Path:
        """Write the report of `tsclean clean`, one HTML file that needs no server, and return its path."""
        file = Path(path).expanduser()
        source = self._form.source if self._form else None
        page = report_page(self._tables, self._settings, self.notes, self._warnings, source)
        try:
            file.write_text(page, encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"The report cannot be written to {file}: {error.strerror}.") from None
        return file

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self._tables.series))

    def _repr_html_(self) -> str:
        from tsclean.notebook.view import summary_html

        series = self._tables.series
        return summary_html(summary_lines(series)[0], series, self._tables.audit, self.notes, self._warnings)


def clean(
    load: Data,
    temperature: Data | None = None,
    *,
    series: Data | None = None,
    regressors: Data | None = None,
    holidays: str | Iterable[date | str] | None = None,
    method: str | None = None,
    sensitivity: float = 1.0,
    max_gap_days: int = 60,
    level_shifts: Literal["keep", "restate"] = "keep",
    events: Literal["keep", "replace"] = "keep",
    transfers: Literal["restate", "keep"] = "restate",
    changes: str | Sequence[str | Mapping[str, Any] | DeclaredChange] = (),
    exports: bool | None = None,
    neighbours: bool = True,
    retired_on: date | str | None = None,
    second_opinions: Sequence[str] = (),
    confirm_with: Literal["hypothesis"] | None = None,
    order: tuple[int, int, int] | None = None,
    timezone: str | None = None,
    readings: Literal["power", "energy", "register"] | None = None,
    stamps: Literal["start", "end"] | None = None,
    interval_minutes: int | None = None,
    date_column: str | None = None,
    time_column: str | None = None,
    id_column: str | None = None,
    load_column: str | Sequence[str] | None = None,
    revision_column: str | None = None,
    mark_column: str | None = None,
    date_order: Literal["day-first", "month-first", "year-first"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    temperature_column: str | Sequence[str] | None = None,
    temperature_unit: Literal["C", "F", "K"] | None = None,
    station_column: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> CleaningResult:
    """Find and repair the faults in daily or shorter readings of load. The inputs are left as they are.

    Each input is a Series with dates as its index, a table in any layout that `tsclean clean` reads, or a path. The
    keywords from `timezone` on settle what cannot be told from the input, and an error says when one is needed.

    Args:
        load: The readings to clean, of one series or many.
        temperature: For each series, for each weather station, or one for all.
        series: A row for each series: its station, its group of neighbours, and settings of its own.
        regressors: Other daily quantities that explain load.
        holidays: A region such as "US" or "GB-ENG", dates, a region and dates in one list, a mapping of dates to
            names, or a `holidays` object.
        method: The procedure that finds faults: "auto" by default, or a published one such as "chen-liu".
        sensitivity: From 0.25 to 2. Above 1, more days change.
        max_gap_days: A longer run of days without a reading stays missing.
        level_shifts: Keep history as it was read, or restate it to the latest level.
        events: Keep or replace a deviation that neighbours share, such as a hurricane.
        transfers: Restate load that was switched between series for a time, or keep it as read.
        changes: Changes of unit or scale in the source, such as "2024-03-01 /1000 for north".
        exports: Whether a day's load can be negative. Learnt from the readings by default.
        neighbours: Use correlated series to judge and estimate.
        retired_on: From this date on, readings pass through untested.
        second_opinions: Published methods to run too. The audit log says what each found.
        confirm_with: Keep only the outliers that this test confirms. `method` then defaults to "chen-liu".
        order: The ARIMA order (p, d, q) for the published methods. Chosen by BIC by default.
        timezone: The zone of the local days, such as "Europe/Berlin".
        readings: Whether a reading is a rate (MW), an amount (MWh) or a cumulative register's.
        stamps: Whether a time stamp starts or ends its interval.
        interval_minutes: The length of a reading shorter than a day.
        date_column: The column of dates or time stamps.
        time_column: The column of times, hours or settlement periods.
        id_column: The column that names the series.
        load_column: The column of load. Several names, or a pattern with *, give a series each.
        revision_column: Of two readings for one time, the one with the higher or later revision counts.
        mark_column: The column that marks estimated or bad readings, or "none" to ignore such marks.
        date_order: How to read a date such as 01/02/03.
        decimal: The decimal mark of numbers in text.
        sheet: The sheet of a workbook.
        encoding: The encoding of a text file, such as "cp1251".
        temperature_column: The column of temperature. Without `temperature`, it is one of the load's table.
        temperature_unit: Celsius, Fahrenheit or kelvin.
        station_column: The column that names the temperature's station.
        workers: The number of processes. By default one per core, and none for a few series.
        **options: How to read another input than the load, with its name in front: `temperature_date_order`,
            `regressors_columns`, `series_sheet`.

    Returns:
        The result, whose `load` is the cleaned load in the shape of the input.

    Raises:
        InputError: An input cannot be read. One that may be wrong or misread gives a warning.
    """
    keywords = {name: value for name, value in locals().items() if name not in _NOT_SETTINGS} | options
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    given = {"load": load, "temperature": temperature, "series": series, "regressors": regressors}
    paths = {name: data for name, data in given.items() if isinstance(data, str | os.PathLike)}
    frames = {
        name: _as_pandas(data, name)
        for name, data in given.items()
        if name not in paths and (data is not None or name == "load")
    }
    with naming_keywords():
        sources, settings = from_keywords(keywords | paths | {name: name for name in frames}, "clean")
        if "load" in frames:  # a column option alone means that the load's own table holds that source
            frames |= {name: frames["load"] for name, source in sources if source and given[name] is None}
        inputs = read_inputs(sources, frames)
    for warning in inputs.warnings:
        warnings.warn(warning, stacklevel=2)
    intervals: list[IntervalTables] = []
    tables = clean_inputs(inputs, settings, workers=workers, take_intervals=intervals.append)
    return CleaningResult(
        tables, inputs.notes, intervals, inputs.warnings, settings, frames.get("load"), inputs.load_form
    )


def summary_lines(series: pa.Table) -> list[str]:
    """What a cleaning did, from its series table."""
    rows = series.select(["series_id", "outcome", "reason"]).to_pylist()
    total = {
        name: sum(series[name].to_pylist())
        for name in ("days", Action.REPLACED, Action.FILLED, Action.FLAGGED, "missing")
    }
    outcomes = Counter(row["outcome"] for row in rows)
    others = [f", {count:,} {name.replace('_', ' ')}" for name, count in outcomes.items() if name != Outcome.CLEANED]
    lines = [
        f"{outcomes[Outcome.CLEANED]:,} series cleaned{''.join(others)}. Of {counted(total.pop('days'), 'day')}: "
        + ", ".join(f"{count:,} {'still missing' if name == 'missing' else name}" for name, count in total.items())
        + "."
    ]
    unusual = sorted((row for row in rows if row["outcome"] != Outcome.CLEANED), key=lambda row: row["outcome"])
    lines += [
        f"  {quoted(row['series_id'])}, {row['outcome'].replace('_', ' ')}: {row['reason']}"
        for row in unusual[:_SERIES_IN_A_SUMMARY]
    ]
    if len(unusual) > _SERIES_IN_A_SUMMARY:
        lines.append(f"  The series table gives the reasons for {len(unusual) - _SERIES_IN_A_SUMMARY:,} more.")
    return lines


def _as_pandas(data: Any, name: str) -> pd.DataFrame | pd.Series:
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.copy(deep=False)  # pandas copies on write, so the caller's later changes do not reach the result
    if hasattr(data, "__arrow_c_stream__"):  # Arrow, Polars, DuckDB
        frame: pd.DataFrame = pa.table(data).to_pandas(types_mapper=pd.ArrowDtype)
        return frame
    raise InputError(f"{name} must be a Series with dates as its index, a table or a path, not {type(data).__name__}")
