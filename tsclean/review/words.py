"""The words for times, findings and statistics that the app, the reports and the terminal share."""

from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

from tsclean.formatting import NOTHING, listed, number, percent
from tsclean.vocabulary import NO_OUTLIER, Action, Kind, Method

if TYPE_CHECKING:  # the report of `clean` uses these words, and has no store
    from tsclean.store.records import Remedy, RunRecord

_KINDS: dict[str, str] = {
    Kind.MISSING: "Missing reading",
    Kind.IMPOSSIBLE: "Impossible value",
    Kind.FILLER: "Filler code",
    Kind.ZERO_RUN: "Dead meter",
    Kind.STUCK: "Stuck reading",
    Kind.UNIT_SLIP: "Wrong unit",
    Kind.SIGN_SLIP: "Wrong sign",
    Kind.CATCH_UP: "Catch-up read",
    Kind.SPIKE: "Spike or dip",
    Kind.OFFSET: "High or low days",
    Kind.EVENT: "Real event",
    Kind.INACTIVE: "Out of use",
    Kind.MULTIPLIER: "Wrong multiplier",
    Kind.SWAP: "Swapped meters",
    Kind.TRANSFER: "Load transfer",
    Kind.DATE_SHIFT: "Wrong dates",
    Kind.DRIFT: "Meter drift",
    Kind.CEILING: "Saturated meter",
    Kind.LINEAR_FILL: "Interpolated upstream",
    Kind.COPY: "Copied readings",
    Kind.UNEXPLAINED: "Unexplained change",
    Kind.SOURCE_ESTIMATE: "Estimated by the source",
    Kind.SOURCE_INVALID: "Marked invalid by the source",
    Kind.MULTI_DAY_READ: "Multi-day read",
    Kind.DECISION: "Reviewer’s decision",
    Kind.REVISION: "Revised reading",
}
_LOW_AND_HIGH: dict[str, tuple[str, str]] = {Kind.SPIKE: ("Dip", "Spike"), Kind.OFFSET: ("Low days", "High days")}
_TESTED_AGAINST_EXPECTED = (Kind.SPIKE, Kind.OFFSET, Kind.EVENT, Kind.TEMPORARY_CHANGE)
_OUTLIER_TYPES = {
    "AO": "additive outlier (AO)",
    "IO": "innovational outlier (IO)",
    "LS": "level shift (LS)",
    "TC": "temporary change (TC)",
}
_RUNS = {"decisions": "Reviewers’ decisions", "rollback": "Rollback", "rename": "Rename", "forget": "Erasure"}


def probability(p_value: float | None) -> str:
    return "below 0.0001" if p_value is not None and p_value < 1e-4 else number(p_value, 2)


def share(part: float) -> str:
    """A share of a whole, in which a small one is not shown as none: 0.004%."""
    return NOTHING if part != part else "below 0.001%" if 0 < part < 1e-5 else f"{number(100 * part, 2)}%"


def off(departure: float | None, both_ways: bool = False) -> str:
    """How far readings are from what was expected. Beyond tenfold, a multiple reads better than a percentage."""
    if departure is not None and 9 <= abs(departure) < float("inf") and not both_ways:
        return f"×{number(1 + departure, 3)}"
    return percent(departure).replace("+", "±") if both_ways else percent(departure)


def amount(value: float | None, unit: str | None = None) -> str:
    text = number(value)
    return f"{text} {unit}" if unit and text != NOTHING else text


def span(first: date, days: int = 1) -> str:
    return str(first) if days == 1 else f"{first} to {first + timedelta(days=days - 1)}"


def moment(time: datetime | None) -> str:
    return NOTHING if time is None else f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def label(word: str) -> str:
    """A word of the tables as a heading: level_shift is Level shift."""
    return word.replace("_", " ").capitalize()


