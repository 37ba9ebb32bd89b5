"""Inspect a batch: gather the evidence, run the suites, and trace each failing row to its series."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import date

import pandas as pd
import pyarrow as pa

from tsclean import tables
from tsclean.config import GateSettings
from tsclean.errors import InputError
from tsclean.pipeline.gate.checks import Check, Table, built_in_checks
from tsclean.pipeline.gate.custom import custom_checks
from tsclean.pipeline.gate.evidence import gather_evidence
from tsclean.pipeline.gate.suites import Failures, run_suite
from tsclean.pipeline.gate.verdict import CheckResult, Verdict

_NONE_FAILED = pd.DataFrame({"rows": [], "first": []})


class Gate:
    """The built-in checks and the config's own. Building it raises `InputError` if one of those cannot run."""

    def __init__(self, settings: GateSettings) -> None:
        self._settings = settings
        self._checks = built_in_checks(settings)
        if settings.expectations:
            self._checks += custom_checks(settings.expectations, _example_evidence(settings))
        for name, count in Counter(check.name for check in self._checks).items():
            if count > 1:
                raise InputError(f"gate.expectations: the name '{name}' is taken: give each expectation its own")

    def check(
        self, readings: pa.Table, cleaned: pa.Table, audit: pa.Table, *, since: Mapping[str, date | None] | None = None
    ) -> Verdict:
        """Judge a batch of series.

        `readings` is what the source holds, `cleaned` what is to be published, and `audit` the log of those days,
        oldest row first. A series named in `since` is published from that date on: its earlier readings only show
        what is plausible.
        """
        results: dict[str, CheckResult] = {}
        reasons: dict[str, dict[str, str]] = {}
        for table, frame in gather_evidence(readings, cleaned, audit, since or {}, self._settings).items():
            checks = [check for check in self._checks if check.table == table]
            for check, failures in zip(checks, run_suite(table, checks, frame), strict=True):
                failed = _failed_series(check, failures, frame)
                results[check.name] = _result(check, len(frame), failed)
                reasons[check.name] = _reasons(check, failed, failures.error) if check.severity == "critical" else {}
        held_back = defaultdict(list)
        for check in self._checks:
            for series, reason in reasons[check.name].items():
                held_back[series].append(reason)
        return Verdict(
            checks=tuple(results[check.name] for check in self._checks),
            held_back={series: "; ".join(held_back[series]) for series in sorted(held_back)},
        )


def _failed_series(check: Check, failures: Failures, frame: pd.DataFrame) -> pd.DataFrame:
    """A row for each series that fails `check`, with the number of its failing `rows` and their `first` date."""
    if not len(failures.rows):
        return _NONE_FAILED
    dates = frame.reindex(columns=["series_id", "date"]).iloc[failures.rows].groupby("series_id", observed=True)["date"]
    failed = pd.DataFrame({"rows": dates.size(), "first": dates.min()})
    if check.series is not None:
        failed = failed[failed.index.isin(check.series)]
    if check.mostly < 1:
        rows = frame["series_id"].value_counts().reindex(failed.index)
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


def _result(check: Check, rows: int, failed: pd.DataFrame) -> CheckResult:
    return CheckResult(
        suite=check.suite,
        name=check.name,
        description=check.description,
        expectation=check.expectation,
        severity=check.severity,
        passed=failed.empty,
        rows=rows,
        failed_rows=int(failed["rows"].sum()),
        failed_series=len(failed),
    )


def _example_evidence(settings: GateSettings) -> dict[Table, pd.DataFrame]:
    """One day with a value in every column, on which to try users' expectations."""
    day: dict[str, object] = dict.fromkeys(tables.CLEANED.names, 1.0)
    day |= {"series_id": "example", "date": date(2000, 1, 1), "quality": "actual", "provisional": False}
    day["event"] = False
    cleaned = pa.Table.from_pylist([day], tables.CLEANED)
    return gather_evidence(cleaned.select([*tables.KEY, "load"]), cleaned, tables.AUDIT.empty_table(), {}, settings)
