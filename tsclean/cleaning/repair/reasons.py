"""The sentence that tells an auditor why a day was changed or flagged."""

from datetime import date
from math import isnan

from tsclean.cleaning.assessment import Anomaly, Grade
from tsclean.formatting import number
from tsclean.vocabulary import Kind

MAX_RATIO_AS_PERCENT, MAX_SHIFT_AS_PERCENT = 3, 2
"""A larger ratio reads better as "so many times" than as a percentage."""
STILL_DEAD = "The meter has read next to nothing for longer than max_gap_days, so the reading is kept as suspect."
_SCREENED = {
    Kind.MISSING: "There was no reading",
    Kind.IMPOSSIBLE: "A load of {raw} is impossible for this series",
    Kind.FILLER: "The reading, {raw}, is a code for no data",
    Kind.ZERO_RUN: "The meter read {raw}, next to nothing, while the series was live",
    Kind.STUCK: "The reading repeats the day before's {raw} exactly, as a stuck meter does",
    Kind.DECISION: "A person marked the day as a fault",
}


def screened(kind: Kind, raw: float, value: float) -> str:
    outcome = f"it was estimated at {number(value)}" if not isnan(value) else "nothing supports an estimate"
    return f"{_SCREENED[kind].format(raw=number(raw))}, so {outcome}."


def long_stuck(raw: float, first: date, last: date) -> str:
    return f"The reading stays at {number(raw)} from {first} to {last}, too long to estimate, so it is kept as suspect."


def long_gap(first: date, last: date, limit: int) -> str:
    return f"There is no sound reading from {first} to {last}, more than max_gap_days ({limit}), so none is estimated."


def inactive(first: date) -> str:
    return f"The meter reads next to nothing from {first}, as one that is not in use does, so its readings are kept."


def not_started(live_since: date) -> str:
    return f"The meter gives no steady readings before {live_since}, so it counts as not yet in use and they are kept."


def slip(raw: float, factor: float) -> str:
    if factor < 0:
        return f"The reading, {number(raw)}, has the wrong sign, which was reversed."
    times = f"{number(factor)} times too large" if factor > 1 else f"{number(1 / factor)} times too small"
    return f"The reading, {number(raw)}, is {times}, as after a change of unit, which was undone exactly."


def catch_up(total: float, first: date, last: date) -> str:
    return (
        f"The load from {first} to {last} was read late, on the last day, so its total of {number(total)} was shared."
    )


def tested(anomaly: Anomaly, raw: float, expected: float) -> str:
    if anomaly.kind is Kind.LEVEL_SHIFT:
        return f"The level {_shift(anomaly)} on this day and stays there, so the readings are kept."
    days = anomaly.stop - anomaly.start
    span = f", one of {days} days in a row" if days > 1 else ""
    seen = f"The reading, {number(raw)}, is {_against(raw, expected)}{span}"
    if anomaly.kind is Kind.EVENT:
        done = "was replaced, as the settings ask" if anomaly.grade is Grade.FAULT else "is kept as a real event"
        if not anomaly.affected_neighbours:
            done = done if anomaly.grade is Grade.FAULT else "may be real and is kept"
            return f"{seen}, at a time when several series are far from what was expected, so it {done}."
        return f"{seen}, and {', '.join(anomaly.affected_neighbours)} moved the same way, so it {done}."
    if anomaly.grade is Grade.FAULT:
        return f"{seen}, too far to be real, so it was replaced."
    if anomaly.kind is Kind.TEMPORARY_CHANGE:
        return f"{seen}, but the change fades gradually, as a real outage does, so it is kept."
    return f"{seen}, which is unusual but may be real, so it is kept."


def restated(factor: float, addition: float) -> str:
    change = f"multiplied by {number(factor)}" if factor != 1 else f"moved by {number(addition)}"
    return f"The value was {change} to restate it at the latest level, as the settings ask."


def temperature(kind: Kind, raw: float, value: float) -> str:
    cause = {
        Kind.MISSING: "There was no temperature",
        Kind.IMPOSSIBLE: f"A daily mean of {number(raw)} °C is impossible",
    }.get(kind, f"A temperature of {number(round(raw, 1))} °C fits neither the days around it nor the load")
    return f"{cause}, so it was estimated at {number(round(value, 1))} °C."


def converted(value: float, unit: str, since: date, *, declared: bool) -> str:
    name = {"C": "Celsius", "F": "Fahrenheit", "K": "kelvin"}[unit]
    why = "as the settings declare" if declared else "when it jumped as that change of unit would make it"
    return f"The temperature is in {name} since {since}, {why}, so it was converted to {number(round(value, 1))} °C."


def _against(raw: float, expected: float) -> str:
    if isnan(expected):
        return "far from what the model expects"
    if expected > 0 and raw > MAX_RATIO_AS_PERCENT * expected:
        return f"{number(raw / expected)} times the expected {number(expected)}"
    gap = f"{abs(raw / expected - 1):.0%}" if expected > 0 and raw >= 0 else number(abs(raw - expected))
    return f"{gap} {'above' if raw > expected else 'below'} the expected {number(expected)}"


def _shift(anomaly: Anomaly) -> str:
    if not anomaly.ratio > 0:
        return f"{'rises' if anomaly.effect > 0 else 'falls'} by {number(abs(anomaly.effect))}"
    if anomaly.ratio > MAX_SHIFT_AS_PERCENT:
        return f"rises to {number(anomaly.ratio)} times what it was"
    return f"{'rises' if anomaly.ratio > 1 else 'falls'} by {abs(anomaly.ratio - 1):.1%}"
