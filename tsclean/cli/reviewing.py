"""Arguments and helpers shared by `review`, `explain`, `decide` and `verify`."""

import getpass
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from tsclean.errors import InputError

if TYPE_CHECKING:
    from tsclean.store import RunRecord, Store

StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="The store's folder or URL.")]
SeriesArgument = Annotated[str, typer.Argument(metavar="SERIES", help="The id of a series.")]
DateArgument = Annotated[str, typer.Argument(metavar="DATE", help="The day, as YYYY-MM-DD.")]
ReviewerOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The name that decisions record. Your login name by default.")
]


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"'{text}' is not a date. Write it as YYYY-MM-DD, such as 2024-03-01.") from None


def reviewer_name(given: str | None) -> str:
    try:
        return getpass.getuser() if given is None else given
    except (KeyError, OSError):
        raise InputError("This account has no login name to record. Give yours with --reviewer.") from None


def publish(store: "Store") -> "RunRecord":
    from tsclean.pipeline.night import publish_decisions

    return publish_decisions(store.location)
