"""Assign each series a key and a cohort, and pack whole cohorts into shards."""

from collections.abc import Mapping
from math import ceil

import pyarrow as pa

from tsclean.pipeline.cohorts import Place, form_cohorts
from tsclean.pipeline.nightly.workdir import Member

Members = dict[str, Member]

MAX_SHARDS = 1024
"""Airflow's default limit on the instances of a mapped task."""


def assign_cohorts(places: Mapping[str, Place], all_series: pa.Table, *, afresh: bool) -> dict[str, tuple[int, int]]:
    """Each series' key and cohort. A series keeps its key for ever, and its cohort until its group changes."""
    known = all_series.select(["series_id", "series_key", "cohort", "group", "deleted"]).to_pylist()
    current = [row for row in known if not row["deleted"]]
    keys = {row["series_id"]: row["series_key"] for row in [*known, *current]}
    remembered = {row["series_id"]: row["cohort"] for row in current if row["group"] == places[row["series_id"]].group}
    free = max((row["series_key"] for row in known), default=-1) + 1
    assignment = {}
    for cohort, names in form_cohorts(places, None if afresh else remembered).items():
        for name in names:
            assignment[name] = keys.get(name, free), cohort
            free += name not in keys
    return assignment


def cohorts_of(members: Mapping[str, Member]) -> dict[int, list[str]]:
    cohorts: dict[int, list[str]] = {}
    for name in sorted(members, key=lambda name: (members[name].cohort, name)):
        cohorts.setdefault(members[name].cohort, []).append(name)
    return cohorts


def shards_of(members: Mapping[str, Member], size: int) -> list[Members]:
    """The cohorts in which a series was asked for, about `size` series to a shard."""
    cohorts = [names for names in cohorts_of(members).values() if any(members[name].asked for name in names)]
    # Any two shards in a row hold more than the size, which bounds their number.
    size = max(size, ceil(2 * len(members) / (MAX_SHARDS - 1)))
    shards: list[Members] = []
    for names in cohorts:
        if not shards or len(shards[-1]) + len(names) > size:
            shards.append({})
        shards[-1] |= {name: members[name] for name in names}
    return shards
