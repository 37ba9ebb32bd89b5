"""The plot of a cleaning's days, in the colours of the review app."""

import re
from collections.abc import Iterable, Sequence
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tsclean.errors import InputError
from tsclean.formatting import counted, listed
from tsclean.reading.formats.dataframe import label_text
from tsclean.review.templating import base_style
from tsclean.vocabulary import Quality

_SERIES_IN_A_PLOT = _LEGEND_COLUMNS = 4
_MARGIN = 0.25
"""How far the axis reaches beyond the cleaned load, as a share of its range."""


class _InlineFigure(Figure):
    """Jupyter shows the value of a cell, and then each open figure. So this one closes when it is shown."""

    def _repr_html_(self) -> str | None:
        if "inline" in matplotlib.get_backend():
            pyplot.close(self)
        return super()._repr_html_()


def plot_series(
    cleaned: pd.DataFrame, series: pd.DataFrame, wanted: Sequence[object], ax: Axes | Iterable[Axes] | None
) -> Figure:
    """Draw each series on an Axes of its own. With none `wanted`, they are those with the most changed days."""
    known = series.set_index("series_id")
    panels: list[Axes] = [] if ax is None else list(np.ravel(np.array(ax, object)))
    most_changed = (known["replaced"] + known["filled"]).nlargest(len(panels) or _SERIES_IN_A_PLOT)
    shown = _series_ids(wanted, known.index) or list(most_changed.index)
    if ax is None:
        size = (11, 0.5 + 2.8 * len(shown))
        figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=_InlineFigure)
        panels = list(figure.subplots(len(shown), squeeze=False)[:, 0])
    elif len(panels) < len(shown):
        raise InputError(f"ax needs an Axes for each of the {counted(len(shown), 'series')}, and has {len(panels)}.")
    for name, panel in zip(shown, panels, strict=False):
        _draw(panel, name, cleaned[cleaned["series_id"] == name], known["unit"].fillna("")[name])
    marks = {line.get_label(): line for panel in panels for line in panel.get_legend_handles_labels()[0]}
    handles = list(marks.values())
    if ax is None:
        figure.legend(handles=handles, loc="outside upper right", ncols=len(handles), frameon=False)
        return figure
    panels[0].legend(
        handles=handles, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, ncols=_LEGEND_COLUMNS,
        columnspacing=1, handlelength=1, fontsize="small", frameon=False,
    )  # fmt: skip
    return panels[0].figure.figure


def _series_ids(wanted: Iterable[object], known: pd.Index) -> list[str]:
    """Lists are unpacked, and a label such as 7, 7.0 or `("north", 7)` becomes the text that the reader made of it."""
    names = []
    for each in wanted:
        if label_text(each) in known:
            names.append(label_text(each))
        elif isinstance(each, float | np.floating) and each.is_integer():
            names += _series_ids([int(each)], known)
        elif isinstance(each, Iterable) and not isinstance(each, str):
            names += _series_ids(each, known)
        else:
            raise InputError(f"There is no series {listed([each])}. The series are {listed(known)}.")
    return names


@cache
def _colours() -> dict[str, str]:
    """The variables of the app's light theme, which its style sheet sets first."""
    return dict(reversed(re.findall(r"--([\w-]+): (#\w+);", base_style())))


def _draw(panel: Axes, name: str, days: pd.DataFrame, unit: str) -> None:
    """The axis follows the cleaned load, and a reading far off the scale is marked at its edge."""
    date, load, raw, colours = days["date"], days["load"], days["raw_load"], _colours()
    margin = _MARGIN * (load.max() - load.min())
    shown = raw.clip(load.min() - margin, load.max() + margin) if margin > 0 else raw
    estimated, replaced = days["quality"] == Quality.ESTIMATED, raw.notna() & (raw != load)
    panel.plot(date, load, color=colours["load"], linewidth=0.8, label="cleaned load")
    if len(bounds := days.loc[estimated]):
        low, high = bounds["lower"], bounds["upper"]
        panel.vlines(bounds["date"], low, high, color=colours["estimate"], alpha=0.35, label="95% interval")
    for label, marked, values, marker, colour in (
        ("estimate", estimated, load, ".", "estimate"),
        ("suspect", days["quality"] == Quality.SUSPECT, load, "o", "flag"),
        ("replaced reading", replaced & (shown == raw), shown, "x", "raw"),
        ("off the scale", replaced & (shown < raw), shown, "^", "raw"),
        ("below the scale", replaced & (shown > raw), shown, "v", "raw"),
    ):
        if marked.any():
            panel.plot(date[marked], values[marked], marker, color=colours[colour], markersize=5, label=label)
    panel.set_title(name, loc="left", parse_math=False)
    panel.set_ylabel(unit, parse_math=False)
    panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(panel.xaxis.get_major_locator()))
    panel.spines[["top", "right"]].set_visible(False)
