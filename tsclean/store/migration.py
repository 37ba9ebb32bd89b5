"""Upgrade a store to the present format. Each step is one atomic write, and a step that is done is skipped.

A store of format 1 can be read as it is. The first write upgrades it, and rewrites no published row.
"""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from deltalake.exceptions import DeltaError

from tsclean.errors import InputError
from tsclean.store.files import Files
from tsclean.store.schemas import CONTENTS, DECISIONS, FORMAT, RUNS
from tsclean.store.table import RunTable
from tsclean.tables import conformed

MARKER = "tsclean.json"
_UPGRADING = "upgrading"


def write_marker(files: Files, *, upgrading: bool = False) -> None:
    marker = {"format": FORMAT} | ({_UPGRADING: True} if upgrading else {})
    files.write(MARKER, json.dumps(marker).encode() + b"\n")


def needs_upgrade(files: Files) -> bool:
    """Raises `InputError` for a format that this version does not know."""
    try:
        marker = json.loads(files.read(MARKER))
        found = int(marker["format"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{files.path(MARKER)} does not give a store format. Restore it from a backup.") from None
    if found > FORMAT:
        raise InputError(
            f"{files.location} has store format {found}, and this tsclean knows only format {FORMAT}. Upgrade tsclean."
        )
    return found < FORMAT or _UPGRADING in marker


def upgrade(files: Files) -> None:
    if not files.exists(MARKER) or not needs_upgrade(files):
        return
    write_marker(files, upgrading=True)  # first, so that an older tsclean refuses the store from now on
    for spec in (*CONTENTS, RUNS, DECISIONS):
        RunTable(files, spec).add_missing_columns()
    decisions = RunTable(files, DECISIONS)
    if is_unnumbered(decisions):
        decisions.replace_all(numbered_decisions(decisions))
    write_marker(files)


def is_unnumbered(decisions: RunTable) -> bool:
    return bool(decisions.names) and not decisions.added


def numbered_decisions(decisions: RunTable) -> pa.Table:
    """The decisions of format 1, numbered by the Delta version that wrote each, which is what its runs recorded."""
    assert decisions.delta
    try:
        rows = conformed(pa.table(decisions.delta.scan()), DECISIONS.schema)
    except pa.ArrowException as error:  # a file that cannot be read fails inside the stream
        raise DeltaError(str(error)) from None
    rows = rows.sort_by([(name, "ascending") for name in ("decided_at", "decision_id", "series_id", "date")])
    order = pc.dictionary_encode(rows["decision_id"].combine_chunks()).indices.to_numpy()
    versions = sorted(commit["version"] for commit in decisions.delta.history() if commit["operation"] == "WRITE")
    numbers = np.array(versions, np.int32)[order] if len(versions) == order[-1] + 1 else order + 1
    return rows.set_column(rows.schema.get_field_index("run"), "run", pa.array(numbers, pa.int32()))
