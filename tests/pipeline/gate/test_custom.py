import re
import tomllib
from datetime import date
from pathlib import Path

import pytest

from tsclean.config import GateSettings
from tsclean.errors import InputError
from tsclean.pipeline.gate import Gate

BETWEEN = {"type": "expect_column_values_to_be_between", "column": "load", "max_value": 500}
ON_INPUT = BETWEEN | {"table": "input"}


def only(column, operator, parameter):
    condition = {"type": "comparison", "column": {"name": column}, "operator": operator, "parameter": parameter}
    return {"row_condition": condition}


HOLDS = [
    (BETWEEN, ""),
    (ON_INPUT, "b"),
    (BETWEEN | {"max_value": 105}, "abc"),
    (BETWEEN | {"max_value": 105, "series": ["c", "elsewhere"]}, "c"),
    (ON_INPUT | {"mostly": 0.994}, ""),
    (ON_INPUT | {"mostly": 0.995}, "b"),  # the batch as a whole would reach 0.998
    (BETWEEN | {"table": "series", "column": "estimated_days", "max_value": 1}, "b"),
    (BETWEEN | {"column": "date", "max_value": date(2024, 7, 17)}, "abc"),
    (BETWEEN | {"column": "date", "max_value": date(2024, 7, 18)}, ""),
    (BETWEEN | {"max_value": 103} | only("quality", "==", "estimated"), "b"),
    (ON_INPUT | only("date", ">", date(2024, 1, 11)), ""),
    ({"type": "expect_column_values_to_not_be_null", "column": "raw_load"}, "b"),
    ({"type": "expect_column_values_to_match_regex", "column": "series_id", "regex": "^[ab]$"}, "c"),
    ({"type": "expect_column_pair_values_to_be_equal", "column_A": "load", "column_B": "raw_load"}, "b"),
]


@pytest.fixture(scope="module")
def held_back(new_batch):
    return new_batch().check(expectations=[entry for entry, _ in HOLDS]).held_back


@pytest.mark.parametrize(("number", "held"), [(number, held) for number, (_, held) in enumerate(HOLDS, 1)])
def test_an_expectation_holds_back_the_series_that_fail_it(held_back, number, held):
    assert "".join(series for series, why in held_back.items() if f"expectation_{number}: " in why) == held


def test_mostly_is_a_share_of_the_rows_that_were_judged(batch):
    batch.add("sparse", [None] * 90 + [900.0] * 10)
    batch.add("tolerable", [None] * 80 + [100.0] * 19 + [900.0])
    pair = {"type": "expect_column_pair_values_to_be_equal", "column_A": "lower", "column_B": "load", "mostly": 0.9}
    batch.row("cleaned", 10, "b")["lower"] = 90.0
    late = BETWEEN | {"max_value": 1, "mostly": 0.9, "series": ["a"]} | only("date", ">=", batch.date(190))
    held_back = batch.check(expectations=[BETWEEN | {"mostly": 0.9}, late, pair]).held_back
    assert {series: why[:13] for series, why in held_back.items()} == {
        "sparse": "expectation_1",
        "a": "expectation_2",
        "b": "expectation_3",
    }


def test_an_expectation_on_several_columns_skips_a_row_with_a_null_in_any(batch):
    pair = {"type": "expect_column_pair_values_a_to_be_greater_than_b", "column_A": "load", "column_B": "lower"}
    total = {"type": "expect_multicolumn_sum_to_equal", "column_list": ["lower", "raw_load"], "sum_total": 990}
    batch.row("cleaned", 10, "b")["lower"] = 90.0
    batch.row("cleaned", 20, "c")["lower"] = 106.0
    strict = pair | {"ignore_row_if": "neither", "series": ["a"]}
    held_back = batch.check(expectations=[pair, total, strict]).held_back
    assert {series: re.findall(r"expectation_(\d)", why) for series, why in held_back.items()} == {
        "a": ["3"],
        "c": ["1", "2"],
    }
    assert held_back["c"].endswith("but not on 2024-01-21")


def test_the_reason_uses_the_given_name_and_description(batch):
    entry = ON_INPUT | {"name": "rating", "description": "load is within the feeder's rating"}
    assert batch.check(expectations=[entry]).held_back == {
        "b": "rating: expected that load is within the feeder's rating, but not on 2024-01-11"
    }


def test_a_warning_holds_nothing_back(batch):
    verdict = batch.check(expectations=[ON_INPUT | {"severity": "warning"}])
    assert verdict.held_back == {}
    (warning,) = verdict.warnings
    assert warning.startswith("1 series fell short of expectation_1")


def test_the_same_expectation_may_serve_twice(batch):
    limit = BETWEEN | {"max_value": 105}
    verdict = batch.check(expectations=[limit | {"series": ["a"]}, limit | {"series": ["c"]}])
    assert list(verdict.held_back) == ["a", "c"]


def test_an_expectation_that_raises_on_real_rows_passes_nothing(batch):
    entry = BETWEEN | {"max_value": date(2024, 1, 1)} | only("load", ">", 50)
    held_back = batch.check(expectations=[entry]).held_back
    assert list(held_back) == ["a", "b", "c"]
    assert "could not be checked" in held_back["a"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"column": "load"}, "type: Field required"),
        (BETWEEN | {"type": "expect_column_values_to_be_betwen"}, "did you mean 'expect_column_values_to_be_between'"),
        (BETWEEN | {"type": "expect_column_mean_to_be_between"}, 'set table = "series"'),
        ({"type": "expect_column_values_to_be_unique", "column": "load"}, "could not be traced to a series"),
        (BETWEEN | {"column": "laod"}, "laod.* Table 'output' has series_id, date, load"),
        (BETWEEN | {"table": "input", "column": "quality"}, "Table 'input' has"),
        (BETWEEN | {"min_valu": 0}, "did you mean 'min_value'"),
        (BETWEEN | {"tabel": "input"}, "did you mean 'table'"),
        (BETWEEN | {"max_value": "lots"}, "max_value"),
        (BETWEEN | {"max_value": date(2024, 1, 1)}, "cannot run"),
        (BETWEEN | {"min_value": 600}, "min_value"),
        (BETWEEN | {"severity": "fatal"}, "severity"),
        (BETWEEN | {"series": "a"}, "series"),
        (BETWEEN | {"row_condition": {"type": "nonsense"}}, "entry 2"),
        ({"type": "expect_column_values_to_be_between", "max_value": 1}, "column: field required"),
        ({"type": "expect_column_values_to_match_regex", "column": "series_id", "regex": "("}, "cannot run"),
    ],
)
def test_a_bad_expectation_is_named_before_any_work(entry, message):
    with pytest.raises(InputError, match=message) as raised:
        Gate(GateSettings(expectations=[BETWEEN, entry]))
    assert str(raised.value).startswith("gate.expectations, entry 2")


def test_a_name_cannot_be_used_twice():
    with pytest.raises(InputError, match="'raw_kept' is taken"):
        Gate(GateSettings(expectations=[BETWEEN | {"name": "raw_kept"}]))


def test_the_docs_list_every_check_and_their_settings_work(batch):
    page = (Path(__file__).parents[3] / "docs/gate.md").read_text()
    (examples,) = (tomllib.loads(block)["gate"] for block in re.findall(r"```toml\n(.*?)```", page, re.DOTALL))
    checks = batch.check(**examples).checks
    assert [check.passed for check in checks[-3:]] == [True] * 3
    assert [check.name for check in checks[:-3] if f"| `{check.name}` |" not in page] == []
