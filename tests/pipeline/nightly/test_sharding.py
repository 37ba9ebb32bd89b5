import pytest

from tsclean.pipeline.nightly.sharding import MAX_SHARDS, shards_of
from tsclean.pipeline.nightly.workdir import Member


@pytest.mark.parametrize(("series", "per_cohort", "size"), [(100, 40, 1), (100, 7, 30), (5000, 1, 1), (5000, 3, 5)])
def test_shards_hold_whole_cohorts_and_fit_in_one_airflow_map(series, per_cohort, size):
    members = {f"s{key}": Member(key=key, cohort=key // per_cohort) for key in range(series)}
    shards = shards_of(members, size)
    assert sorted(name for shard in shards for name in shard) == sorted(members)
    assert sum(len({member.cohort for member in shard.values()}) for shard in shards) == -(-series // per_cohort)
    assert 1 < len(shards) <= MAX_SHARDS


def test_a_cohort_in_which_nothing_was_asked_for_is_left_out():
    members = {name: Member(key=key, cohort=key // 2, asked=name == "d") for key, name in enumerate("abcd")}
    assert [list(shard) for shard in shards_of(members, 10)] == [["c", "d"]]
