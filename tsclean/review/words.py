"""Times, p-values and kinds of finding as text, for pages and the terminal."""

from datetime import UTC, date, datetime, timedelta

from tsclean.formatting import NOTHING, number
from tsclean.vocabulary import Kind

_KINDS: dict[str, str] = {
    Kind.MISSING: "Missing reading",
    Kind.IMPOSSIBLE: "Impossible value",
    Kind.FILLER: "Filler code",
    Kind.ZERO_RUN: "Dead meter",
    Kind.STUCK: "Stuck reading",
    Kind.CATCH_UP: "Catch-up read",
    Kind.EVENT: "Real event",
    Kind.REVISION: "Revised reading",
}


def probability(p_value: float | None) -> str:
    return "below 0.0001" if p_value is not None and p_value < 1e-4 else number(p_value, 2)


def span(first: date, days: int = 1) -> str:
    return str(first) if days == 1 else f"{first} to {first + timedelta(days=days - 1)}"


def moment(time: datetime | None) -> str:
    return NOTHING if time is None else f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def label(word: str) -> str:
    """A word of the tables as a heading: level_shift is Level shift."""
    return word.replace("_", " ").capitalize()


def kind(word: str) -> str:
    return _KINDS.get(word, label(word))
