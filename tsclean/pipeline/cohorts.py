"""Which series are cleaned together.

Neighbours are sought only within a cohort, so the values depend on the cohorts. They are therefore formed from the
series' names and places alone, never from row order, workers or shards, and are saved in the store.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import ceil
from typing import NamedTuple

from tsclean.cleaning import MAX_COHORT


class Place(NamedTuple):
    """The attributes by which series are put into cohorts. An empty text is unknown."""

    group: str = ""
    region: str = ""
    station: str = ""


def form_cohorts(places: Mapping[str, Place], remembered: Mapping[str, int] | None = None) -> dict[int, list[str]]:
    """Return the sorted members of each numbered cohort.

    A series in `remembered` keeps its cohort. A new one joins a cohort of its group that has room, preferring its own
    region and station. If a group's new series do not all fit into one existing cohort, they form new cohorts.
    """
    cohorts: dict[int, list[str]] = defaultdict(list)
    newcomers: dict[str, list[str]] = defaultdict(list)
    for name in sorted(places, key=lambda name: (places[name], name)):
        if remembered and name in remembered:
            cohorts[remembered[name]].append(name)
        else:
            newcomers[places[name].group].append(name)
    for group, names in newcomers.items():
        hosts = [members for _, members in sorted(cohorts.items()) if places[members[0]].group == group]
        hosts = [members for members in hosts if len(members) + len(names) <= MAX_COHORT]
        if hosts:
            for name in names:
                max(hosts, key=lambda members: _nearness(places[name], map(places.__getitem__, members))).append(name)
        else:
            cohorts.update(enumerate(_balanced(names), start=max(cohorts, default=-1) + 1))
    return {number: sorted(members) for number, members in sorted(cohorts.items())}


def _nearness(place: Place, others: Iterable[Place]) -> tuple[bool, bool]:
    return max((other.region == place.region, other.station == place.station) for other in others)


def _balanced(names: Sequence[str]) -> list[list[str]]:
    parts = ceil(len(names) / MAX_COHORT)
    return [list(names[len(names) * part // parts : len(names) * (part + 1) // parts]) for part in range(parts)]
