from itertools import permutations

import pytest

from tsclean.errors import InputError


def test_copies_collapse_and_a_blank_yields_to_a_number(read):
    found = read(["date,load", "2024-01-01,1.5", "2024-01-02,", "2024-01-01,1.50", "2024-01-02,2", "2024-01-02,"])
    assert found.values == [1.5, 2]
    assert "dropped 3 repeated rows" in found.notes


def test_a_conflict_names_series_date_values_and_flag(read):
    with pytest.raises(InputError, match=r"'a' has conflicting duplicates for 2024-01-01: 1 and 2.*--revision-column"):
        read(["id,date,load", "a,2024-01-01,2", "a,2024-01-01,1", "b,2024-01-01,3"])


@pytest.mark.parametrize(
    "revisions",
    [
        ("", "9", "10"),
        ("v1", "v2", "v10"),
        ("31/01/2024 09:00", "01/02/2024 08:00", "01/02/2024 10:00"),
        ("2024-02-01T12:00+02:00", "2024-02-01T11:00Z", "2024-02-01T11:00:00.5Z"),
    ],
)
def test_the_latest_revision_wins_in_any_row_order(read, revisions):
    for rows in permutations(zip((7, 9, 8), revisions, strict=True)):
        lines = ["date,load,rev", *(f"2024-01-01,{value},{revision}" for value, revision in rows)]
        assert read(lines, revision_column="rev").values == [8]


def test_a_later_blank_withdraws_a_reading(read):
    lines = ["date,load,rev", "2024-01-01,5,1", "2024-01-01,,2", "2024-01-02,6,1"]
    assert read(lines, revision_column="rev").values == [None, 6]


@pytest.mark.parametrize(("revisions", "message"), [(("2", "2"), "same revision"), (("first", "final"), "row 2")])
def test_revisions_that_settle_nothing_are_refused(read, revisions, message):
    with pytest.raises(InputError, match=message):
        read(["date,load,rev", f"2024-01-01,1,{revisions[0]}", f"2024-01-01,2,{revisions[1]}"], revision_column="rev")
