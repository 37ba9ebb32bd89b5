"""Rows kept in a temporary file, so that any series can be fetched without holding the others in memory."""

import tempfile
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Integers
from tsclean.reading.rows import Rows, run_starts

_BYTES_IN_MEMORY = 32 << 20


class _SpillBlock(NamedTuple):
    position: int
    record: np.dtype[np.void]
    series: np.typing.NDArray[np.int32]
    bounds: np.typing.NDArray[np.int32]
    """The rows of `series[i]` are those from `bounds[i]` up to `bounds[i + 1]`."""


class Spill:
    def __init__(self, cleanup: ExitStack) -> None:
        self._file = cleanup.enter_context(tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY, prefix="tsclean-"))  # noqa: SIM115
        self._blocks: list[_SpillBlock] = []

    def add(self, rows: Rows) -> None:
        """Take rows that are sorted by series."""
        arrays = {name: array for name, array in rows.arrays().items() if name != "series"}
        records = np.rec.fromarrays(list(arrays.values()), [(name, array.dtype) for name, array in arrays.items()])
        starts = run_starts(rows.series)
        bounds = np.append(starts, len(rows)).astype(np.int32)
        self._blocks.append(
            _SpillBlock(self._file.seek(0, 2), records.dtype, rows.series[starts].astype(np.int32), bounds)
        )
        self._file.write(records.tobytes())

    def fetch(self, positions: Integers) -> Rows:
        """The rows of each series whose position is not negative, with that position as their `series`."""
        parts = [self._fetch(block, positions[block.series]) for block in self._blocks]
        return Rows.joined([part for part in parts if part is not None])

    def _fetch(self, block: _SpillBlock, positions: Integers) -> Rows | None:
        wanted = positions >= 0
        if not wanted.any():
            return None
        edges = block.bounds[np.flatnonzero(np.diff(wanted, prepend=False, append=False))].tolist()
        size, chunks = block.record.itemsize, []
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            self._file.seek(block.position + start * size)
            chunks.append(self._file.read((stop - start) * size))
        records = np.frombuffer(b"".join(chunks), block.record)
        series = np.repeat(positions[wanted], np.diff(block.bounds)[wanted])
        return Rows(series, **{name: records[name] for name in block.record.names or ()})
