"""The table of a format that says itself what each reading is, as NEM12 and Green Button do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tsclean.arrays import Floats, Integers
from tsclean.reading.formats.raw_table import RawTable


class Block(NamedTuple):
    """Some readings of one series. Each is the amount used in `seconds` from the instant `start`."""

    series: str
    unit: str
    start: Integers
    seconds: Integers
    values: Floats
    marks: list[str]
    revision: float = -np.inf


def meter_table(name: str, blocks: Sequence[Block], zone: str, mark_column: str) -> RawTable | None:
    sizes = np.array([len(block.values) for block in blocks], np.int64)
    if not sizes.sum():
        return None
    owner = np.arange(len(blocks)).repeat(sizes)
    columns = {
        "series_id": pa.array([block.series for block in blocks]).dictionary_encode().take(owner),
        "start": pa.array(np.concatenate([block.start for block in blocks]), pa.timestamp("s", zone)),
        "seconds": np.concatenate([block.seconds for block in blocks]),
        "value": np.concatenate([block.values for block in blocks]),
        "unit": pa.array([block.unit for block in blocks]).dictionary_encode().take(owner),
        mark_column: pa.array([mark for block in blocks for mark in block.marks]).dictionary_encode(),
    }
    if any(np.isfinite(block.revision) for block in blocks):
        columns["updated"] = np.array([block.revision for block in blocks])[owner]
    return RawTable.holding(name, pa.table(columns), is_standard=True)
