import re

import numpy as np
import pytest

from tests.cleaning.series import changed, clean, clean_all, flagged, region, sound
from tsclean.cleaning.tabulate import tabulate
from tsclean.errors import InputError
from tsclean.review import words
from tsclean.settings import CleaningSettings

BOTH = ["hypothesis", "chen-liu"]
ENTRY = re.compile(r"([\w -]+): ([\w ]+), statistic (-?[\d.]+), threshold ([\d.]+)")


def opinions(result, day):
    (finding,) = (each for each in result.findings if each.index == day and each.variable == "load")
    entries = (ENTRY.fullmatch(entry).groups() for entry in finding.opinions.split("; "))
    return {name: (found, float(statistic), float(threshold)) for name, found, statistic, threshold in entries}


def audit_row(result, day):
    rows = tabulate([result], "test").audit.to_pylist()
    return next(row for row in rows if row["date"] == result.readings.day(day))


@pytest.fixture(scope="module")
def disputed():
    """Day 100 is a fault to all. Only the neighbours show the fault on day 230, and they explain day 300."""
    loads, temperature = region(5, days=400)
    loads[0][100] *= 1.4
    loads[0][230] *= 1.085
    rise = np.where(np.arange(400) == 300, 1.15, 1)
    loads = [load * rise for load in loads]
    return clean_all(loads, temperature), clean_all(loads, temperature, second_opinions=BOTH)


def test_second_opinions_change_no_value(disputed):
    for plain, seconded in zip(*disputed, strict=True):
        for name in ("load", "quality", "lower", "upper", "expected"):
            np.testing.assert_array_equal(getattr(plain, name), getattr(seconded, name))


def test_each_opinion_has_its_statistic_and_threshold(disputed):
    result = disputed[1][0]
    assert list(opinions(result, 100)) == BOTH
    assert all(found == "AO" and t > limit > 3 for found, t, limit in opinions(result, 100).values())
    assert not words.disagreement(audit_row(result, 100))


def test_a_fault_that_the_papers_miss_shows_how_near_they_came(disputed):
    result = disputed[1][0]
    assert all(found == "no outlier" and 0 < t < limit for found, t, limit in opinions(result, 230).values())
    assert audit_row(result, 230)["agreed_by"] is None
    assert words.disagreement(audit_row(result, 230)) == "Found by auto, but not by hypothesis or chen-liu."


def test_an_outlier_of_second_opinions_alone_is_flagged_and_stays_actual():
    load, temperature = sound(1096)
    load[[5, 370, 735]] *= 1.2  # The load model learns a day that recurs each year, and the papers' model does not.
    assert 370 not in flagged(clean(load, temperature))
    result = clean(load, temperature, second_opinions=BOTH)
    row = audit_row(result, 370)
    assert (row["kind"], row["action"], row["value"]) == ("second_opinion", "flagged", load[370])
    assert words.disagreement(row) == "Found by hypothesis and chen-liu, but not by the series’ own method."


def test_in_sequence_chen_liu_types_and_the_test_confirms():
    truth, temperature = sound(500)
    load = truth * np.where(np.arange(500) < 350, 1, 1.4)
    load[100] *= 1.3
    result = clean(load, temperature, confirm_with="hypothesis")
    assert (changed(result), flagged(result)[350]) == ({100: "spike"}, "level_shift")
    assert result.load[100] == pytest.approx(truth[100], rel=0.06)  # 4 sigma
    assert audit_row(result, 100)["method"] == "chen-liu"
    for day, kind in ((100, "AO"), (350, "LS")):
        assert {name: each[0] for name, each in opinions(result, day).items()} == {
            "chen-liu": kind,
            "confirming test": kind,
        }


def test_what_the_test_does_not_confirm_is_left_alone():
    """In a persistent series, Chen and Liu's statistic uses the fall after a spike too, and the residual does not."""
    walk = np.random.default_rng(0).normal(0, 0.03, 400)
    walk[200:202] = 0
    load = 1000 * np.exp(walk.cumsum())
    load[200] *= 1.11
    alone, confirmed = (
        clean(load, holidays=None, **choice) for choice in ({"method": "chen-liu"}, {"confirm_with": "hypothesis"})
    )
    assert opinions(alone, 200)["chen-liu"][0] == "AO"
    assert 200 not in changed(confirmed) | flagged(confirmed)


@pytest.mark.parametrize("method", ["auto", "hypothesis"])
def test_confirmation_needs_a_method_to_confirm(method):
    with pytest.raises(InputError, match="confirm_with needs another method"):
        CleaningSettings.parse({"method": method, "confirm_with": "hypothesis"})


def test_a_method_that_is_given_a_level_shift_has_no_opinion_on_it():
    load, temperature = sound(400)
    load[250:] *= 1.4
    assert list(opinions(clean(load, temperature, second_opinions=BOTH), 250)) == ["chen-liu"]
