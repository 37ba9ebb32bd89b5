"""The story of a day, for a terminal."""

from collections.abc import Iterator

from tsclean import formatting
from tsclean.formatting import number
from tsclean.review import words
from tsclean.review.explain import DayExplanation
from tsclean.store.decisions import describe


def story_lines(story: DayExplanation) -> Iterator[str]:
    """Each is one line, so that a line break in a name or reason cannot pass for a line of ours."""
    return (line.replace("\n", r"\n") for line in _lines(story))


def _lines(story: DayExplanation) -> Iterator[str]:
    day = story.day
    yield f"{day['series_id']}, {day['date']:%A} {day['date']}"
    for name, text in (*_values(story), *_finding(story), *_review(story)):
        yield f"  {name:<13}{text}"
    if story.neighbours:
        yield from ("", "Neighbours that day")
    for other in story.neighbours:
        expected = f"expected {number(other['expected'])} ({formatting.percent(other['deviation'])})"
        yield f"  {other['series_id']}: read {number(other['raw_load'])}, {expected}, {other['quality']}"
    yield from ("", "Every value it has had")
    for step in story.steps:
        value = f": {_exact(step.value)} ({step.quality}), read {_exact(step.raw_load)}" if step.quality else ""
        yield f"  {words.moment(step.at)}  {step.by} {step.what}{value}"
        if step.why:
            yield f"      {step.why}"


def _exact(value: float | None) -> str:
    """Without separators, ready to be pasted into `tsclean decide`."""
    return "none" if value is None else f"{value:.12g}"


def _values(story: DayExplanation) -> Iterator[tuple[str, str]]:
    day = story.day
    interval = f", 95% from {number(day['lower'])} to {number(day['upper'])}" if day["lower"] is not None else ""
    yield "Read", _exact(day["raw_load"])
    yield "Published", f"{_exact(day['load'])} ({day['quality']}{interval}{', provisional' * day['provisional']})"
    if day["expected"] is not None:
        yield "Expected", f"{number(day['expected'])} ± {number(day['expected_margin'], 3)}"
    if day["temperature"] is not None:
        why = f". {story.temperature_finding['reason']}" if story.temperature_finding else ""
        yield "Temperature", f"{day['temperature']:.1f} °C{why}"


def _finding(story: DayExplanation) -> Iterator[tuple[str, str]]:
    finding, run = story.finding, story.run
    if finding is None or run is None:
        yield "Finding", "none"
        return
    among = f", one of {run.days} days from {run.first} to {run.last}" if run.days > 1 else ""
    yield "Finding", f"{finding['kind']}, {finding['action']} by {finding['method']}{among}"
    yield "Reason", finding["reason"]
    if finding["statistic"] is not None:
        threshold = "" if finding["threshold"] is None else f", threshold {number(finding['threshold'], 3)}"
        p_value = "" if finding["p_value"] is None else f", p-value {words.probability(finding['p_value'])}"
        yield "Statistic", f"{number(finding['statistic'], 3)}{threshold}{p_value}"
    if finding["agreed_by"]:
        yield "Agreed by", finding["agreed_by"]


def _review(story: DayExplanation) -> Iterator[tuple[str, str]]:
    if story.status:
        yield "Review", f"{story.status}{', not in the feed yet' * story.waiting}"
    if story.decision:
        yield "Decision", describe(story.decision)
    if story.series["held_back"]:
        yield "Held back", story.series["held_back"]
