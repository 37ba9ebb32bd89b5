"""What the gate found, as plain data for the run record."""

from math import ceil
from typing import Literal, Self

from pydantic import BaseModel

from tsclean.alerts import Alert
from tsclean.config import GateSettings

Severity = Literal["critical", "warning"]
Suite = Literal["input", "output", "night"]


class CheckResult(BaseModel, frozen=True):
    """The result of one expectation."""

    suite: Suite
    name: str
    description: str
    expectation: str
    severity: Severity
    passed: bool
    rows: int
    failed_rows: int
    failed_series: int

    def __add__(self, other: Self) -> Self:
        counts = {name: getattr(self, name) + getattr(other, name) for name in ("rows", "failed_rows", "failed_series")}
        return self.model_copy(update=counts | {"passed": self.passed and other.passed})


class Verdict(BaseModel, frozen=True):
    """The gate's findings on some series. Verdicts on different series add up."""

    checks: tuple[CheckResult, ...] = ()
    held_back: dict[str, str] = {}
    """The series that must not be published, each with the checks that it failed."""
    alerts: tuple[Alert, ...] = ()
    """Those of the whole run, once all of it has been checked."""

    @property
    def warnings(self) -> list[str]:
        """A check of the whole night raises an alert instead."""
        return [
            f"{check.failed_series:,} series fell short of {check.name}: {check.description}"
            for check in self.checks
            if check.severity == "warning" and not check.passed and check.suite != "night"
        ]

    def __add__(self, other: "Verdict") -> "Verdict":
        checks = {(check.suite, check.name): check for check in self.checks}
        for check in other.checks:
            key = check.suite, check.name
            checks[key] = checks[key] + check if key in checks else check
        both = {
            name: f"{self.held_back[name]}; {other.held_back[name]}" for name in self.held_back.keys() & other.held_back
        }
        held_back = self.held_back | other.held_back | both
        return Verdict(checks=tuple(checks.values()), held_back=held_back, alerts=self.alerts + other.alerts)


def refusal(held: int, total: int, settings: GateSettings) -> str | None:
    """Why the night is refused when `held` of `total` series failed, or None if the rest may be published.

    The allowance is rounded up, so that one bad series never stops a small fleet.
    """
    allowed = ceil(round(settings.max_held_share * total, 9))
    if held > allowed:
        return (
            f"{held:,} of {total:,} series failed the gate, "
            f"and gate.max_held_share = {settings.max_held_share:g} allows {allowed:,}"
        )
    return "every series failed the gate" if 0 < held == total else None
