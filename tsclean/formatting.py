"""Numbers, counts and names as they appear in messages, audit reasons and pages."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from math import floor, isfinite, isnan, log10

NOTHING = "–"
"""Shown in place of a value that is absent."""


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


def counted(amount: int, noun: str) -> str:
    """1 day, 2 days, 1,200 series."""
    return f"{amount:,} {noun}{'' if amount == 1 or noun.endswith('s') else 's'}"


def quoted(text: object) -> str:
    """A user's text in a message, cut short if it is long."""
    whole = str(text)
    return f"'{whole}'" if len(whole) <= 80 else f"'{whole[:77]}...'"


def listed(names: Iterable[object], most: int = 8) -> str:
    everything = list(names)
    rest = f" and {len(everything) - most:,} more" if len(everything) > most else ""
    return ", ".join(map(quoted, everything[:most])) + rest


def suggestion(word: str, known: Collection[str]) -> str:
    close = get_close_matches(word, known, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(known)}"
