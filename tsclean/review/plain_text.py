"""A day's explanation, and the preview of a decision, as lines for a terminal."""

from collections.abc import Iterable, Iterator

from tsclean.formatting import counted, listed, number
from tsclean.review import words
from tsclean.review.decide import PendingDecision
from tsclean.review.decisions.plausibility import expected_of
from tsclean.review.explain import DayExplanation, VariableReview
from tsclean.store.decisions import describe
from tsclean.vocabulary import Action, Choice, Quality

_MAX_PREVIEWED, _MAX_WARNINGS = 62, 5
_ESTIMATE_DIGITS = 6


def explanation_lines(explanation: DayExplanation) -> Iterator[str]:
    return _escaped(_lines(explanation))


def preview_lines(proposal: PendingDecision) -> Iterator[str]:
    """A table of what each day read, what was expected, and what the decision would publish."""
    table = [("Series", "Date", "Read", "Expected", "Now", "New")]
    for day, row in zip(proposal.days[:_MAX_PREVIEWED], proposal.rows, strict=False):
        new = "the model's" if row["choice"] in (Choice.ESTIMATE, Choice.WITHDRAW) else _exact(row["value"])
        now = _exact(day["reading"]), _rounded(expected_of(day)), _rounded(day["published"])
        table.append((day["series_id"], str(day["date"]), *now, new))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for name, *cells in table:
        yield from _escaped(["  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])])
    if len(proposal.days) > _MAX_PREVIEWED:
        yield f"And {counted(len(proposal.days) - _MAX_PREVIEWED, 'more day')}."


def warning_lines(proposal: PendingDecision) -> Iterator[str]:
    warnings = proposal.warnings
    yield from _escaped(f"Warning: {warning}" for warning in warnings[:_MAX_WARNINGS])
    if len(warnings) > _MAX_WARNINGS:
        yield f"And {counted(len(warnings) - _MAX_WARNINGS, 'more warning')}."


def _escaped(lines: Iterable[str]) -> Iterator[str]:
    """Line breaks in names and reasons are escaped, so that they cannot imitate a line of the output."""
    return (line.replace("\n", r"\n") for line in lines)


def _lines(explanation: DayExplanation) -> Iterator[str]:
    day = explanation.day
    yield f"{day['series_id']}, {day['date']:%A} {day['date']}"
    for name, text in (*_values(explanation), *_finding(explanation), *_review(explanation.load)):
        yield f"  {name:<13}{text}"
    if explanation.series["held_back"]:
        yield f"  {'Held back':<13}{explanation.series['held_back']}"
    if explanation.intervals:
        yield from (
            "",
            f"Intervals: {len(explanation.interval_findings)} of {len(explanation.intervals)} changed or flagged",
        )
    for row in explanation.interval_findings:
        show = _rounded if row["action"] in (Action.REPLACED, Action.FILLED) else _exact
        values = f"read {_exact(row['raw_value'])}, published {show(row['value'])}"
        yield f"  {row['timestamp']:%H:%M}  {words.finding(row)}, {row['action']}: {values}. {row['reason']}"
    if explanation.neighbours:
        yield from ("", "Neighbours that day")
    for other in explanation.neighbours:
        expected = f"expected {number(other['expected'])} ({words.off(other['deviation'])})"
        yield f"  {other['series_id']}: read {number(other['raw_load'])}, {expected}, {other['quality']}"
    yield from ("", "Every value it has had")
    for step in explanation.steps:
        show = _rounded if step.quality == Quality.ESTIMATED else _exact
        value = f": {show(step.value)} ({step.quality}), read {_exact(step.raw_load)}" if step.quality else ""
        yield f"  {words.moment(step.at)}  {step.by} {step.what}{value}"
        if step.why:
            yield f"      {step.why}"


def _exact(value: float | None, unit: str | None = None) -> str:
    """Without separators, ready to be pasted into `tsclean decide`."""
    return "none" if value is None else f"{value:.12g}{f' {unit}' if unit else ''}"


def _rounded(value: float | None, unit: str | None = None) -> str:
    """An estimate, without the digits that mean nothing. Readings and people's values are shown exactly."""
    if value is None:
        return _exact(value)
    return _exact(float(number(value, _ESTIMATE_DIGITS).replace(",", "").replace("−", "-")), unit)


def _values(explanation: DayExplanation) -> Iterator[tuple[str, str]]:
    day, unit, weather = explanation.day, explanation.series["unit"], explanation.temperature
    interval = f", 95% from {number(day['lower'])} to {number(day['upper'])}" if day["lower"] != day["upper"] else ""
    show = _rounded if day["quality"] == Quality.ESTIMATED else _exact
    yield "Read", _exact(day["raw_load"], unit)
    yield "Published", f"{show(day['load'], unit)} ({day['quality']}{interval}{', provisional' * day['provisional']})"
    if day["expected"] is not None:
        yield "Expected", f"{number(day['expected'])} ± {number(day['expected_margin'], 3)}{f' {unit}' if unit else ''}"
    if day["temperature"] is not None:
        why = f". {weather.finding['reason']}" if weather.finding else ""
        yield "Temperature", f"{day['temperature']:.1f} °C{why}"
    if weather.decision:
        yield "", f"{describe(weather.decision)}{' (not in the feed yet)' * weather.waiting}"


def _finding(explanation: DayExplanation) -> Iterator[tuple[str, str]]:
    finding, line = explanation.load.finding, explanation.load.line
    if finding is None or line is None:
        yield "Finding", "none"
        return
    among = f", one of {len(line.positions)} days from {line.first} to {line.last}" if line.days > 1 else ""
    yield "Finding", f"{finding['name']} ({finding['kind']}), {finding['action']} by {finding['method']}{among}"
    yield "Reason", finding["reason"]
    if sentence := words.statistic(finding):
        yield "Statistic", sentence
    if finding["episode"]:
        yield "Episode", f"{finding['episode']}{', still open' * explanation.episode_is_open}"
    if explanation.partners:
        yield "Partners", listed(explanation.partners)
    if finding["agreed_by"]:
        yield "Agreed by", finding["agreed_by"]
    for place, opinion in enumerate(words.opinions(finding)):
        yield "Methods" * (not place), f"{opinion.method}: {opinion.result}"
    if sentence := words.disagreement(finding):
        yield "Disagreement", sentence


def _review(review: VariableReview) -> Iterator[tuple[str, str]]:
    if review.status:
        yield "Review", f"{review.status}{', not in the feed yet' * review.waiting}"
    if review.decision:
        yield "Decision", describe(review.decision)
        if review.decision["reason_code"]:
            yield "Reason code", review.decision["reason_code"]
        if review.decision["warning"]:
            yield "Questioned", review.decision["warning"]
