"""The expectations that every night must meet. `evidence.py` derives the columns that they look at."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from tsclean.config import GateSettings
from tsclean.pipeline.gate.verdict import Severity, Suite

Table = Literal["input", "output", "findings", "series", "intervals", "interval_days", "interval_input", "night"]

BETWEEN = "expect_column_values_to_be_between"


@dataclass(frozen=True)
class Check:
    """A row-by-row expectation on one table of the evidence."""

    name: str
    table: Table
    description: str
    expectation: str
    arguments: Mapping[str, Any]
    severity: Severity = "critical"
    mostly: float = 1.0
    """The share of a series' rows that must meet the expectation."""
    series: frozenset[str] | None = None
    """The series that it applies to, or None for all."""

    @property
    def suite(self) -> Suite:
        return "input" if self.table == "input" else "night" if self.table == "night" else "output"


def at_most(name: str, table: Table, description: str, column: str, limit: float = 0) -> Check:
    return Check(name, table, description, BETWEEN, {"column": column, "max_value": limit})


def built_in_checks(settings: GateSettings) -> list[Check]:
    share, ratio = settings.max_estimated_share, settings.max_estimate_ratio
    return [
        at_most("readings_dated", "input", "every reading has a date", "undated"),
        at_most("readings_unique", "input", "a day has one reading at most", "repeated"),
        at_most("keys_unique", "output", "a day is published once", "repeated"),
        at_most("calendar_complete", "output", "no day is skipped", "days_skipped"),
        at_most("readings_published", "series", "no reading is left out", "readings_left_out"),
        at_most("nulls_explained", "output", "only a day marked missing has no load", "unexplained_null"),
        at_most("raw_kept", "output", "raw_load is the source's reading", "raw_error"),
        at_most("quality_true", "output", "quality says where the load came from", "mislabelled"),
        at_most("changes_audited", "output", "the audit log accounts for the load", "unaudited_change"),
        at_most("audit_true", "findings", "a change in the audit log really happened", "false_claim"),
        at_most("audit_explained", "findings", "every audit row gives a reason", "unexplained"),
        at_most(
            "estimates_plausible", "output", f"an estimate is within {ratio:g} times the series' sound readings",
            "implausible_by",
        ),
        at_most("intervals_hold", "output", "an estimate lies in its interval", "outside_interval_by"),
        at_most(
            "estimates_bounded", "series", f"at most {share:.0%} of a series' days are estimated",
            "estimated_share", share,
        ),
    ]  # fmt: skip


INTERVAL_CHECKS = (
    at_most("interval_sums", "interval_days", "a day's intervals sum to its load", "sum_error"),
    at_most("interval_raw_kept", "interval_input", "an interval's raw_load is the source's reading", "raw_error"),
    at_most("interval_quality_true", "intervals", "quality says where an interval's load came from", "mislabelled"),
    at_most("interval_changes_audited", "intervals", "the audit log accounts for each interval", "unaudited_change"),
)
