"""The options that say what to read and how to clean it, for every command that takes a LOAD."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tsclean.cli.terminal import say
from tsclean.errors import InputError
from tsclean.vocabulary import Method

if TYPE_CHECKING:
    from tsclean.reading import Inputs
    from tsclean.settings import CleaningSettings
    from tsclean.sources import Sources


def _option(name: str, kind: Any, value: str | None, text: str, *flags: str) -> inspect.Parameter:
    option = typer.Option(*flags, metavar=value, help=text, show_default=False)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )


_LOAD = inspect.Parameter(
    "load",
    inspect.Parameter.KEYWORD_ONLY,
    annotation=Annotated[str, typer.Argument(metavar="LOAD", help="A Parquet, CSV or xlsx file, a folder, or a URL.")],
)
# fmt: off
_OPTIONS = (
    _option("temperature", str, "FILE", "Temperature for each series or station, or one for all.", "--temperature"),
    _option("series", str, "FILE", "A table of each series' station, group and settings.", "--series"),
    _option("regressors", str, "FILE", "Other daily quantities that explain load.", "--regressors"),

    _option("holidays", str, "REGION", "Holiday region, such as US or GB-ENG."),
    _option("method", str, "NAME", f"How to find faults: {', '.join(Method)}. Default: auto."),
    _option("sensitivity", float, "NUMBER", "From 0.25 to 2. Above 1, more days change."),
    _option("max_gap_days", int, "DAYS", "A longer stretch of days without a reading stays missing."),
    _option("level_shifts", str, "keep|restate", "Keep history as read, or restate it to the latest level."),
    _option("events", str, "keep|replace", "What to do with a deviation that neighbours share."),
    _option("transfers", str, "restate|keep", "What to do with load that was switched between series for a time."),
    _option("changes", str, "TEXT", "Changes of unit in the source, like '2024-03-01 /1000; 2024-05-01 F'."),
    _option("exports", bool, None, "Whether load can be negative. Default: learnt.", "--exports/--no-exports"),
    _option("neighbours", bool, None, "Use correlated series. Default: yes.", "--neighbours/--no-neighbours"),
    _option("retired_on", str, "YYYY-MM-DD", "From this date on, readings pass through untested."),
    _option("second_opinions", str, "NAME,...", "Published methods to run too, for the audit log."),
    _option("confirm_with", str, "hypothesis", "Find outliers by chen-liu, and confirm each by this test."),
    _option("order", str, "p,d,q", "ARIMA order for the published methods. Default: by BIC."),

    _option("date_column", str, "NAME", "The column of dates or time stamps."),
    _option("load_column", list[str], "NAME", "The column of load. Repeat it, or use *, for a series each."),
    _option("id_column", str, "NAME", "The column that names the series."),
    _option("time_column", str, "NAME", "The column of times, hours or settlement periods."),
    _option("revision_column", str, "NAME", "The column that tells the later of two readings."),
    _option("readings", str, "power|energy|register", "Whether a reading is a rate, an amount or a running total."),
    _option("mark_column", str, "NAME", "The column that marks estimated or bad readings, or 'none'."),
    _option("timezone", str, "ZONE", "The zone of the local days, such as Europe/Berlin."),
    _option("stamps", str, "start|end", "Whether a time stamp starts or ends its interval."),
    _option("interval_minutes", int, "MINUTES", "The length of a reading shorter than a day."),
    _option("date_order", str, "ORDER", "day-first, month-first or year-first."),
    _option("decimal", str, "point|comma", "The decimal mark."),
    _option("encoding", str, "NAME", "The encoding of a text file, such as cp1251."),
    _option("sheet", str, "NAME", "The sheet of a workbook."),
    _option("temperature_column", list[str], "NAME", "The column of temperature. Repeat it for a station each."),
    _option("temperature_unit", str, "C|F|K", "The unit of temperature."),
    _option("station_column", str, "NAME", "The column that names the temperature's station."),
    _option("others", list[str], "SOURCE.KEY=VALUE", "How to read another source: temperature.sheet=Weather.", "--set"),
)
# fmt: on


@dataclass(frozen=True)
class CleaningJob:
    sources: "Sources"
    settings: "CleaningSettings"

    def read(self) -> "Inputs":
        """Read the sources, and print how."""
        from tsclean.reading import read_inputs

        inputs = read_inputs(self.sources)
        for note in inputs.notes:
            say(note)
        for warning in inputs.warnings:
            say(f"Warning: {warning}", err=True)
        return inputs


def with_inputs(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command LOAD and these options beside its own. It receives them as one parameter, `job`."""
    own = [each for each in inspect.signature(command, eval_str=True).parameters.values() if each.name != "job"]

    def run(**given: Any) -> None:
        own_values = {each.name: given.pop(each.name) for each in own}
        command(job=_job(given), **own_values)

    parameters = [_LOAD, *(each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in own), *_OPTIONS]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    return run


def _job(given: dict[str, Any]) -> CleaningJob:
    from tsclean.sources import from_keywords

    for name in ("order", "second_opinions"):
        if given[name] is not None:
            given[name] = [part.strip() for part in given[name].split(",")]
    for assignment in given.pop("others") or ():
        name, equals, value = assignment.partition("=")
        section, dot, key = name.partition(".")
        if not (equals and dot):
            raise InputError(f"--set {assignment}: write it like --set temperature.date_order=day-first")
        keyword = key if section == "load" or key.startswith(section) else f"{section}_{key}"
        given[keyword] = [*given.get(keyword, []), value] if key == "columns" else value
    return CleaningJob(*from_keywords(given))
