"""Keep one failing series from stopping the others that are processed with it."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from tsclean.cleaning.series import CleanedSeries, Readings, untouched
from tsclean.vocabulary import Outcome

Cohort = TypeVar("Cohort")
Member = TypeVar("Member")
Result = TypeVar("Result")
Cleaner = Callable[[Sequence[Readings]], list[CleanedSeries]]
Attempt = list[CleanedSeries] | str
"""A cohort's results, or the reason why there are none."""


def isolate_failures(
    attempt: Callable[[Sequence[Member]], Sequence[Result] | str], group: Sequence[Member]
) -> Sequence[Result | str]:
    """Each member's result, or the reason for its failure. `attempt` gives a result for each member, or one reason.

    If the group fails, each member is tried alone, and those that pass are tried together again, so that they keep
    their neighbours. If that fails too, they get the results that they had alone.
    """
    if not isinstance(together := attempt(group), str):
        return together
    attempts = (attempt([member]) for member in group)
    alone: list[Result | str] = [each if isinstance(each, str) else each[0] for each in attempts]
    passed = [index for index, result in enumerate(alone) if not isinstance(result, str)]
    if len(passed) > 1 and not isinstance(together := attempt([group[index] for index in passed]), str):
        for index, result in zip(passed, together, strict=True):
            alone[index] = result
    return alone


def clean_isolated(attempt: Callable[[Sequence[Readings]], Attempt], cohort: Sequence[Readings]) -> list[CleanedSeries]:
    """A result for each series. One that fails comes back as it was read, with the outcome `failed`."""
    return [
        untouched(readings, Outcome.FAILED, result) if isinstance(result, str) else result
        for readings, result in zip(cohort, isolate_failures(attempt, cohort), strict=True)
    ]


def try_cleaning(clean: Callable[[Cohort], Result], cohort: Cohort) -> Result | str:
    try:
        return clean(cohort)
    except Exception as error:
        return f"Cleaning failed with {type(error).__name__}: {error}"
