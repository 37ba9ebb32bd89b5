"""The hash chain that makes changes to a store's past evident.

A run's record holds the digest of the rows that it added to each table, of the decisions that it was the first to
apply, and of all records before it. The digest of the newest record, the head, therefore depends on the whole history.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from hashlib import sha256
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Mask
from tsclean.store.order import in_order
from tsclean.store.records import RunRecord
from tsclean.store.schemas import CONTENTS, DECISIONS, MODELS, TableSpec
from tsclean.store.store import Store
from tsclean.store.table import RunTable

CHAINED = tuple(spec for spec in CONTENTS if spec is not MODELS)
"""Models are left out, because they can be fitted again."""

Digests = dict[int, str]
"""By the number of a run, or of a decision."""


def with_digests(store: Store, record: RunRecord, is_erased: Callable[[TableSpec, pa.Table], Mask]) -> RunRecord:
    """The record with its place in the chain. The first record of format 2 also covers the runs of format 1.

    Rows that this run will erase are left out.
    """
    texts = store.record_texts(record.number - 1)[:1] if record.number > 1 else []
    earlier = [RunRecord.model_validate_json(text) for text in texts]
    joining = bool(earlier) and earlier[0].previous_digest is None
    digests = {name: dict(known) for name, known in record.row_digests.items()}
    for spec in CHAINED:
        table, own = RunTable(store.files, spec), spec.file_of(record.number, record.attempt)
        table.names = (table.names if joining else []) + ([own] if store.files.exists(own) else [])
        digests[spec.name] = digests.get(spec.name, {}) | row_digests(table, record.number, partial(is_erased, spec))

    applied = earlier[0].chained_decisions if earlier else 0
    decided: dict[int, list[str]] = {}
    if record.decisions_version > applied:
        table = RunTable(store.files, DECISIONS)
        found = row_digests(table, record.decisions_version, partial(is_erased, DECISIONS))
        new = {number: digest for number, digest in found.items() if number > applied}
        digests[DECISIONS.name] = digests.get(DECISIONS.name, {}) | new
        rows = table.read(record.decisions_version, columns=["series_id"]).filter(pc.field("run") > applied)
        for row in rows.group_by("run").aggregate([("series_id", "distinct")]).to_pylist():
            decided[row["run"]] = sorted(row["series_id_distinct"])

    if joining:
        previous = heads(store.record_texts()[: record.number - 1])[-1]
    else:
        previous = head_after(earlier[0].previous_digest, texts[0]) if earlier else ""
    return record.model_copy(
        update={
            "previous_digest": previous,
            "row_digests": {name: each for name, each in digests.items() if each},
            "decided_series": dict(sorted(decided.items())),
            "chained_decisions": max(applied, record.decisions_version),
        }
    )


def head_after(previous: str | None, record_text: str) -> str:
    return sha256(f"{previous}\n{record_text}".encode()).hexdigest()


def heads(record_texts: Sequence[str]) -> list[str]:
    """The head digest after each run."""
    found = [""]
    for text in record_texts:
        found.append(head_after(found[-1], text))
    return found[1:]


def recorded_digests(records: Sequence[RunRecord], table: str) -> Digests:
    """What the chain says of a table. Only `forget` may replace a digest, with an empty one if no row is left."""
    digests: Digests = {}
    for record in records:
        own = record.row_digests.get(table, {})
        digests = digests | own if record.trigger == "forget" else own | digests
    return {number: digest for number, digest in digests.items() if digest}


def damaged_decisions(store: Store) -> dict[int, tuple[str, list[str]]]:
    """Each applied decision that no longer matches the chain: `lost` or `altered`, and the series that it was about."""
    if not any(record.chained_decisions for record in store.runs(1)):
        return {}
    # Most records have no digest of a decision, and need not be parsed.
    records = [RunRecord.model_validate_json(text) for text in store.record_texts() if '"decisions":{' in text]
    if not (recorded := recorded_digests(records, DECISIONS.name)):
        return {}
    found = row_digests(RunTable(store.files, DECISIONS), max(recorded))
    series = {number: names for record in records for number, names in record.decided_series.items()}
    return {
        number: ("altered" if number in found else "lost", series.get(number, []))
        for number in sorted(recorded.keys() | found.keys())
        if found.get(number) != recorded.get(number)
    }


def row_digests(table: RunTable, upto: int, skipped: Callable[[pa.Table], Mask] | None = None) -> Digests:
    """A digest of each run's rows. It does not depend on how they lie in files, nor on columns that are all null."""
    hashes: dict[int, _ColumnHashes] = defaultdict(_ColumnHashes)
    for keys in table.key_batches():
        rows = table.read(upto, keys, since=0)
        rows = in_order(rows.filter(~skipped(rows)) if skipped else rows, table.spec.key)[0]
        runs = rows["run"].to_numpy()
        rows = rows if np.all(runs == runs[:1]) else rows.take(np.argsort(runs, kind="stable"))
        start = 0
        for run, count in zip(*np.unique(runs, return_counts=True), strict=True):
            hashes[int(run)].add(rows.slice(start, count))
            start += count
    return {run: each.digest() for run, each in sorted(hashes.items())}


class _ColumnHashes:
    """A running hash for each stream of bytes in the columns, so that rows can be added in batches of any size."""

    def __init__(self) -> None:
        self._hashes: dict[tuple[str, int], Any] = defaultdict(sha256)
        self._filled: set[str] = set()

    def add(self, rows: pa.Table) -> None:
        for name, column in zip(rows.column_names, rows.columns, strict=True):
            if column.null_count < len(column):
                self._filled.add(name)
            for position, content in enumerate(_byte_streams(column.combine_chunks())):
                self._hashes[name, position].update(content)

    def digest(self) -> str:
        parts = [(*key, each.hexdigest()) for key, each in sorted(self._hashes.items()) if key[0] in self._filled]
        return sha256("".join(f"{name} {position} {part}\n" for name, position, part in parts).encode()).hexdigest()


def _byte_streams(values: pa.Array) -> Iterator[Any]:
    """Which values are null, then the others: texts and lists as their lengths and their content."""
    yield values.is_null().to_numpy(zero_copy_only=False)
    values = values.drop_null()
    if pa.types.is_list(values.type):
        yield pc.list_value_length(values).to_numpy().astype("<i4")
        yield from _byte_streams(values.flatten())
    elif pa.types.is_string(values.type):
        yield pc.binary_length(values).to_numpy().astype("<i4")
        joined = pc.binary_join(pa.ListArray.from_arrays([0, len(values)], values), "")
        yield joined[0].as_buffer()
    else:
        plain = values.to_numpy(zero_copy_only=False)
        yield (
            plain.astype("<i8") if plain.dtype.kind == "M" else plain.astype(plain.dtype.newbyteorder("<"), copy=False)
        )
