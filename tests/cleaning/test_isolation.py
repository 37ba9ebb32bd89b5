import numpy as np

from tests.cleaning.series import readings, region
from tsclean.cleaning import clean_cohort
from tsclean.cleaning.isolation import isolate_failures


def test_the_members_that_pass_are_tried_together_again():
    def attempt(group):
        return "negative" if min(group) < 0 else [sum(group)] * len(group)

    assert isolate_failures(attempt, [1, -1, 2]) == [3, "negative", 3]


def test_members_that_fail_only_together_get_their_results_alone():
    assert isolate_failures(lambda group: "too many" if len(group) > 1 else group, [1, 2]) == [1, 2]


def test_a_series_that_breaks_the_numerics_costs_only_itself():
    loads, temperature = region(3)
    loads[0][400] = np.nan
    cohort = [readings(load, temperature, f"s{number}") for number, load in enumerate(loads)]
    results = clean_cohort([*cohort, readings(loads[0], temperature[:-1], "broken")])
    assert [result.outcome for result in results] == ["cleaned"] * 3 + ["failed"]
    np.testing.assert_array_equal(results[0].load, clean_cohort(cohort)[0].load)
