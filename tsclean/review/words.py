"""Numbers, dates and vocabulary as people read them, the same in pages and in a terminal."""

from datetime import UTC, date, datetime, timedelta
from math import floor, isfinite, isnan, log10

from tsclean.vocabulary import Kind

NOTHING = "–"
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


def number(value: float | None, digits: int = 4) -> str:
    """At least `digits` significant digits, so that a series in GWh reads as well as one in Wh."""
    if value is None or isnan(value):
        return NOTHING
    if not isfinite(value) or (value and not 1e-6 <= abs(value) < 1e15):
        return f"{value:.{digits}g}".replace("-", "−", 1 if value < 0 else 0)
    decimals = max(0, digits - 1 - floor(log10(abs(value)))) if value else 0
    text = f"{value:z,.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if decimals else text).replace("-", "−")


def compact(value: float) -> str:
    """A number short enough for an axis: 12.5k."""
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1000 * size:
            return number(value / size) + suffix
    return number(value)


def percent(share: float | None) -> str:
    """A signed change: +12%."""
    if share is None or not isfinite(share):
        return NOTHING
    return f"{100 * share:+z,.{1 if abs(share) < 0.1 else 0}f}%".replace("-", "−")


def probability(p_value: float | None) -> str:
    return "below 0.0001" if p_value is not None and p_value < 1e-4 else number(p_value, 2)


def count(amount: int, noun: str) -> str:
    """1 day, 2 days, 1,200 series."""
    return f"{amount:,} {noun}{'' if amount == 1 or noun.endswith('s') else 's'}"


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
