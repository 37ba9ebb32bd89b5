"""The sentence that tells an auditor why an interval was changed or flagged."""

from collections.abc import Sequence

from tsclean.formatting import counted, listed, number
from tsclean.vocabulary import Kind

SCREENED = {
    Kind.MISSING: "There was no reading, so it was estimated.",
    Kind.IMPOSSIBLE: "The reading is impossible for this series, so it was estimated.",
    Kind.FILLER: "The reading is a code for no data, so it was estimated.",
    Kind.ZERO_RUN: "The meter dropped to zero, which this series seldom does, so the load was estimated.",
    Kind.STUCK: "The reading repeats the one before exactly, for longer than this series does, so it was estimated.",
    Kind.SOURCE_INVALID: "The reading is not valid, so it was estimated.",
}
NO_ESTIMATE = "The reading is no measurement, and nothing supports an estimate."
SOURCE_ESTIMATE = "The reading is the source's own estimate, and is kept."


def with_mark(reason: str, marks: Sequence[object]) -> str:
    texts = sorted({str(mark) for mark in marks if mark is not None})
    return f"{reason} The source marked it {listed(texts)}." if texts else reason


def known_total(total: float, count: int) -> str:
    return f"The source gives only the total of {counted(count, 'interval')}, {number(total)}, which was shared out."


def catch_up(total: float, count: int) -> str:
    return f"The load of {count} intervals was read late, in the last, so its total of {number(total)} was shared out."


def departure(count: int, *, up: bool, is_open: bool) -> str:
    subject = "The reading steps" if count == 1 else f"For {count} intervals the readings step"
    back = "at one end of the series" if is_open else "and back"
    return f"{subject} abruptly {'above' if up else 'below'} the usual load {back}"


def too_far(seen: str) -> str:
    return f"{seen}, too far to be real, so the load was estimated."


def undone(seen: str, amount: float, *, is_factor: bool) -> str:
    done = f"divided by {number(amount, 3)}" if is_factor else f"moved by {number(-amount, 3)}"
    return f"{seen}. They keep its shape, as under a fault of the meter, so they were {done}."


def doubtful(seen: str) -> str:
    return f"{seen}, which is unusual but may be real, so it is kept."


def shared(seen: str, others: Sequence[str]) -> str:
    return f"{seen}, and {listed(others, 4)} moved the same way, so it is kept."
