"""What `tsclean detect` does: match its options to a method, read the columns, and print the outliers."""

import inspect
import json
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsclean import methods
from tsclean.arima import Order, Parameters
from tsclean.arrays import Floats
from tsclean.cli.terminal import say
from tsclean.errors import InputError
from tsclean.formatting import counted
from tsclean.methods.multivariate import VectorOutlier
from tsclean.methods.result import Detection, Outlier
from tsclean.reading import read_numbers
from tsclean.sources import Source
from tsclean.vocabulary import Method

PUBLISHED = [method.value for method in Method if method is not Method.AUTO]
PLOT_FORMATS = (".png", ".svg", ".pdf")


def detect(given: dict[str, Any]) -> None:
    """`given` holds the options that were given, by their names in Python."""
    reading: dict[str, Any] = {name: given.pop(name) for name in ("sheet", "encoding", "decimal") if name in given}
    source, method = Source.parse({"path": given.pop("file"), **reading}, "detect"), _checked(given.pop("method"))
    columns, regressor_columns, as_json = given.pop("column", ()), given.pop("regressor", ()), given.pop("as_json")
    plot = _checked_plot(given.pop("plot"), source) if "plot" in given else None
    options = _keywords(method, given)

    series, regressors = _read(source, columns, regressor_columns)
    tables = [series] if method == Method.MULTIVARIATE else [series[[name]] for name in series]
    if len(tables) > 1 and (plot or not columns):
        raise InputError(f"{method} takes one series. Name it with --column: {', '.join(series.columns[:30])}.")
    results = [_function(method)(table, regressors, **options) for table in tables]
    if plot:
        results[0].plot().savefig(plot, dpi=150)
    if not as_json:
        say("\n\n".join(f"{result.names[0]}\n" * (len(results) > 1) + result.summary() for result in results))
        return
    if any(result.capped for result in results):
        say("Warning: a loop ended on its cap, so the list may be incomplete.", err=True)
    records = [_record(result, outlier) for result in results for outlier in result.outliers]
    say(json.dumps(records, indent=2, allow_nan=False))


def _read(source: Source, columns: Sequence[str], regressors: Sequence[str]) -> tuple[pd.DataFrame, Floats | None]:
    numbers = read_numbers(source, columns)
    inputs = read_numbers(source, regressors).columns if regressors else {}
    for note in numbers.notes:
        say(note, err=True)
    for warning in (*numbers.warnings, *_uneven_dates(numbers.labels)):
        say(f"Warning: {warning}", err=True)
    series = {name: values for name, values in numbers.columns.items() if name not in inputs}
    if not series:
        raise InputError("Every column is a --regressor. Name the series with --column, and leave it out of those.")
    for name, values in inputs.items():
        if not (finite := np.isfinite(values)).all():
            raise InputError(f"The regressor '{name}' has no value in row {finite.argmin() + 1}. Fill it first.")
    return pd.DataFrame(series, index=numbers.labels), np.column_stack(list(inputs.values())) if inputs else None


def _function(method: str) -> Callable[..., Any]:
    function: Callable[..., Any] = getattr(methods, method.replace("-", "_"))
    return function


def _checked(method: str) -> str:
    if method == Method.AUTO:
        raise InputError(f"'auto' is for daily load: use `tsclean clean`, or a --method from {', '.join(PUBLISHED)}.")
    if method not in PUBLISHED:
        close = get_close_matches(method.lower(), PUBLISHED, n=1)
        hint = f"Did you mean '{close[0]}'?" if close else f"Choose from {', '.join(PUBLISHED)}."
        raise InputError(f"There is no method '{method}'. {hint}")
    return method


def _checked_plot(name: str, source: Source) -> Path:
    plot, data = Path(name).expanduser(), Path(source.path).expanduser()
    if plot.suffix.lower() not in PLOT_FORMATS:
        raise InputError(f"--plot {name}: end the name with one of {', '.join(PLOT_FORMATS)}.")
    if not plot.parent.is_dir():
        raise InputError(f"--plot {name}: there is no folder {plot.parent}.")
    if plot.resolve() == data.resolve():
        raise InputError(f"--plot {name} would overwrite the input. Choose another name.")
    return plot