def kind(word: str, departure: float = 0, variable: str = "load") -> str:
    """The name of a kind of finding. `departure` is the reading less what was expected, or zero if unknown."""
    if variable == "temperature":
        return "Missing temperature" if word == Kind.MISSING else "Wrong temperature"
    if word in _LOW_AND_HIGH and abs(departure) > 0:
        return _LOW_AND_HIGH[word][departure > 0]
    return _KINDS.get(word, label(word))


def finding(row: Mapping[str, Any], expected: float | None = None) -> str:
    """The name of an audit row's kind. A flagged row keeps its reading, so only `expected` tells a dip from a spike."""
    reference = expected if row["action"] == Action.FLAGGED else row["value"]
    departure = 0 if reference is None or row["raw_value"] is None else row["raw_value"] - reference
    return kind(row["kind"], departure, row["variable"])


def statistic(row: Mapping[str, Any]) -> str:
    """An audit row's test in a sentence or two, or nothing if it had none."""
    if row["statistic"] is None:
        return ""
    size, method = number(abs(row["statistic"]), 3), row["method"]
    # A day's row may hold the test of an episode or of one interval, which have no p-value.
    as_t = method == Method.AUTO and row["p_value"] is not None and row["kind"] in _TESTED_AGAINST_EXPECTED
    if as_t:
        side = "below" if row["statistic"] < 0 else "above"
        text = f"Allowing for the model's own error, the load is {size} standard errors {side} what was expected"
    elif method == Method.AUTO and row["kind"] == Kind.LEVEL_SHIFT:
        text = f"The step is {size} times its standard error"
    else:
        text = f"The {method} method's test statistic is {number(row['statistic'], 3)}"
    if row["threshold"] is not None:
        outcome = "flagging" if row["action"] == Action.FLAGGED else "changing"
        text += f". The threshold for {outcome} it is {number(row['threshold'], 3)}"
    if row["p_value"] is None:
        return f"{text}."
    chance = "The chance that any day of a sound year goes this far" if as_t else "The p-value"
    return f"{text}. {chance} is {probability(row['p_value'])}."


class MethodOpinion(NamedTuple):
    method: str
    result: str
    agrees: bool


def opinions(row: Mapping[str, Any]) -> list[MethodOpinion]:
    """What each published method found on an audit row's days."""
    entries = (entry.partition(": ") for entry in (row["opinions"] or "").split("; ") if entry)
    return [
        MethodOpinion(method, _in_words(result), not result.startswith(NO_OUTLIER)) for method, _, result in entries
    ]


def disagreement(row: Mapping[str, Any]) -> str:
    """A sentence on the methods that differ on an audit row's days, or nothing if none does."""
    found, missed = ([each.method for each in opinions(row) if each.agrees is wanted] for wanted in (True, False))
    if row["kind"] == Kind.SECOND_OPINION:
        missed.insert(0, "the series’ own method")
    elif row["method"] == Method.AUTO:
        found.insert(0, Method.AUTO)
    return f"Found by {' and '.join(found)}, but not by {' or '.join(missed)}." if found and missed else ""


def _in_words(result: str) -> str:
    found, comma, test = result.partition(",")
    return f"{_OUTLIER_TYPES.get(found, found)}{comma}{test}"


def run_name(run: "RunRecord") -> str:
    return _RUNS.get(run.trigger, f"Night of {run.night}")


def reason(decision: Mapping[str, Any]) -> str:
    """A decision's reason code and free text."""
    code, text = decision["reason_code"], decision["reason"]
    return str(text) if code in (None, text) else f"{code}: {text}"


def remedy(asked: "Remedy") -> str:
    """What a person did with `rollback`, `rename` or `forget`."""
    if asked.command == "rollback":
        return f"rolled the store back to run {asked.to_run}"
    if asked.command == "rename":
        return f"renamed {listed(asked.series_ids[1:2])} to {listed(asked.series_ids[:1])}"
    days = f"the days from {asked.first_date} to {asked.last_date} of " if asked.first_date else ""
    return f"erased {days}{listed(asked.series_ids[:1])}"
