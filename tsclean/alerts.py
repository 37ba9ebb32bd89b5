"""An alert: something that needs an operator, and the command or setting that mends it."""

import re
import shlex
from collections.abc import Collection
from datetime import date
from enum import StrEnum

from pydantic import BaseModel, ConfigDict

from tsclean.formatting import counted, listed, quoted

_STORE_ARGUMENT = re.compile(r"(`tsclean \w+) STORE\b")


class AlertKind(StrEnum):
    """The causes of alerts, the most urgent first. docs/operations.md gives each one's remedy."""

    NIGHT_NOT_RUN = "night_not_run"
    REFUSED = "refused"
    DAMAGED_DECISIONS = "damaged_decisions"
    FUTURE_NIGHT = "future_night"
    CHANGED_UNIT = "changed_unit"
    RESCALED_HISTORY = "rescaled_history"
    TEMPERATURE_UNIT = "temperature_unit"
    BAD_DELIVERY = "bad_delivery"
    MISSING_DAY = "missing_day"
    MANY_FINDINGS = "many_findings"
    UNEXPECTED_TOTAL = "unexpected_total"
    TEMPERATURE_REPLACED = "temperature_replaced"
    TEMPERATURE_OUT_OF_SEASON = "temperature_out_of_season"
    HELD_BACK = "held_back"
    STALE_SERIES = "stale_series"
    DEAD_SERIES = "dead_series"
    OPEN_EPISODE = "open_episode"
    STRAY_DATES = "stray_dates"
    FUTURE_DATES = "future_dates"
    IMPLAUSIBLE_DECISION = "implausible_decision"
    NEW_STORE = "new_store"


class Alert(BaseModel):
    """One cause, however many series it touches. It quotes no reading of a single series, since records are kept."""

    model_config = ConfigDict(frozen=True)

    kind: str
    message: str
    """One plain sentence."""
    remedy: str
    """In a run's record its commands say `STORE`, since a store may be moved or copied."""
    series: tuple[str, ...] = ()
    first_date: date | None = None
    last_date: date | None = None

    def about_store(self, location: str) -> "Alert":
        """The alert with the store's location in its commands, so that they can be pasted."""
        remedy = _STORE_ARGUMENT.sub(lambda match: f"{match[1]} {shlex.quote(location)}", self.remedy)
        return self.model_copy(update={"remedy": remedy})

    def covers(self, day: date) -> bool:
        return self.first_date is not None and self.first_date <= day <= (self.last_date or date.max)


def by_urgency(alerts: Collection[Alert]) -> list[Alert]:
    rank: dict[str, int] = {kind: position for position, kind in enumerate(AlertKind)}
    return sorted(alerts, key=lambda alert: (rank.get(alert.kind, len(rank)), alert.first_date or date.min))


def named_series(series: Collection[str]) -> str:
    """'a', or 12 series ('a', 'b', 'c' and 9 more)."""
    names = sorted(series)
    return quoted(names[0]) if len(names) == 1 else f"{counted(len(names), 'series')} ({listed(names, 3)})"


def named_days(first: date, last: date) -> str:
    return f"on {first}" if first == last else f"from {first} to {last}"


def decide_command(series: str, first: date, last: date, choice: str) -> str:
    until = f" --until {last}" if last > first else ""
    return f"`tsclean decide STORE {shlex.quote(series)} {first}{until} {choice} --reason TEXT --publish`"


def alert_lines(alerts: Collection[Alert]) -> list[str]:
    """For a terminal or a log."""
    return [line for alert in alerts for line in (f"Alert ({alert.kind}): {alert.message}", f"  {alert.remedy}")]
