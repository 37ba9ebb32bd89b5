from math import inf, nan

import pytest

from tsclean.formatting import NOTHING, compact, counted, listed, number, percent, quoted


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (-0.0, "0"), (1200, "1,200"), (1234567.8, "1,234,568"), (12.3456, "12.35"), (-0.00123456, "−0.001235"),
     (9.99996, "10"), (1e-9, "1e-09"), (-2e20, "−2e+20"), (-inf, "−inf"), (nan, NOTHING), (None, NOTHING)],
)  # fmt: skip
def test_a_number_has_four_significant_digits_and_all_its_whole_ones(value, text):
    assert number(value) == text


def test_compact_numbers():
    assert [compact(value) for value in (999, 12_500, -3e6, 2e15)] == ["999", "12.5k", "−3M", "2e+15"]


def test_a_percentage_is_signed():
    assert [percent(share) for share in (0.123, -0.0123, -1e-9, inf)] == ["+12%", "−1.2%", "+0.0%", NOTHING]


def test_plurals():
    assert [counted(1, "day"), counted(0, "day"), counted(1200, "series")] == ["1 day", "0 days", "1,200 series"]


def test_long_texts_and_lists_are_cut_short():
    assert quoted("x" * 81) == f"'{'x' * 77}...'"
    assert listed("abc", most=3) == "'a', 'b', 'c'"
    assert listed("abc", most=2) == "'a', 'b' and 1 more"
