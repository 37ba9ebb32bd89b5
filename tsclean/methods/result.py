"""What every published method returns: the outliers, the series without them, and the model."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from math import isnan, nan
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from tsclean.arrays import Floats
from tsclean.formatting import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FittedModel = TypeVar("FittedModel", covariant=True)
MOST_ANNOTATED = 40
"""With more outliers than this, their labels would hide the series in a plot."""


@dataclass(frozen=True)
class Outlier:
    """One finding of a method."""

    position: int
    """Index into the series, from 0."""
    type: str
    """AO (additive), IO (innovational), LS (level shift) or TC (temporary change); MAO and so on for a vector."""
    effect: float
    """The size on its first day, in the series' unit. For a vector, that of the most significant component."""
    statistic: float
    threshold: float
    """The test rejects when the statistic's absolute value is above this."""
    p_value: float = nan
    """The chance of so extreme a statistic anywhere in a clean series, if the method gives one."""
    effects: tuple[float, ...] = ()
    """For a vector: the effect on each component."""
    component: int | None = None
    """For a vector: the column that `effect` belongs to."""


@dataclass(frozen=True, eq=False)
class Detection(Generic[FittedModel]):
    """The outliers of one series, in order of position. Arrays have the input's shape and are read-only."""

    method: str
    observed: Floats
    adjusted: Floats
    """The series less every outlier's effect. A missing value stays missing."""
    outliers: tuple[Outlier, ...]
    model: FittedModel
    """The model of the adjusted series. `str(model)` describes it in a line."""
    capped: bool = False
    """Whether a loop ended on its cap and not on its stopping rule."""
    tests: int | None = None
    """How many test statistics were examined, if the method counts them."""
    labels: Sequence[Hashable] | None = field(default=None, repr=False)
    """The index of a pandas input."""
    names: tuple[str, ...] = ()
    """The name of each column of the input, if it has any."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "outliers", tuple(sorted(self.outliers, key=lambda outlier: outlier.position)))
        for name in ("observed", "adjusted"):
            values = np.array(getattr(self, name), dtype=np.float64)
            values.setflags(write=False)
            object.__setattr__(self, name, values)

    @property
    def positions(self) -> list[int]:
        return [outlier.position for outlier in self.outliers]

    def summary(self) -> str:
        """The model and a table of the outliers. Rows count from 1, as in the papers and in a file."""
        found = counted(len(self.outliers), "outlier") if self.outliers else "no outliers"
        lines = [f"{self.method}: {found} in {counted(len(self.observed), 'observation')}", f"Model: {self.model}"]
        if self.tests is not None:
            lines.append(f"Tests made: {self.tests:,}")
        if self.capped:
            lines.append("A loop ended on its cap, so the list may be incomplete.")
        if self.outliers:
            lines += ["", *_aligned([self._row(outlier) for outlier in self.outliers])]
        return "\n".join(lines)

    def plot(self) -> "Figure":
        """The observed and adjusted series with the outliers marked, a panel for each column."""
        from matplotlib.figure import Figure

        observed, adjusted = (values.reshape(len(values), -1).T for values in (self.observed, self.adjusted))
        figure = Figure(figsize=(10, 1 + 2.5 * len(observed)), layout="constrained")
        panels = figure.subplots(len(observed), sharex=True, squeeze=False)[:, 0]
        time = self._time_axis()
        for column, (panel, before, after) in enumerate(zip(panels, observed, adjusted, strict=True)):
            panel.plot(time, before, color="0.65", linewidth=1, label="observed")
            panel.plot(time, after, color="tab:blue", linewidth=1, label="adjusted")
            panel.plot(time[self.positions], before[self.positions], "o", color="tab:red", ms=4, label="outlier")
            panel.margins(y=0.1)
            panel.set_ylabel(self.names[column] if self.names else "", parse_math=False)
            for outlier in self.outliers if len(self.outliers) <= MOST_ANNOTATED else ():
                place = time[outlier.position], before[outlier.position]
                panel.annotate(outlier.type, place, (4, 4), textcoords="offset points", color="tab:red", fontsize=8)
        panels[0].set_title(self.method, loc="left")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
        return figure

    def _row(self, outlier: Outlier) -> dict[str, str]:
        label = "" if self.labels is None else str(self.labels[outlier.position]).removesuffix(" 00:00:00")
        column = outlier.component
        return {
            "row": str(outlier.position + 1),
            "at": label,
            "type": outlier.type,
            "series": "" if column is None else self.names[column] if self.names else str(column + 1),
            "effect": f"{outlier.effect:.5g}",
            "statistic": f"{outlier.statistic:.2f}" if abs(outlier.statistic) < 1e6 else f"{outlier.statistic:.2g}",
            "threshold": f"{outlier.threshold:.2f}",
            "p-value": "" if isnan(outlier.p_value) else f"{outlier.p_value:.2g}",
        }

    def _time_axis(self) -> NDArray[np.generic]:
        """The labels if they are dates or numbers, or else the rows."""
        if self.labels is not None:
            labels = np.asarray(self.labels)
            if labels.dtype.kind in "Mif" or hasattr(labels[0], "isoformat"):
                return labels
        return np.arange(1, len(self.observed) + 1)


def _aligned(rows: list[dict[str, str]]) -> list[str]:
    """A header and the rows as right-aligned text, without the columns that are empty."""
    columns = [[name, *(row[name] for row in rows)] for name in rows[0] if any(row[name] for row in rows)]
    widths = [max(map(len, column)) for column in columns]
    return ["  ".join(map(str.rjust, cells, widths)).rstrip() for cells in zip(*columns, strict=True)]
