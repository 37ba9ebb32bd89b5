"""`multivariate` on a cohort: small groups of correlated series, each tested on what its regressors leave."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from tsclean.arrays import Floats
from tsclean.cleaning.published.neighbourhood import CORRELATED, Neighbourhood
from tsclean.methods.extremes import extremum_probability, normal_critical_value, tail_probability
from tsclean.methods.multivariate import multivariate
from tsclean.methods.result import Outlier
from tsclean.methods.varma.fitting import rows_needed
from tsclean.methods.varma.scan import TYPES

LARGEST_GROUP = 8
"""J spreads one series' fault over a degree of freedom for each series, and a refit costs their number squared."""
LEAST_COVERAGE = 0.6
"""Each series has readings on this share of its group's days."""
ALPHA = 0.05


class Share(NamedTuple):
    """One series' part in what its group found, on its own days."""

    outliers: list[Outlier]
    effects: Floats
    """What the outliers add to the series."""
    model: str
    neighbours: tuple[str, ...]
    capped: bool


def form_groups(cohort: Neighbourhood) -> Iterator[list[int]]:
    """The fullest series that is left starts a group. Those most correlated with a member join it."""
    left = np.argsort(np.isnan(cohort.remainders).sum(axis=0), kind="stable").tolist()
    while left:
        group = [left.pop(0)]
        while len(group) < LARGEST_GROUP:
            closeness = {each: cohort.correlation[each, group].max() for each in left}
            ranked = sorted((each for each in left if closeness[each] > CORRELATED), key=lambda c: -closeness[c])
            if (joining := next((each for each in ranked if _go_together(cohort, [*group, each])), None)) is None:
                break
            group.append(joining)
            left.remove(joining)
        yield sorted(group)


def detect_together(cohort: Neighbourhood) -> list[Share]:
    """Run the method with Bonferroni's critical values, which `sensitivity` can scale and no seed affects."""
    group = list(range(len(cohort.problems)))
    rows, settings = _span(cohort, group), cohort.problems[0].series.readings.settings
    table = cohort.remainders[rows]
    joint = float(chdtri(len(group), tail_probability(ALPHA, len(table) * len(TYPES)))) / settings.sensitivity**2
    component = normal_critical_value(table.size * len(TYPES), ALPHA) / settings.sensitivity
    found = multivariate(table, order=settings.order, critical_values=(joint, component), adjust="significant")

    effects = np.zeros((len(cohort.remainders), len(group)))
    effects[rows] = found.observed - found.adjusted
    shares = []
    for member in group:
        days, outliers = cohort.days[member], []
        for outlier in found.outliers:
            if t := outlier.t_statistics[member]:
                day, kind = outlier.position + rows.start - days.start, outlier.type.removeprefix("M")
                p_value = float(extremum_probability(chdtrc(1, t * t), table.size * len(TYPES)))
                outliers.append(Outlier(int(day), kind, outlier.effects[member], t, component, p_value))
        others = tuple(cohort.name(other) for other in group if other != member)
        shares.append(Share(outliers, effects[days, member], str(found.model), others, found.capped))
    return shares


def _go_together(cohort: Neighbourhood, group: list[int]) -> bool:
    """Whether these series ask for the same test, and share enough days for it."""
    settings = [cohort.problems[each].series.readings.settings for each in group]
    if len({(each.order, each.sensitivity) for each in settings}) > 1:
        return False
    table = cohort.remainders[_span(cohort, group), group]
    needed = max(LEAST_COVERAGE * len(table), 2 * rows_needed(settings[0].order or (1, 0, 0), len(group)))
    return bool(np.isfinite(table).sum(axis=0).min() >= needed)


def _span(cohort: Neighbourhood, group: list[int]) -> slice:
    rows = np.flatnonzero(np.isfinite(cohort.remainders[:, group]).any(axis=1))
    return slice(int(rows[0]), int(rows[-1]) + 1)
