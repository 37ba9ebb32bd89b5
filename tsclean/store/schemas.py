"""The schemas of a store's Delta tables: the public columns, and the state that the next run needs."""

from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from tsclean import tables

FORMAT = 2
"""Incremented when an older tsclean could no longer read or extend a store correctly."""

# A series' key is its sort position in every file. It never changes, and a cohort's keys start out consecutive.
_KEY = pa.field("series_key", pa.int32())
_RUN = pa.field("run", pa.int32())
# A row in which this is true says that its key has no current row. Only `rollback` and `forget` write such rows.
_DELETED = pa.field("deleted", pa.bool_())


@dataclass(frozen=True)
class TableSpec:
    name: str
    schema: pa.Schema
    key: tuple[str, ...]
    superseded: Literal["stay", "retire", "drop"]
    """What compaction does with a row once a later one has its key. Retired rows last as long as the retention."""
    sparse: bool = False
    """Whether a run that has no row for the table adds no file to it."""
    append_only: bool = False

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
    ("episodes", pa.string()),
    ("decided_temperature_days", pa.list_(pa.date32())),
    ("temperature_unit", pa.string()),
]
_RUN_COLUMNS = [
    ("run_id", pa.string()),
    ("attempt", pa.string()),
    ("status", pa.string()),
    ("night", pa.date32()),
    ("finished_at", pa.timestamp("us", "UTC")),
    ("feed_changed", pa.bool_()),
    ("remedy", pa.string()),
    ("record", pa.string()),
]
_DAY = [("series_id", pa.string()), ("date", pa.date32())]
# What the source said of a reading: its own mark, what that means, and the known total of the last `span` readings.
_MARKS = [("mark", pa.string()), ("marked", pa.string()), ("total", pa.float64()), ("span", pa.int32())]
# Stamps are seconds since 1970: on the local clock where `timezone` is null, and otherwise in UTC.
_INTERVALS_OF_A_DAY = [
    ("timezone", pa.string()),
    ("timestamp", pa.list_(pa.int64())),
    *((name, pa.list_(pa.float64())) for name in ("load", "raw_load", "lower", "upper")),
    ("quality", pa.list_(pa.string())),
    ("minutes", pa.int32()),
    # Each of these lists may be null instead of holding only nulls. `kind` is that of the interval's active audit row.
    *((name, pa.list_(kind)) for name, kind in [("temperature", pa.float64()), *_MARKS, ("kind", pa.string())]),
]
_INTERVAL = [("position", pa.int32()), ("timestamp", pa.int64()), ("timezone", pa.string())]
DECISION_COLUMNS = pa.schema(
    [
        *_DAY,
        ("choice", pa.string()),
        # What to publish.
        ("value", pa.float64()),
        ("quality", pa.string()),
        ("lower", pa.float64()),
        ("upper", pa.float64()),
        # The reading that the person saw.
        ("raw_load", pa.float64()),
        ("reviewer", pa.string()),
        ("reason", pa.string()),
        ("decided_at", pa.timestamp("us", "UTC")),
        ("decision_id", pa.string()),
        # With `temperature`, `value` and `raw_load` are temperatures.
        ("variable", pa.string()),
        ("reason_code", pa.string()),
        # Why the decision was questioned when it was made, if it was.
        ("warning", pa.string()),
    ]
)

HISTORY = TableSpec(
    "history",
    pa.schema([_KEY, _RUN, *tables.CLEANED, ("raw_temperature", pa.float64()), _DELETED, *_MARKS]),
    ("series_key", "date"),
    "retire",
)
AUDIT = TableSpec("audit", pa.schema([_KEY, _RUN, *tables.AUDIT]), ("series_key", "date", "variable"), "stay")
SERIES = TableSpec(
    "series", pa.schema([_KEY, _RUN, *SERIES_SHOWN, *_SERIES_STATE, _DELETED]), ("series_key",), "retire"
)
MODELS = TableSpec(
    "models",
    pa.schema([_KEY, _RUN, ("series_id", pa.string()), ("model", pa.string())]),
    ("series_key",),
    "drop",
    sparse=True,
)
INTERVALS = TableSpec(
    "intervals",
    pa.schema([_KEY, _RUN, *_DAY, *_INTERVALS_OF_A_DAY, _DELETED]),
    ("series_key", "date"),
    "retire",
    sparse=True,
)
INTERVAL_AUDIT = TableSpec(
    "interval_audit",
    pa.schema([_KEY, _RUN, *tables.AUDIT, *_INTERVAL]),
    ("series_key", "date", "position"),
    "stay",
    sparse=True,
)
RUNS = TableSpec("runs", pa.schema([_RUN, *_RUN_COLUMNS]), (), "stay")
DECISIONS = TableSpec("decisions", pa.schema([*DECISION_COLUMNS, _RUN]), (), "stay", append_only=True)
"""Each decision is one commit, and `run` holds the decision's own number."""

CONTENTS = (HISTORY, AUDIT, INTERVALS, INTERVAL_AUDIT, MODELS, SERIES)
"""The tables to which a published run adds its rows."""
