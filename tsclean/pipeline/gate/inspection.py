"""Inspect a batch: gather the evidence, run the suites, and trace each failing row to its series."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import date

import pandas as pd
import pyarrow as pa

from tsclean import tables
from tsclean.config import GateSettings
from tsclean.errors import InputError
from tsclean.pipeline.gate.checks import INTERVAL_CHECKS, Check, Table, built_in_checks
from tsclean.pipeline.gate.custom import custom_checks, judged_rows
from tsclean.pipeline.gate.evidence import gather_evidence
from tsclean.pipeline.gate.intervals import gather_interval_evidence
from tsclean.pipeline.gate.suites import Failures, run_limits, run_suite
from tsclean.pipeline.gate.verdict import CheckResult, Verdict

_NONE_FAILED = pd.DataFrame({"rows": [], "first": []})


class Gate:
    """The built-in checks and the config's own. Building it raises `InputError` if one of those cannot run."""

    def __init__(self, settings: GateSettings) -> None:
        self._settings = settings
        self._built_in = built_in_checks(settings)
        self._custom = (
            custom_checks(settings.expectations, _example_evidence(settings)) if settings.expectations else []
        )
        for name, count in Counter(check.name for check in (*self._built_in, *INTERVAL_CHECKS, *self._custom)).items():
            if count > 1:
                raise InputError(f"gate.expectations: the name '{name}' is taken: give each expectation its own")

    def check(
        self, readings: pa.Table, cleaned: pa.Table, audit: pa.Table, *, since: Mapping[str, date | None] | None = None
    ) -> Verdict:
        """Judge a batch of series.

        `readings` is what the source holds, `cleaned` what is to be published, and `audit` the log of those days,
        oldest row first. A series named in `since` is published from that date on: its earlier readings only show
        what is plausible. If `cleaned` has a column `changed`, only those days' estimates need be plausible: the others
        passed on an earlier night, beside readings that may since have left the gate's view.
        """
        evidence = gather_evidence(readings, cleaned, audit, since or {}, self._settings)
        outcomes = list(zip(self._built_in, run_limits(self._built_in, evidence), strict=True))
        custom: dict[str, Failures] = {}
        for table, frame in evidence.items():
            own = [check for check in self._custom if check.table == table]
            custom |= zip((check.name for check in own), run_suite(table, own, frame), strict=True)
        return _verdict(outcomes + [(check, custom[check.name]) for check in self._custom], evidence)

    def check_intervals(self, readings: pa.Table, intervals: pa.Table, audit: pa.Table, cleaned: pa.Table) -> Verdict:
        """Judge the readings shorter than a day. `gather_interval_evidence` describes the tables."""
        evidence = gather_interval_evidence(readings, intervals, audit, cleaned)
        return _verdict(list(zip(INTERVAL_CHECKS, run_limits(INTERVAL_CHECKS, evidence), strict=True)), evidence)


def _verdict(outcomes: Sequence[tuple[Check, Failures]], evidence: Mapping[Table, pd.DataFrame]) -> Verdict:
    results, held_back = [], defaultdict(list)
    for check, failures in outcomes:
        failed = _failed_series(check, failures, evidence[check.table])
        results.append(result_of(check, len(evidence[check.table]), int(failed["rows"].sum()), len(failed)))
        for series, reason in _reasons(check, failed, failures.error).items() if check.severity == "critical" else ():
            held_back[series].append(reason)
    reasons = {series: "; ".join(held_back[series]) for series in sorted(held_back)}
    return Verdict(checks=tuple(results), held_back=reasons)


def _failed_series(check: Check, failures: Failures, frame: pd.DataFrame) -> pd.DataFrame:
    """A row for each series that fails `check`, with the number of its failing `rows` and their `first` date."""
    if not len(failures.rows):
        return _NONE_FAILED
    dates = frame.reindex(columns=["series_id", "date"]).iloc[failures.rows].groupby("series_id", observed=True)["date"]
    failed = pd.DataFrame({"rows": dates.size(), "first": dates.min()})
    if check.series is not None:
        failed = failed[failed.index.isin(check.series)]
    if check.mostly < 1 and not failures.error:
        rows = frame["series_id"][judged_rows(check, frame)].value_counts().reindex(failed.index)
        failed = failed[(rows - failed["rows"]) / rows < check.mostly]
    return failed


def _reasons(check: Check, failed: pd.DataFrame, error: str) -> dict[str, str]:
    def where(rows: int, first: pd.Timestamp) -> str:
        if error:
            return f", but it could not be checked ({error})"
        if pd.isna(first):
            return ""
        return f", but not on {first:%Y-%m-%d}" + (f" and {rows - 1:,} more" if rows > 1 else "")

    return {
        series: f"{check.name}: expected that {check.description}{where(rows, first)}"
        for series, rows, first in failed.itertuples()
    }


def result_of(check: Check, rows: int, failed_rows: int, failed_series: int) -> CheckResult:
    return CheckResult(
        suite=check.suite,
        name=check.name,
        description=check.description,
        expectation=check.expectation,
        severity=check.severity,
        passed=not failed_rows,
        rows=rows,
        failed_rows=failed_rows,
        failed_series=failed_series,
    )


def _example_evidence(settings: GateSettings) -> dict[Table, pd.DataFrame]:
    """One day with a value in every column, on which to try users' expectations."""
    day: dict[str, object] = dict.fromkeys(tables.CLEANED.names, 1.0)
    day |= {"series_id": "example", "date": date(2000, 1, 1), "quality": "actual", "provisional": False}
    day["event"] = False
    cleaned = pa.Table.from_pylist([day], tables.CLEANED)
    return gather_evidence(cleaned.select([*tables.KEY, "load"]), cleaned, tables.AUDIT.empty_table(), {}, settings)
