"""`tsclean.clean` and its result: the `clean` command for pandas objects or files."""

import os
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from tsclean.cleaning import Tables
from tsclean.cleaning.tabulate import IntervalTables, tabulate_intervals
from tsclean.errors import InputError
from tsclean.formatting import counted, listed, quoted
from tsclean.pipeline.batch import clean_inputs
from tsclean.pipeline.daily import as_frame
from tsclean.reading import read_inputs
from tsclean.sources import from_keywords
from tsclean.vocabulary import Action, Outcome, Quality

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Data = pd.DataFrame | pd.Series | str | os.PathLike[str]

_SERIES_IN_A_PLOT = 4
_SERIES_IN_A_SUMMARY = 5


@dataclass(frozen=True, repr=False, eq=False)
class CleaningResult:
    """The tables of a cleaning, as data frames. Printing it gives a summary."""

    _tables: Tables
    notes: tuple[str, ...] = field(default=())
    """How each input was read."""
    _intervals: Sequence[IntervalTables] = ()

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

    def plot(self, *series_ids: str) -> "Figure":
        """Draw the readings and the cleaned load of these series, or of the few with the most changed days."""
        from matplotlib import pyplot

        known = self.series.set_index("series_id")
        if unknown := [name for name in series_ids if name not in known.index]:
            raise InputError(f"There is no series {listed(unknown)}. The series are {listed(known.index)}.")
        shown = series_ids or (known["replaced"] + known["filled"]).nlargest(_SERIES_IN_A_PLOT).index
        figure, axes = pyplot.subplots(
            len(shown), squeeze=False, figsize=(11, 0.5 + 2.8 * len(shown)), layout="constrained"
        )
        for name, panel in zip(shown, axes[:, 0], strict=True):
            _draw(panel, name, self.cleaned[self.cleaned["series_id"] == name])
        figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=6, frameon=False)
        return figure

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self._tables.series))


def clean(
    load: Data,
    temperature: Data | None = None,
    *,
    series: Data | None = None,
    regressors: Data | None = None,
    workers: int | None = None,
    **options: Any,
) -> CleaningResult:
    """Find and repair the faults in daily or shorter readings of load. The inputs are left as they are.

    Each input is a Series with dates as its index, a table in any layout that `tsclean clean` reads, or a path. The
    options are the command's flags: `holidays="US"`, `method="chen-liu"`, `timezone="Europe/Berlin"`. For another
    source than the load, put its name in front: `temperature_date_order="day-first"`.

    Raises `InputError` for an input that cannot be read, and warns of one that may be wrong or misread.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    given = {"load": load, "temperature": temperature, "series": series, "regressors": regressors}
    paths = {name: data for name, data in given.items() if isinstance(data, str | os.PathLike)}
    frames = {
        name: _as_pandas(data, name)
        for name, data in given.items()
        if name not in paths and (data is not None or name == "load")
    }
    sources, settings = from_keywords(options | paths | {name: name for name in frames})
    if "load" in frames:  # a column option alone means that the load's own table holds that source
        frames |= {name: frames["load"] for name, source in sources if source and given[name] is None}
    inputs = read_inputs(sources, frames)
    for warning in inputs.warnings:
        warnings.warn(warning, stacklevel=2)
    intervals: list[IntervalTables] = []
    tables = clean_inputs(inputs, settings, workers=workers, take_intervals=intervals.append)
    return CleaningResult(tables, inputs.notes, intervals)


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
        return data
    if hasattr(data, "__arrow_c_stream__"):  # Arrow, Polars, DuckDB
        frame: pd.DataFrame = pa.table(data).to_pandas(types_mapper=pd.ArrowDtype)
        return frame
    raise InputError(f"{name} must be a Series with dates as its index, a table or a path, not {type(data).__name__}")


def _draw(panel: "Axes", name: str, days: pd.DataFrame) -> None:
    """The axis follows the cleaned load, and a reading far off the scale is marked at its edge."""
    date, load, raw = days["date"], days["load"], days["raw_load"]
    margin = 0.25 * (load.max() - load.min())
    shown = raw.clip(load.min() - margin, load.max() + margin) if margin > 0 else raw
    estimated, replaced = days["quality"] == Quality.ESTIMATED, raw.notna() & (raw != load)
    panel.plot(date, load, color="#35618f", linewidth=0.8, label="cleaned load")
    interval = days.loc[estimated]
    panel.vlines(interval["date"], interval["lower"], interval["upper"], color="#f0b46c", label="95% interval")
    for label, marked, values, marker, colour in (
        ("estimate", estimated, load, ".", "#d9770b"),
        ("suspect", days["quality"] == Quality.SUSPECT, load, "o", "#6b4fa0"),
        ("replaced reading", replaced & (shown == raw), shown, "x", "#b3261e"),
        ("off the scale", replaced & (shown < raw), shown, "^", "#b3261e"),
        ("_below the scale", replaced & (shown > raw), shown, "v", "#b3261e"),
    ):
        panel.plot(date[marked], values[marked], marker, color=colour, markersize=5, label=label)
    panel.set_title(name, loc="left", parse_math=False)
    panel.spines[["top", "right"]].set_visible(False)
