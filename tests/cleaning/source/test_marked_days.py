"""A daily source's marks, and its reads that cover many days."""

from dataclasses import replace

import numpy as np
import pytest

from tests.cleaning.intervals.generated import clean_all, feeders, finding, marks, readings
from tsclean.cleaning import QUALITIES


def daily():
    (load,), temperature = feeders(days=365)
    return replace(readings(load, temperature), intervals=None)


def with_totals(given, spans):
    load = given.load.copy()
    for start, stop in spans:
        load[start:stop] = np.nan
    return replace(given, load=load, marks=marks(365, totals=[(a, b, given.load[a:b].sum()) for a, b in spans]))


def test_an_estimate_is_kept_as_suspect_and_a_bad_reading_is_replaced():
    given = daily()
    given.load[200] *= 3
    (result,) = clean_all([replace(given, marks=marks(365, estimated=[100, 200], bad=[150]))])
    assert (result.load[100], QUALITIES[result.quality[100]]) == (given.load[100], "suspect")
    found = [finding(result, day) for day in (100, 150, 200)]
    assert [(each.kind, each.action) for each in found] == [
        ("source_estimate", "flagged"),
        ("source_invalid", "replaced"),
        ("spike", "replaced"),
    ]
    assert [each.reason[-4:] for each in found] == ["'E'.", "'N'.", "'E'."]


@pytest.mark.parametrize("spans", [[(100, 109)], [(100, 190)], [(0, 30), (30, 61), (61, 90), (90, 120)]])
def test_a_known_total_is_kept_and_shared_better_than_evenly(spans):
    given = daily()
    (result,) = clean_all([with_totals(given, spans)])
    ours = even = 0
    for start, stop in spans:
        truth = given.load[start:stop]
        assert result.load[start:stop].sum() == pytest.approx(truth.sum(), rel=1e-12)
        assert {finding(result, day).kind for day in range(start, stop)} == {"multi_day_read"}
        ours, even = ours + np.abs(result.load[start:stop] - truth).sum(), even + np.abs(truth - truth.mean()).sum()
    assert ours < even


def test_a_decided_day_is_taken_off_the_total():
    given, decided = daily(), np.full(365, np.nan)
    decided[103] = 5.0
    (result,) = clean_all([replace(with_totals(given, [(100, 109)]), decided=decided)])
    assert result.load[103] == 5
    assert result.load[100:109].sum() == pytest.approx(given.load[100:109].sum(), rel=1e-12)


def test_totals_alone_are_shared_without_a_model():
    given = daily()
    (result,) = clean_all([with_totals(given, [(start, start + 73) for start in range(0, 365, 73)])])
    assert result.load.sum() == pytest.approx(given.load.sum(), rel=1e-12)
