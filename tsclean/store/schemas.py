"""The schemas of a store's Delta tables: the public columns, and the state that the next run needs."""

from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from tsclean import tables

FORMAT = 1
"""Incremented when an older tsclean could no longer read or extend a store correctly."""

# A series' key is its sort position in every file. It never changes, and a cohort's keys start out consecutive.
_KEY = pa.field("series_key", pa.int32())
_RUN = pa.field("run", pa.int32())


@dataclass(frozen=True)
class TableSpec:
    name: str
    schema: pa.Schema
    key: tuple[str, ...]
    superseded: Literal["stay", "retire", "drop"]
    """What compaction does with a row once a later one has its key. Retired rows last as long as the retention."""

    def file_of(self, run: int, attempt: str) -> str:
        return f"{self.name}/run-{run:06}-{attempt}.parquet"


SERIES_SHOWN = pa.schema([*tables.SERIES, ("held_back", pa.string())])
_SERIES_STATE = [
    ("cohort", pa.int32()),
    ("group", pa.string()),
    ("station", pa.string()),
    ("settings", pa.string()),
    ("regressors", pa.list_(pa.string())),
    ("fitted_through", pa.date32()),
    ("decided_days", pa.list_(pa.date32())),
    ("decisions_digest", pa.string()),
    ("inputs_digest", pa.string()),
]
_RUN_COLUMNS = [
    ("run_id", pa.string()),
    ("attempt", pa.string()),
    ("status", pa.string()),
    ("night", pa.date32()),
    ("finished_at", pa.timestamp("us", "UTC")),
    ("feed_changed", pa.bool_()),
    ("record", pa.string()),
]

HISTORY = TableSpec(
    "history",
    pa.schema([_KEY, _RUN, *tables.CLEANED, ("raw_temperature", pa.float64())]),
    ("series_key", "date"),
    "retire",
)
AUDIT = TableSpec("audit", pa.schema([_KEY, _RUN, *tables.AUDIT]), ("series_key", "date", "variable"), "stay")
SERIES = TableSpec("series", pa.schema([_KEY, _RUN, *SERIES_SHOWN, *_SERIES_STATE]), ("series_key",), "retire")
MODELS = TableSpec(
    "models", pa.schema([_KEY, _RUN, ("series_id", pa.string()), ("model", pa.string())]), ("series_key",), "drop"
)
RUNS = TableSpec("runs", pa.schema([_RUN, *_RUN_COLUMNS]), (), "stay")

CONTENTS = (HISTORY, AUDIT, MODELS, SERIES)
"""The tables to which a published run adds a file."""
