"""Which columns hold the load, the temperature or the regressors."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from tsclean.errors import InputError
from tsclean.formatting import listed
from tsclean.reading.columns import aliases
from tsclean.reading.columns.marks import holds_marks
from tsclean.reading.columns.profile import Columns
from tsclean.sources import DatedSource, LoadSource, RegressorSource, TemperatureSource

_FIRST_READINGS = 30

Chosen = tuple[list[str], Literal["series", "regressors", "extremes", "tariffs"]]


def quantity_columns(columns: Columns, free: Sequence[str], source: DatedSource, *, has_series: bool) -> Chosen:
    """The columns of values. Several are read as a series each, unless the table has a column of series names."""
    numeric = [name for name in columns.holding("number", "blank", among=free) if not columns.is_index(name)]
    if isinstance(source, RegressorSource):
        return _regressors(columns, [*numeric, *columns.holding("flag", among=free)], source), "regressors"
    if isinstance(source, TemperatureSource):
        asked, found = source.temperature_column, _temperatures(columns, free, numeric)
        if not asked and (extremes := _extremes(found)):
            return extremes, "extremes"
    else:
        assert isinstance(source, LoadSource)
        asked, found = source.load_column, _loads(columns, free, numeric)
    option, meaning = f"{source.section}_column", f"the {source.section}"
    chosen = columns.matching(asked, numeric) if asked else found
    if not chosen:
        raise InputError(
            f"{columns.table.name} has no column of {source.section} among {listed(columns.names, 30)}. "
            f"Name it with {source.option(option, 'NAME')}."
        )
    if not asked and isinstance(source, LoadSource) and _take_turns(columns, chosen):
        return chosen, "tariffs"
    if len(chosen) > 1 and has_series:
        raise columns.undecided(chosen, meaning, option)
    if len(chosen) > 1 and not asked and not _are_separate_series(chosen, source.section):
        raise columns.undecided(chosen, meaning, option, " To read each as a series, name them all, or give '*'.")
    return chosen, "series"


def _loads(columns: Columns, free: Sequence[str], numeric: Sequence[str]) -> list[str]:
    # Forecasting libraries call the date `ds` and the value `y`.
    named = [name for name in free if aliases.is_load(name) or (name == "y" and "ds" in columns.names)]
    if usual := [name for name in named if columns.kinds[name] != "other"]:
        usual = [name for name in usual if not aliases.is_other_quantity(columns.table.label(name))] or usual
        filled = [name for name in usual if name in numeric and columns.kinds[name] == "number"]
        return filled or usual
    rest = [name for name in numeric if could_be_load(columns, name)]
    # Beside the amounts used, a register only repeats them.
    return [name for name in rest if not is_register(columns, name)] or rest


def is_register(columns: Columns, name: str) -> bool:
    """Whether the column is called a register, and its first readings run one way only."""
    if not aliases.mentions_register(name):
        return False
    values = columns.numbers(name, any_mark=True)
    steps = np.diff(values[np.isfinite(values)][:_FIRST_READINGS])
    return len(steps) > 1 and bool((steps >= 0).all() or (steps <= 0).all())


def could_be_load(columns: Columns, name: str) -> bool:
    """False for temperature, reactive energy, prices, marks and serial numbers."""
    label = columns.table.label(name)
    if mentions_temperature(label) or aliases.is_other_quantity(label) or aliases.is_metadata(name):
        return False
    return not holds_marks(columns, name) and not columns.is_serial(name)


def _take_turns(columns: Columns, chosen: Sequence[str]) -> bool:
    """Whether the columns are the tariffs of one meter, of which each row has only one."""
    if len(chosen) < 2 or len({aliases.without_tariff(name) for name in chosen}) > 1:
        return False
    return bool((np.sum([~np.isnan(columns.numbers(name, any_mark=True)) for name in chosen], axis=0) <= 1).all())


def _temperatures(columns: Columns, free: Sequence[str], numeric: Sequence[str]) -> list[str]:
    if usual := [name for name in free if aliases.is_temperature(name)]:
        return usual
    if worded := [name for name in numeric if mentions_temperature(columns.table.label(name))]:
        return worded
    rest = [name for name in numeric if aliases.key(name) == "value" or not _mentions_load(columns.table.label(name))]
    return [name for name in rest if not aliases.is_metadata(name)]


def _regressors(columns: Columns, numeric: Sequence[str], source: RegressorSource) -> list[str]:
    own = [name for name in numeric if not (aliases.is_load(name) or aliases.is_temperature(name))]
    chosen = columns.matching(source.columns, numeric) if source.columns else own
    if not chosen:
        raise InputError(f"{columns.table.name} has no column of numbers among {listed(columns.names, 30)}.")
    if taken := [name for name in chosen if name in ("series_id", "date", "load", "temperature")]:
        raise InputError(f"{columns.table.name}: a regressor cannot be called {listed(taken)}. Rename the column.")
    return chosen


def _mentions_load(label: str) -> bool:
    return aliases.is_load(label) or aliases.mentions(label, aliases.LOAD_WORDS) or aliases.load_unit(label) is not None


def mentions_temperature(label: str) -> bool:
    return (
        aliases.is_temperature(label)
        or aliases.mentions(label, aliases.TEMPERATURE_WORDS)
        or "temperatu" in aliases.spelling(label)
        or aliases.temperature_unit(label) is not None
    )


def _extremes(found: Sequence[str]) -> list[str]:
    pair = [name for group in (aliases.LOWEST, aliases.HIGHEST) for name in found if aliases.key(name) in group]
    return pair if len(pair) == len(found) == 2 else []


def _are_separate_series(candidates: Sequence[str], section: str) -> bool:
    """Whether the columns are separate series, like `load_north` and `load_south` and unlike `load` and `demand`."""
    vocabulary = aliases.LOAD_WORDS if section == "load" else aliases.TEMPERATURE_WORDS
    if any(aliases.is_load(name) or aliases.is_temperature(name) for name in candidates):
        return False
    if any(aliases.mentions(name, aliases.VARIANT_WORDS) for name in candidates):
        return False
    return len({vocabulary.intersection(aliases.words(name)) for name in candidates}) == 1
