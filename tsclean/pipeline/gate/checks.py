"""The expectations that every night must meet. `evidence.py` derives the columns that they look at."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from tsclean import tables
from tsclean.config import GateSettings
from tsclean.pipeline.gate.verdict import Severity

Table = Literal["input", "output", "findings", "series"]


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
    def suite(self) -> Literal["input", "output"]:
        return "input" if self.table == "input" else "output"


def built_in_checks(settings: GateSettings) -> list[Check]:
    unique = "expect_compound_columns_to_be_unique", {"column_list": tables.KEY}
    share, ratio = settings.max_estimated_share, settings.max_estimate_ratio
    return [
        Check("readings_dated", "input", "every reading has a date", *_present("date")),
        Check("readings_unique", "input", "a day has one reading at most", *unique),
        Check("keys_unique", "output", "a day is published once", *unique),
        Check("calendar_complete", "output", "no day is skipped", *_at_most("days_skipped", 0)),
        Check("readings_published", "series", "no reading is left out", *_at_most("readings_left_out", 0)),
        Check("nulls_explained", "output", "only a day marked missing has no load", *_at_most("unexplained_null", 0)),
        Check("raw_kept", "output", "raw_load is the source's reading", *_at_most("raw_error", 0)),
        Check("quality_true", "output", "quality says where the load came from", *_at_most("mislabelled", 0)),
        Check("changes_audited", "output", "the audit log accounts for the load", *_at_most("unaudited_change", 0)),
        Check("audit_true", "findings", "a change in the audit log really happened", *_at_most("false_claim", 0)),
        Check("audit_explained", "findings", "every audit row gives a reason", *_present("reason")),
        Check(
            "estimates_plausible", "output", f"an estimate is within {ratio:g} times the series' sound readings",
            *_at_most("implausible_by", 0),
        ),
        Check("intervals_hold", "output", "an estimate lies in its interval", *_at_most("outside_interval_by", 0)),
        Check(
            "estimates_bounded", "series", f"at most {share:.0%} of a series' days are estimated",
            *_at_most("estimated_share", share),
        ),
    ]  # fmt: skip


def _present(column: str) -> tuple[str, dict[str, Any]]:
    return "expect_column_values_to_not_be_null", {"column": column}


def _at_most(column: str, limit: float) -> tuple[str, dict[str, Any]]:
    return "expect_column_values_to_be_between", {"column": column, "max_value": limit}
