"""The input of a published method, with the checks and error messages that all methods share."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tsclean.arima.likelihood import ROUNDING
from tsclean.arrays import Floats
from tsclean.errors import InputError
from tsclean.methods.result import Detection, Outlier

Choice = TypeVar("Choice", bound=str)
Fitted = TypeVar("Fitted")

FEWEST_OBSERVATIONS = 12
"""With fewer, no studentized residual can reach the critical values in use: it is at most √(n - 1)."""
MOST_OUTLIERS = 500
"""The default cap on outliers in a long series, which bounds the time and memory of estimating them together."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Copies of a method's input, with NaN for a missing value."""

    values: Floats
    """Shape (n,), or (n, columns) for a vector series."""
    regressors: Floats
    """Shape (n, k), where k may be 0."""
    labels: Sequence[Hashable] | None
    names: tuple[str, ...]

    @cached_property
    def count(self) -> int:
        """How many values are present."""
        return int(np.count_nonzero(~np.isnan(self.values)))

    @cached_property
    def resolution(self) -> float:
        """Residuals below this are rounding error, so no scale is taken to be smaller."""
        return ROUNDING * float(np.nanmax(np.abs(self.values)))

    def detection(
        self,
        method: str,
        adjusted: Floats,
        outliers: Iterable[Outlier],
        model: Fitted,
        capped: bool,
        tests: int | None = None,
    ) -> Detection[Fitted]:
        """A result for this input, with its labels and names."""
        return Detection(method, self.values, adjusted, tuple(outliers), model, capped, tests, self.labels, self.names)


def checked_sample(
    series: ArrayLike, regressors: ArrayLike | None = None, *, minimum: int = FEWEST_OBSERVATIONS, vector: bool = False
) -> Sample:
    """Take arrays, lists or pandas objects. Raise `InputError` unless each column varies and has `minimum` values."""
    values = _numbers(series, "The series")
    if not vector and values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 + vector:
        wanted = "a table with a column for each series" if vector else "one series"
        raise InputError(f"This method takes {wanted}, not an array of shape {values.shape}.")
    names = _names(series)
    for place, column in enumerate(values.T if vector else [values]):
        subject = f"Series '{names[place]}'" if names else f"Column {place + 1}" if vector else "The series"
        _check_column(column, subject, minimum)
    return Sample(values, _checked_regressors(regressors, series, len(values)), _index(series), names)


def checked_choice(name: str, given: Choice, choices: Iterable[str]) -> Choice:
    if given not in (known := list(choices)):
        raise InputError(f"{name} must be one of {', '.join(known)}, not {given!r}.")
    return given


def check_share(name: str, given: float) -> None:
    if not 0 < given < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {given}.")


def check_critical_value(given: float | None) -> None:
    if given is not None and not given > 0:
        raise InputError(f"critical_value must be above 0, not {given}.")


def checked_cap(max_outliers: int | None, sample: Sample) -> int:
    """The cap on outliers: as given, or a fifth of the values. It is never more than half of them."""
    if max_outliers is None:
        return min(sample.count // 5, MOST_OUTLIERS)
    if max_outliers < 1:
        raise InputError(f"max_outliers must be 1 or more, not {max_outliers}.")
    return min(max_outliers, sample.count // 2)


def _numbers(given: Any, subject: str) -> Floats:
    try:
        if hasattr(given, "iloc"):
            given = given.to_numpy(na_value=np.nan, dtype=object if _holds_times(given) else np.float64)
        if np.asarray(given).dtype.kind in "Mmc":
            raise TypeError("found dates, durations or complex numbers")
        return np.array(np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{subject} must hold numbers only: {error}.") from None


def _holds_times(table: Any) -> bool:
    """Whether a column holds dates, durations or complex numbers, which pandas would silently cast to floats."""
    return any(dtype.kind in "Mmc" for dtype in (table.dtypes if table.ndim == 2 else [table.dtype]))


def _index(given: Any) -> Sequence[Hashable] | None:
    """A pandas index, unless it only counts the rows."""
    if not hasattr(given, "iloc") or np.array_equal(given.index, np.arange(len(given))):
        return None
    index: Sequence[Hashable] = given.index
    return index


def _names(given: Any) -> tuple[str, ...]:
    if hasattr(given, "columns"):
        return tuple(map(str, given.columns))
    return () if getattr(given, "name", None) is None else (str(given.name),)


def _check_column(column: Floats, subject: str, minimum: int) -> None:
    present = column[~np.isnan(column)]
    if not len(present):
        raise InputError(f"{subject} has no values: all {len(column):,} rows are missing.")
    if np.isinf(present).any():
        row = np.flatnonzero(np.isinf(column))[0] + 1
        raise InputError(f"{subject} is infinite in row {row}. Correct the value, or leave it missing.")
    if len(present) < minimum:
        raise InputError(f"{subject} is too short: it has {len(present)} values, and this method needs {minimum}.")
    if present.min() == present.max():
        raise InputError(f"{subject} is constant at {present[0]:g}, so there is nothing to test.")


def _checked_regressors(regressors: ArrayLike | None, series: ArrayLike, length: int) -> Floats:
    if regressors is None:
        return np.empty((length, 0))
    columns = _numbers(regressors, "The regressors")
    if columns.ndim == 1:
        columns = columns[:, None]
    if columns.ndim != 2 or len(columns) != length:
        raise InputError(f"The regressors have shape {columns.shape}. Give one row for each of the {length:,} values.")
    ours, theirs = _index(series), _index(regressors)
    if ours is not None and theirs is not None and list(ours) != list(theirs):
        raise InputError("The regressors have a different index from the series. Reindex them to match it.")
    if not np.isfinite(columns).all():
        row, column = np.argwhere(~np.isfinite(columns))[0] + 1
        raise InputError(f"Regressor {column} has no finite value in row {row}. Fill it first.")
    return columns
