"""Users' own expectations, from `[[gate.expectations]]` in the config."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, time
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from tsclean.arrays import Mask
from tsclean.errors import InputError
from tsclean.formatting import suggestion
from tsclean.pipeline.gate.checks import Check, Table
from tsclean.pipeline.gate.suites import expectation_class, expectation_for, great_expectations, run_suite
from tsclean.pipeline.gate.verdict import Severity
from tsclean.settings import Section

COLUMNS: dict[Table, list[str]] = {
    "input": ["series_id", "date", "load"],
    "output": ["series_id", "date", "load", "raw_load", "quality", "lower", "upper", "provisional", "temperature"],
    "series": [
        "series_id", "days", "estimated_days", "missing_days", "estimated_share", "min_load", "mean_load", "max_load",
    ],
}  # fmt: skip

_NOT_ROW_BY_ROW = {
    "expect_column_value_z_scores_to_be_less_than",
    "expect_column_values_to_be_decreasing",
    "expect_column_values_to_be_in_type_list",
    "expect_column_values_to_be_increasing",
    "expect_column_values_to_be_of_type",
    "expect_column_values_to_be_unique",
    "expect_column_values_to_not_be_outliers",
    "expect_compound_columns_to_be_unique",
}
"""These judge a row by the others in its batch, so a series' result would depend on its shard."""

_JUDGE_NULLS = ("expect_column_values_to_be_null", "expect_column_values_to_not_be_null")

_RESERVED = {"id", "meta", "notes", "result_format", "catch_exceptions", "rendered_content", "windows", "batch_id"}


class _Entry(Section):
    """The keys of an entry that the gate reads itself. The others are the expectation's arguments."""

    type: str
    table: Literal["input", "output", "series"] = "output"
    name: str | None = Field(default=None, min_length=1)
    description: str | None = None
    severity: Severity = "critical"
    mostly: float = Field(default=1.0, gt=0, le=1)
    series: frozenset[str] | None = Field(default=None, min_length=1)


def custom_checks(entries: Sequence[Mapping[str, Any]], examples: Mapping[Table, pd.DataFrame]) -> list[Check]:
    """Try each entry on example tables, and raise `InputError` for the first that cannot run."""
    checks = []
    for number, entry in enumerate(entries, 1):
        where = f"gate.expectations, entry {number}"
        check = _parse(entry, number, where)
        (trial,) = run_suite(check.table, [check], examples[check.table][COLUMNS[check.table]])
        if trial.error:
            columns = ", ".join(COLUMNS[check.table])
            raise InputError(f"{where} cannot run: {trial.error.rstrip('.')}. Table '{check.table}' has {columns}.")
        checks.append(check)
    return checks


def judged_rows(check: Check, frame: pd.DataFrame) -> Mask:
    """The rows that an expectation looks at: those that meet its `row_condition`, less those it skips as null."""
    arguments, judged = check.arguments, np.ones(len(frame), bool)
    if arguments.get("row_condition"):
        # An expectation that fails every row shows which rows the condition picks.
        condition = {key: arguments[key] for key in ("row_condition", "condition_parser") if key in arguments}
        probe = replace(check, expectation=_JUDGE_NULLS[0], arguments={"column": "series_id", **condition})
        judged = np.isin(np.arange(len(frame)), run_suite(check.table, [probe], frame)[0].rows)
    named = [arguments[key] for key in ("column", "column_A", "column_B") if key in arguments]
    nulls = frame[[*named, *arguments.get("column_list", ())]].isna().to_numpy()
    rule = arguments.get("ignore_row_if", "never" if check.expectation in _JUDGE_NULLS else "any_value_is_missing")
    if rule in ("never", "neither"):
        return judged
    skipped = nulls.any(axis=1) if rule in ("either_value_is_missing", "any_value_is_missing") else nulls.all(axis=1)
    return np.asarray(judged & ~skipped)


def _parse(entry: Mapping[str, Any], number: int, where: str) -> Check:
    ours = _Entry.parse({key: value for key, value in entry.items() if key in _Entry.model_fields}, where)
    _require_row_by_row(ours.type, where)
    arguments = {key: _as_timestamp(value) for key, value in entry.items() if key not in _Entry.model_fields}
    known = (expectation_class(ours.type).__fields__.keys() - _RESERVED) | _Entry.model_fields.keys()
    for key in arguments:
        if key not in known:
            raise InputError(f"{where}: unknown setting '{key}': {suggestion(key, sorted(known))}")
    given = ", ".join(f"{key}={entry[key]}" for key in arguments)
    if "ignore_row_if" in known:  # by default, Great Expectations fails a row in which only some of the values are null
        arguments.setdefault(
            "ignore_row_if", "either_value_is_missing" if "column_A" in known else "any_value_is_missing"
        )
    check = Check(
        ours.name or f"expectation_{number}", ours.table, ours.description or f"{ours.type}({given})", ours.type,
        arguments, ours.severity, ours.mostly, ours.series,
    )  # fmt: skip
    try:
        expectation_for(check)
    except (ValueError, TypeError, great_expectations().exceptions.GreatExpectationsError) as error:
        raise InputError(f"{where}: {_problems(error)}") from None
    return check


def _require_row_by_row(name: str, where: str) -> None:
    expectations = great_expectations().expectations
    registered = expectations.registry.list_registered_expectation_implementations()
    kinds = expectations.expectation
    row_by_row = kinds.ColumnMapExpectation, kinds.ColumnPairMapExpectation, kinds.MulticolumnMapExpectation
    usable = {known for known in registered if issubclass(expectation_class(known), row_by_row)} - _NOT_ROW_BY_ROW
    if name not in registered:
        raise InputError(f"{where}: unknown type '{name}': {suggestion(name, sorted(usable))}")
    if name not in usable:
        raise InputError(
            f"{where}: {name} judges a batch as a whole, so its failure could not be traced to a series. Use a "
            f'row-by-row expectation. For totals, set table = "series", which has {", ".join(COLUMNS["series"])}.'
        )


def _as_timestamp(value: Any) -> Any:
    """TOML's dates, in the form that compares with the date column."""
    if isinstance(value, list | tuple):
        return [_as_timestamp(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _as_timestamp(item) for key, item in value.items()}
    return datetime.combine(value, time()) if type(value) is date else value


def _problems(error: Exception) -> str:
    if not hasattr(error, "errors"):
        return str(error)
    by_key = {problem["loc"][0]: problem["msg"] for problem in reversed(error.errors())}
    return "; ".join(message if key == "__root__" else f"{key}: {message}" for key, message in by_key.items())
