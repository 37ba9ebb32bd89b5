import random

from tsclean.cleaning import MAX_COHORT
from tsclean.pipeline.cohorts import Place, form_cohorts


def fleet(count, prefix="s", **place):
    return {f"{prefix}{number:04}": Place(**place) for number in range(count)}


def numbers(cohorts):
    return {name: number for number, names in cohorts.items() for name in names}


def test_a_small_fleet_is_one_cohort_whatever_its_regions():
    places = fleet(MAX_COHORT - 1, region="US") | fleet(1, "t", region="DE")
    assert list(form_cohorts(places).values()) == [sorted(places)]


def test_cohorts_are_balanced_and_ignore_the_order_of_rows():
    places = fleet(2 * MAX_COHORT + 1)
    shuffled = dict(random.Random(0).sample(list(places.items()), len(places)))
    cohorts = form_cohorts(shuffled)
    assert cohorts == form_cohorts(places)
    sizes = list(map(len, cohorts.values()))
    assert len(sizes) == 3
    assert max(sizes) - min(sizes) <= 1


def test_a_named_group_stays_together_and_apart():
    places = fleet(4) | {"s0001": Place("coast"), "s0003": Place("coast")}
    assert list(form_cohorts(places).values()) == [["s0000", "s0002"], ["s0001", "s0003"]]


def test_a_newcomer_joins_the_cohort_of_its_station_and_moves_nobody():
    places = fleet(MAX_COHORT - 5, "a", station="x") | fleet(MAX_COHORT - 5, "b", station="y")
    before = numbers(form_cohorts(places))
    after = numbers(form_cohorts(places | {"0": Place(station="y")}, before))
    assert after == before | {"0": before["b0000"]}


def test_newcomers_without_room_form_a_cohort_of_their_own():
    places = fleet(MAX_COHORT - 1)
    before = numbers(form_cohorts(places))
    assert form_cohorts(places | fleet(2, "new"), before)[1] == ["new0000", "new0001"]