def _keywords(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """Refuse an option that would have no effect, and parse those that are lists."""
    for name in given:
        accepting = [
            each for each in PUBLISHED if {name, f"{name}s"} & inspect.signature(_function(each)).parameters.keys()
        ]
        if method not in accepting:
            raise InputError(f"{method} does not take {_flag(name)}, which is for {', '.join(accepting)}.")
    if "critical_value" in given and (unused := sorted(given.keys() & {"alpha", "simulations"})):
        raise InputError(f"--critical-value takes the place of {_flag(unused[0])}. Give one of them.")
    if "as_printed" in given and given.get("imputation", "forecast") != "forecast":
        raise InputError("--as-printed imputes with the paper's forecast. Leave out --imputation.")

    options = dict(given)
    for name, form in {"order": "p,d,q", "seasonal": "P,D,Q,s"}.items():
        if name in given:
            options[name] = _numbers(name, given[name], int, form)
    if "types" in given:
        options["types"] = [kind.strip().upper() for kind in given["types"].split(",")]
    if "critical_value" in given and method == Method.MULTIVARIATE:
        options["critical_values"] = _numbers("critical_value", options.pop("critical_value"), float, "J,C")
    elif "critical_value" in given:
        (options["critical_value"],) = _numbers("critical_value", given["critical_value"], float, "C")
    if given.get("lower_bound") == 0:
        options["lower_bound"] = None
    if "start" in given:
        if "order" not in given:
            raise InputError("--start needs an --order to go with it.")
        order = Order.of(options["order"], options.get("seasonal"))
        terms = zip(("ar", "ma", "sar", "sma"), order.sizes, strict=True)
        form = ",".join(f"{term}{lag + 1}" for term, size in terms for lag in range(size))
        if not form:
            raise InputError(f"--start: {order} has no coefficients to start from.")
        options["start"] = Parameters.of(np.array(_numbers("start", given["start"], float, form)), order)
    return options


def _numbers(name: str, text: str, kind: Callable[[str], float], form: str) -> tuple[float, ...]:
    try:
        numbers = tuple(kind(part) for part in text.strip("() ").split(","))
        if len(numbers) == len(form.split(",")) and all(map(isfinite, numbers)):
            return numbers
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{_flag(name)} {text}: write it as {form}, in {'whole ' * (kind is int)}numbers.")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _uneven_dates(labels: list[str] | None) -> list[str]:
    """The methods count rows, not time, so a date without a row goes unnoticed."""
    times = pd.to_datetime(pd.Series(labels or [], dtype=str), format="ISO8601", errors="coerce", utc=True)
    steps = times.diff().dt.total_seconds().to_numpy()[1:]
    if not len(steps) or not (steps > 0).all() or not (long := np.flatnonzero(steps > 1.5 * np.median(steps))).size:
        return []
    others = f" and in {counted(len(long) - 1, 'more place')}" if len(long) > 1 else ""
    return [
        f"the dates jump after row {long[0] + 1}{others}, but the rows are taken as evenly spaced. "
        "Give a missing time a row with a blank value."
    ]


def _record(result: Detection[object], outlier: Outlier) -> dict[str, Any]:
    """JSON has no NaN or infinity, so such a number is null."""
    numbers = {name: getattr(outlier, name) for name in ("effect", "statistic", "threshold", "p_value")}
    record = {
        "position": outlier.position + 1,
        "type": outlier.type,
        **{name: number if isfinite(number) else None for name, number in numbers.items()},
        "series": result.names[outlier.component or 0],
        "label": None if result.labels is None else result.labels[outlier.position],
    }
    if isinstance(outlier, VectorOutlier):
        record |= {"test": outlier.test, "effects": dict(zip(result.names, outlier.effects, strict=True))}
    return record
