import numpy as np
import pytest

from tsclean.cleaning.screens import screen

N = np.nan
LIVE = [1031.2, 987.5, 1012.9, 1044.1, 961.7, 1003.3]


def kinds(readings):
    return [kind and kind.value for kind in screen(np.array(readings, float), max_gap_days=60).kinds]


@pytest.mark.parametrize(
    ("reading", "kind"),
    [(-9999, "filler"), (99999, "filler"), (65535, "filler"), (-3, "zero_run"), (-700, "impossible"),
     (np.inf, "impossible"), (3.4e38, "impossible"), (0, "zero_run"), (4, "zero_run"), (999, None), (400, None),
     (N, None)],
)  # fmt: skip
def test_one_reading_among_live_ones(reading, kind):
    assert kinds([*LIVE[:3], reading, *LIVE[3:]]) == [None] * 3 + [kind] + [None] * 3


def test_the_first_of_equal_readings_is_the_real_one():
    assert kinds([*LIVE, 1020.41, 1020.41, 1020.41, 990.37]) == [None] * 7 + ["stuck"] * 2 + [None]


def test_coarse_readings_repeat_by_chance():
    coarse = np.random.default_rng(0).normal(100, 4, 1000).round()
    coarse[500:510] = coarse[500]
    assert np.flatnonzero(np.array(kinds(coarse)) == "stuck").tolist() == list(range(501, 510))


def test_weekend_read_once_is_a_habit():
    load = np.random.default_rng(0).normal(100, 4, 700)
    load[6::7] = load[5::7]
    assert set(kinds(load)) == {None}


def test_zeros_before_the_first_reading_are_no_fault():
    assert kinds([0, 0, N, 0, *LIVE]) == ["inactive", "inactive", None, "inactive"] + [None] * 6


def test_a_shop_shut_on_sundays_may_read_zero():
    load = np.random.default_rng(0).normal(100, 4, 350)
    load[6::7] = 0
    result = screen(load, max_gap_days=60)
    assert not result.positive
    assert (result.load == load).all()
