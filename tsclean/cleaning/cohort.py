"""Clean a cohort: a few series that may serve as each other's neighbours. Screen, assess, repair."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from tsclean.cleaning.assessment import Assessment
from tsclean.cleaning.auto import procedure
from tsclean.cleaning.prepare import Prepared, prepare
from tsclean.cleaning.repair.apply import repair
from tsclean.cleaning.repair.interpolation import by_interpolation
from tsclean.cleaning.series import CleanedSeries, Finding, Readings, untouched
from tsclean.vocabulary import Kind, Method, Outcome

MAX_COHORT = 40
"""Neighbours are sought within a cohort, so bounding its size keeps the cost linear in the number of series."""

Opinions = Mapping[Method, Assessment | str]


def clean_cohort(cohort: Sequence[Readings]) -> list[CleanedSeries]:
    """Return a result for each series, in order. The values do not depend on that order.

    A series that makes the numerics fail gets the outcome `failed`, and the others are cleaned without it.
    """
    try:
        return _clean_together(cohort)
    except Exception as error:
        if len(cohort) == 1:
            return [untouched(cohort[0], Outcome.FAILED, f"Cleaning failed with {type(error).__name__}: {error}")]
    alone = [clean_cohort([readings])[0] for readings in cohort]
    sound = [result.readings for result in alone if result.outcome is not Outcome.FAILED]
    together = iter(clean_cohort(sound) if 0 < len(sound) < len(cohort) else ())
    return [result if result.outcome is Outcome.FAILED else next(together, result) for result in alone]


def _clean_together(cohort: Sequence[Readings]) -> list[CleanedSeries]:
    prepared = {readings.series_id: prepare(readings) for readings in sorted(cohort, key=lambda r: r.series_id)}
    opinions: dict[str, dict[Method, Assessment | str]] = {name: {} for name in prepared}
    for method in Method:
        asking = {name: one for name, one in prepared.items() if _asks_for(one, method)}
        for name, opinion in zip(asking, _assess(method, list(asking.values())), strict=True):
            opinions[name][method] = opinion
    return [_conclude(prepared[readings.series_id], opinions[readings.series_id]) for readings in cohort]


def _asks_for(prepared: Prepared, method: Method) -> bool:
    settings = prepared.series.readings.settings
    return method in (settings.method, *settings.second_opinions) and not prepared.obstacle


def _assess(method: Method, cohort: Sequence[Prepared]) -> Sequence[Assessment | str]:
    if not cohort:
        return []
    if method is Method.AUTO:
        return procedure.assess(cohort)
    from tsclean.cleaning import published

    return published.assess(method, [prepared.series for prepared in cohort])


def _conclude(prepared: Prepared, opinions: Opinions) -> CleanedSeries:
    settings = prepared.series.readings.settings
    own = opinions.get(settings.method, prepared.obstacle)
    if isinstance(own, str):
        return repair(prepared, by_interpolation(), Outcome.SCREENED_ONLY if prepared.sound else Outcome.SKIPPED, own)
    result = repair(prepared, own, Outcome.CLEANED, prepared.caveat)
    others = {method: opinions[method] for method in settings.second_opinions if method is not settings.method}
    return replace(result, findings=tuple(_with_agreement(f, others) for f in result.findings)) if others else result


def _with_agreement(finding: Finding, others: Opinions) -> Finding:
    """A method agrees if it too found something on that day, or a level shift within a day of ours."""
    if finding.variable != "load":
        return finding
    is_shift = finding.kind is Kind.LEVEL_SHIFT
    agreeing = [
        method.value
        for method, opinion in others.items()
        if not isinstance(opinion, str)
        and any(
            anomaly.start - is_shift <= finding.index < anomaly.stop + is_shift
            and (anomaly.kind is Kind.LEVEL_SHIFT or not is_shift)
            for anomaly in opinion.anomalies
        )
    ]
    return replace(finding, agreed_by=tuple(agreeing))
