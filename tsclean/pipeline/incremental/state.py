"""One series' published days, and the state that is kept for its next update."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsclean.cleaning import QUALITIES, SavedModel
from tsclean.pipeline.daily import rows_by_series
from tsclean.store import Snapshot
from tsclean.store.schemas import HISTORY, MODELS
from tsclean.tables import is_among

DayColumns = dict[str, NDArray[Any]]
"""The columns of `DAY_TYPES`, over consecutive days."""

DAY_TYPES: dict[str, type[np.generic]] = {
    "load": np.float64,
    "raw_load": np.float64,
    "quality": np.int8,
    "lower": np.float64,
    "upper": np.float64,
    "provisional": np.bool_,
    "expected": np.float32,
    "expected_margin": np.float32,
    "temperature": np.float64,
    "raw_temperature": np.float64,
}


class LoggedFinding(NamedTuple):
    """The active audit row of a day."""

    kind: str
    action: str
    raw_value: float
    value: float


@dataclass(frozen=True)
class InputDigests:
    """The columns of the series table that the next run compares with its inputs to detect changes."""

    settings: str = ""
    station: str | None = None
    regressors: tuple[str, ...] = ()
    fitted_through: date | None = None
    decided_days: tuple[date, ...] = ()
    decisions_digest: str = ""
    inputs_digest: str = ""


def blank_days(length: int) -> DayColumns:
    return {
        name: np.full(length, np.nan if issubclass(kind, np.floating) else 0, kind) for name, kind in DAY_TYPES.items()
    }


@dataclass(frozen=True)
class PublishedSeries:
    """A series' published days, active audit rows and saved model. A new series has no days."""

    first: int = 0
    days: DayColumns = field(default_factory=lambda: blank_days(0))
    logged: Mapping[tuple[int, str], LoggedFinding] = field(default_factory=dict)
    """By day number and variable."""
    model: SavedModel | None = None
    digests: InputDigests = InputDigests()

    @property
    def length(self) -> int:
        return len(self.days["load"])

    def over(self, first: int, length: int) -> DayColumns:
        """A copy of the days, on a calendar that may start earlier and end later."""
        days = blank_days(length)
        for name, values in self.days.items() if self.length else ():
            days[name][self.first - first : self.first - first + self.length] = values
        return days


def read_published(snapshot: Snapshot, names: Collection[str], findings: pa.Table) -> dict[str, PublishedSeries]:
    """Read those of `names` that are in the store. `findings` are their active audit rows."""
    history = snapshot.latest(HISTORY, names, ["series_id", *DAY_TYPES]).select(["series_id", "date", *DAY_TYPES])
    codes = pc.index_in(history["quality"], pa.array(QUALITIES, pa.string())).cast(pa.int8())
    days = rows_by_series(history.drop_columns("quality").append_column("quality", codes))
    saved = snapshot.latest(MODELS, names)
    models = dict(zip(saved["series_id"].to_pylist(), saved["model"].to_pylist(), strict=True))
    logged = _logged(findings)
    published = {}
    for row in state_of(snapshot, names).select(["series_id", *vars(InputDigests())]).to_pylist():
        if rows := days.get(name := row.pop("series_id")):
            digests = InputDigests(**row | {name: tuple(row[name]) for name in ("regressors", "decided_days")})
            model = json.loads(models.get(name) or "null")
            published[name] = PublishedSeries(int(rows.days[0]), dict(rows.columns), logged[name], model, digests)
    return published


def state_of(snapshot: Snapshot, names: Collection[str]) -> pa.Table:
    return snapshot.state.filter(is_among(snapshot.state, names))


def _logged(findings: pa.Table) -> dict[str, dict[tuple[int, str], LoggedFinding]]:
    names, variables, *entries = (
        findings[name].to_numpy().tolist() for name in ("series_id", "variable", *LoggedFinding._fields)
    )
    days = findings["date"].cast(pa.int32()).to_numpy().tolist()
    logged: dict[str, dict[tuple[int, str], LoggedFinding]] = defaultdict(dict)
    for name, day, variable, entry in zip(names, days, variables, map(LoggedFinding, *entries), strict=True):
        logged[name][day, variable] = entry
    return logged
