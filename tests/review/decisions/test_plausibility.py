from datetime import date, timedelta

import pytest

from tsclean.review.decisions.plausibility import doubts

DAY = {"series_id": "a", "date": date(2024, 1, 1), "variable": "load", "expected": 1000.0, "expected_margin": 50.0}


@pytest.mark.parametrize(
    ("choice", "value", "day", "doubt"),
    [
        ("value", 100_000, {}, "The value, 100,000 MWh, is 100 times the expected 1,000 MWh."),
        ("factor", 10, {}, "The value, 10 MWh, is 1% of the expected 1,000 MWh."),
        ("keep_raw", -6e6, {}, "The reading, −6,000,000 MWh, has the opposite sign to the expected 1,000 MWh."),
        (
            "value",
            9000,
            {"expected": None, "usual": 900.0, "spread": 80.0},
            "The value, 9,000 MWh, is 10 times the usual 900 MWh.",
        ),
        ("value", 95, {"variable": "temperature", "published": 35.0}, "95 °C is far from the 35 °C now in use."),
        ("value", 2500, {}, None),
        ("event", 0, {}, None),
        ("keep_raw", 0, {}, None),
        ("accept", 1e9, {}, None),
        ("value", -400, {"expected": 20.0, "expected_margin": 300.0}, None),
        ("value", 5, {"expected": None, "usual": None}, None),
    ],
)
def test_a_value_is_questioned_when_it_is_a_multiple_of_what_was_expected(choice, value, day, doubt):
    assert doubts([DAY | day], [DAY | {"choice": choice, "value": value}], lambda _: "MWh") == [doubt]


@pytest.mark.parametrize(("offsets", "doubted"), [(range(1450), 1), (range(31), 0), (range(0, 400, 20), 0)])
def test_an_event_is_questioned_once_when_it_lasts_over_a_month(offsets, doubted):
    rows = [DAY | {"date": DAY["date"] + timedelta(n), "choice": "event", "value": 1000.0} for n in offsets]
    found = [doubt for doubt in doubts(rows, rows, lambda _: None) if doubt]
    assert [doubt.startswith("A real event of 1,450 days") for doubt in found] == [True] * doubted
