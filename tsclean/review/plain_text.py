"""A day's explanation as lines for a terminal."""

from collections.abc import Iterator

from tsclean.formatting import number, percent
from tsclean.review import words
from tsclean.review.explain import DayExplanation
from tsclean.store.decisions import describe


def explanation_lines(explanation: DayExplanation) -> Iterator[str]:
    """Line breaks in names and reasons are escaped, so that they cannot imitate a line of the output."""
    return (line.replace("\n", r"\n") for line in _lines(explanation))


def _lines(explanation: DayExplanation) -> Iterator[str]:
    day = explanation.day
    yield f"{day['series_id']}, {day['date']:%A} {day['date']}"
    for name, text in (*_values(explanation), *_finding(explanation), *_review(explanation)):
        yield f"  {name:<13}{text}"
    if explanation.neighbours:
        yield from ("", "Neighbours that day")
    for other in explanation.neighbours:
        expected = f"expected {number(other['expected'])} ({percent(other['deviation'])})"
        yield f"  {other['series_id']}: read {number(other['raw_load'])}, {expected}, {other['quality']}"
    yield from ("", "Every value it has had")
    for step in explanation.steps:
        value = f": {_exact(step.value)} ({step.quality}), read {_exact(step.raw_load)}" if step.quality else ""
        yield f"  {words.moment(step.at)}  {step.by} {step.what}{value}"
        if step.why:
            yield f"      {step.why}"


def _exact(value: float | None) -> str:
    """Without separators, ready to be pasted into `tsclean decide`."""
    return "none" if value is None else f"{value:.12g}"


def _values(explanation: DayExplanation) -> Iterator[tuple[str, str]]:
    day = explanation.day
    interval = f", 95% from {number(day['lower'])} to {number(day['upper'])}" if day["lower"] is not None else ""
    yield "Read", _exact(day["raw_load"])
    yield "Published", f"{_exact(day['load'])} ({day['quality']}{interval}{', provisional' * day['provisional']})"
    if day["expected"] is not None:
        yield "Expected", f"{number(day['expected'])} ± {number(day['expected_margin'], 3)}"
    if day["temperature"] is not None:
        why = f". {explanation.temperature_finding['reason']}" if explanation.temperature_finding else ""
        yield "Temperature", f"{day['temperature']:.1f} °C{why}"


def _finding(explanation: DayExplanation) -> Iterator[tuple[str, str]]:
    finding, group = explanation.finding, explanation.group
    if finding is None or group is None:
        yield "Finding", "none"
        return
    among = f", one of {group.days} days from {group.first} to {group.last}" if group.days > 1 else ""
    yield "Finding", f"{finding['kind']}, {finding['action']} by {finding['method']}{among}"
    yield "Reason", finding["reason"]
    if finding["statistic"] is not None:
        threshold = "" if finding["threshold"] is None else f", threshold {number(finding['threshold'], 3)}"
        p_value = "" if finding["p_value"] is None else f", p-value {words.probability(finding['p_value'])}"
        yield "Statistic", f"{number(finding['statistic'], 3)}{threshold}{p_value}"
    if finding["agreed_by"]:
        yield "Agreed by", finding["agreed_by"]


def _review(explanation: DayExplanation) -> Iterator[tuple[str, str]]:
    if explanation.status:
        yield "Review", f"{explanation.status}{', not in the feed yet' * explanation.waiting}"
    if explanation.decision:
        yield "Decision", describe(explanation.decision)
    if explanation.series["held_back"]:
        yield "Held back", explanation.series["held_back"]
