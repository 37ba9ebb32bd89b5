"""Remove a forgotten series' rows from every file of a store. It follows the commit of a `forget` run.

Erasing is safe to repeat, and whoever completes the run repeats it until it has been done to the end.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Mask
from tsclean.store.chain import CHAINED, Digests, recorded_digests, row_digests
from tsclean.store.records import Remedy
from tsclean.store.schemas import CONTENTS, DECISIONS, MODELS, TableSpec
from tsclean.store.store import Store
from tsclean.store.table import RunTable


def erased_by(remedy: Remedy | None, run: int) -> Callable[[TableSpec, pa.Table], Mask]:
    """A test of which rows of a table the run of this number erases. Its own rows hold no readings, and stay."""
    return partial(_is_erased, remedy, run)


def _is_erased(remedy: Remedy | None, run: int, spec: TableSpec, rows: pa.Table) -> Mask:
    if remedy is None or remedy.command != "forget":
        return np.zeros(len(rows), bool)
    if spec is DECISIONS:
        erased = pc.is_in(rows["series_id"], pa.array(remedy.series_ids, pa.string())).to_numpy()
    else:
        erased = np.isin(rows["series_key"].to_numpy(), remedy.series_keys) & (rows["run"].to_numpy() < run)
    if remedy.first_date is None or spec is MODELS:
        return np.asarray(erased, bool)
    if "date" not in rows.column_names:
        return np.zeros(len(rows), bool)
    days = rows["date"].to_numpy()
    return np.asarray(erased & (days >= np.datetime64(remedy.first_date)) & (days <= np.datetime64(remedy.last_date)))


def digests_after_erasing(store: Store, remedy: Remedy, run: int) -> dict[str, Digests]:
    """New digests for the runs that lose rows. Rows that no longer match the chain get none, so they stay evident."""
    records, replaced = store.runs()[::-1], {}
    for spec in (*CHAINED, DECISIONS):
        table, recorded = RunTable(store.files, spec), recorded_digests(records, spec.name)
        before = row_digests(table, table.added)
        after = row_digests(table, table.added, partial(_is_erased, remedy, run, spec))
        replaced[spec.name] = {
            number: after.get(number, "")
            for number, digest in before.items()
            if digest == recorded.get(number) and digest != after.get(number)
        }
    return replaced


def erase(store: Store, remedy: Remedy, run: int) -> None:
    for spec in (*CONTENTS, DECISIONS):
        RunTable(store.files, spec).erase(partial(_is_erased, remedy, run, spec), run)
    # Both are made again. A report draws the readings of some series, and the list of source files names them.
    store.files.remove("reports")
    store.files.remove("sources.json")
