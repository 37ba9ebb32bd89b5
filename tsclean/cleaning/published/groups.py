"""`multivariate` on a cohort: small groups of correlated series, tested on the residuals of their regressions."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc, chdtri

from tsclean.arrays import Floats
from tsclean.cleaning.auto.neighbours import correlations
from tsclean.cleaning.evidence import Evidence
from tsclean.cleaning.published.problem import Problem
from tsclean.cleaning.spans import aligned
from tsclean.methods.extremes import extremum_probability, normal_critical_value, tail_probability
from tsclean.methods.multivariate import multivariate
from tsclean.methods.result import Outlier
from tsclean.methods.robust_regression import regression_part
from tsclean.methods.varma.fitting import rows_needed
from tsclean.methods.varma.scan import TYPES

MAX_GROUP = 8
"""J spreads one series' fault over a degree of freedom for each series, and a refit costs their number squared."""
MIN_CORRELATION = 0.2
MIN_COVERAGE = 0.6
"""Each series has readings on this share of its group's days."""
ALPHA = 0.05


def form_groups(cohort: Sequence[Evidence]) -> Iterator[list[int]]:
    """The fullest series that is left starts a group. Those most correlated with a member join it."""
    correlation = correlations([each.model for each in cohort])
    load, _ = aligned([each.readings.start for each in cohort], [each.model.series.load for each in cohort], np.nan)
    left = np.argsort(np.isnan(load).sum(axis=1), kind="stable").tolist()
    while left:
        group = [left.pop(0)]
        while len(group) < MAX_GROUP:
            closeness = {each: correlation[each, group].max() for each in left}
            ranked = sorted((each for each in left if closeness[each] > MIN_CORRELATION), key=lambda c: -closeness[c])
            if (joining := next((each for each in ranked if _compatible(cohort, load, [*group, each])), None)) is None:
                break
            group.append(joining)
            left.remove(joining)
        yield sorted(group)


def detect_together(group: Sequence[Problem]) -> tuple[list[list[Outlier]], str, bool]:
    """Each series' outliers on its own days, the name of the joint model, and whether the search ended on its cap.

    The critical values are Bonferroni's, which `sensitivity` can scale and no seed affects.
    """
    starts, settings = [each.series.readings.start for each in group], group[0].series.readings.settings
    residuals, offsets = aligned(
        starts, [each.tested - regression_part(each.tested, each.steps) for each in group], np.nan
    )
    days = _days_with_data(residuals)
    table = residuals[:, days].T
    joint = float(chdtri(len(group), tail_probability(ALPHA, len(table) * len(TYPES)))) / settings.sensitivity**2
    component = normal_critical_value(table.size * len(TYPES), ALPHA) / settings.sensitivity
    found = multivariate(table, order=settings.order, critical_values=(joint, component), adjust="significant")

    by_series: list[list[Outlier]] = [[] for _ in group]
    for outlier in found.outliers:
        for member, t in enumerate(outlier.t_statistics):
            day, kind = outlier.position + days.start - offsets[member], outlier.type.removeprefix("M")
            if t and 0 <= day < len(group[member].values):
                p_value = float(extremum_probability(chdtrc(1, t * t), table.size * len(TYPES)))
                by_series[member].append(Outlier(int(day), kind, outlier.effects[member], t, component, p_value))
    return by_series, str(found.model), found.capped


def _compatible(cohort: Sequence[Evidence], load: Floats, group: list[int]) -> bool:
    """Whether these series ask for the same test, and share enough days for it."""
    settings = [cohort[each].readings.settings for each in group]
    if len({(each.order, each.sensitivity) for each in settings}) > 1:
        return False
    known = np.isfinite(load[group, _days_with_data(load[group])])
    needed = max(MIN_COVERAGE * known.shape[1], 2 * rows_needed(settings[0].order or (1, 0, 0), len(group)))
    return bool(known.sum(axis=1).min() >= needed)


def _days_with_data(table: Floats) -> slice:
    days = np.flatnonzero(np.isfinite(table).any(axis=0))
    return slice(int(days[0]), int(days[-1]) + 1)
