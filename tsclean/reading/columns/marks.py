"""A source's own marks on its readings: which columns hold them, and which say that a reading is estimated or bad."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from tsclean.arrays import Integers
from tsclean.reading.columns import aliases
from tsclean.reading.columns.profile import Columns

Meaning = Literal["estimated", "bad"]

_LONGEST_MARK = 200
_MOST_NUMERIC_MARKS = 20
_ESTIMATED = re.compile(
    r"\b(estim|substitut|interpol|imput|project|profiled|edited|geschat|ersatz|schatting|stimat|berakn|reconstitu)"
    r"|^(e|s|est|sub|[es]\d\d|f\d\d)$"
)
_BAD = re.compile(
    r"\b(bad\b|invalid|error|fault|fail|missing|corrupt|suspect|questionable|rejected|ungultig|fehler|gestort|ongeldig)"
    r"|^(not valid|no data|no read|null data)$"
)
_QUESTION = re.compile(
    r"(is|was|read|reading)?((?P<estimated>estimated?|substituted|interpolated|imputed|geschat(zt)?|estimee?|estimado)"
    r"|bad|invalid|error|missing|suspect)(actual|oractual|read|reading|flag|indicator|yn)?"
)
_DENIAL = re.compile(r"\b(not?|non|un|nicht|niet|kein|geen|without)\b")
_YES, _NO = (frozenset(each.split()) for each in ("1 y yes true t x j ja oui si", "0 n no false f nee nein non"))
_VALID = frozenset({"valid", "isvalid", "ok", "good"})
_NOTES = frozenset({"note", "notes", "comment", "comments", "remark", "remarks"})
_LAST_WORDS = frozenset({"quality", "flag", "flags", "status", "qc", "kwaliteit", "qualitat", "qualite", "calidad"})
_NAMES = frozenset({"qualitymethod", "qualitycode", "statuscode", "readtype", "readingtype", "actualestimated"})


class SourceMark(NamedTuple):
    text: str
    meaning: Meaning | None


class MarkCodes:
    """Numbers a source's marks as they appear. 0 is no mark."""

    def __init__(self) -> None:
        self._codes = {SourceMark("", None): 0}

    def codes(self, texts: Sequence[str], column: str) -> Integers:
        return np.array([self._codes.setdefault(_read_mark(text, column), len(self._codes)) for text in texts])

    def ranked(self) -> tuple[list[SourceMark], Integers]:
        """The marks with the worst last, and the position among those of each code."""
        marks = sorted(self._codes, key=lambda mark: ([None, "estimated", "bad"].index(mark.meaning), mark.text))
        return marks, np.argsort([self._codes[mark] for mark in marks])


def is_mark(name: str) -> bool:
    """Whether a column of this name may hold marks."""
    words = aliases.words(re.sub(r" \(\d+\)$", "", name))
    is_named = aliases.key(name) in _NAMES | _VALID | _NOTES or not _LAST_WORDS.isdisjoint(words[-1:])
    return is_named or _asks(name) is not None


def mark_columns(columns: Columns, free: Sequence[str], values: Sequence[str]) -> tuple[str | None, ...]:
    """For each column of values: the column of marks named after it, or the next one to its right, or the only one."""
    found = [name for name in free if holds_marks(columns, name)]
    found = [name for name in found if aliases.key(name) not in _NOTES] or found
    if not found:
        return ()
    position = {name: n for n, name in enumerate(columns.names)}
    owners = {aliases.words(name)[:-1]: name for name in found}
    named = [owners.get(aliases.words(value)) or owners.get(aliases.words(value)[:-1] or ("",)) for value in values]
    if any(named):
        return tuple(named)
    return tuple(next((name for name in found if position[name] > position[value]), found[-1]) for value in values)


def _read_mark(text: str, column: str) -> SourceMark:
    """A note is a mark only if it says that the reading is estimated or bad."""
    said, key = " ".join(aliases.words(text)), aliases.key(column)
    meaning = _said(said)
    if said in _YES | _NO and (asked := _asks(column)):
        meaning = asked if said in _YES else None
    elif key in _VALID and said in _NO:
        meaning = "bad"
    elif key == "qualitymethod" and said in ("n", "f"):  # AEMO's flags for null data and for a final substitute
        meaning = "bad" if said == "n" else "estimated"
    return SourceMark("" if key in _NOTES and not meaning else text.strip()[:_LONGEST_MARK], meaning)


def _said(words: str) -> Meaning | None:
    for meaning, pattern in (("bad", _BAD), ("estimated", _ESTIMATED)):
        if (found := pattern.search(words)) and not _DENIAL.search(words[: found.start()]):
            return "bad" if meaning == "bad" else "estimated"
    return None


def _asks(name: str) -> Meaning | None:
    """What a yes means in a column such as `Estimated?`."""
    found = _QUESTION.fullmatch(aliases.key(name))
    return None if not found else "estimated" if found["estimated"] else "bad"


def holds_marks(columns: Columns, name: str) -> bool:
    """Numbers are marks only if they are codes: a series may be called `Good`, or `Estimated`."""
    if not is_mark(name):
        return False
    if columns.kinds[name] != "number":
        return columns.kinds[name] in ("text", "flag", "blank")
    values = np.unique(np.nan_to_num(columns.numbers(name)))
    if _LAST_WORDS.isdisjoint(aliases.words(name)):
        return bool(np.isin(values, (0, 1)).all())
    return len(values) <= _MOST_NUMERIC_MARKS and not (values % 1).any()
