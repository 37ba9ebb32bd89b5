"""Check a store's records, rows and decisions against its hash chain."""

from collections.abc import Iterator, Sequence

from tsclean.formatting import listed
from tsclean.store import RunRecord, Store
from tsclean.store.chain import CHAINED, damaged_decisions, head_after, heads, recorded_digests, row_digests
from tsclean.store.errors import storage_errors
from tsclean.store.snapshot import Commit


class Chain:
    """The runs of a store, as they were when this object was made."""

    def __init__(self, store: Store) -> None:
        self._store, self._texts = store, store.record_texts()
        self.records = [RunRecord.model_validate_json(text) for text in self._texts]
        self._heads = heads(self._texts)

    @property
    def head(self) -> str | None:
        """None for a store of format 1, which joins the chain with its next run."""
        return self._heads[-1] if any(record.previous_digest is not None for record in self.records) else None

    def run_with_head(self, digest: str) -> RunRecord | None:
        """The run after which `verify` printed this head digest."""
        digest = digest.strip().lower()
        return self.records[self._heads.index(digest)] if digest in self._heads else None

    def problems(self) -> Iterator[str]:
        if self.head is None:
            return
        commits = self._store.commits()[: len(self.records)]
        yield from self._broken_links(commits)
        with storage_errors(self._store.location):
            yield from self._altered_rows(commits)
            for number, (fate, series) in damaged_decisions(self._store).items():
                about = f", about {listed(series)}," if series else ""
                yield f"Decision {number}{about} was {fate} after a run applied it."

    def _broken_links(self, commits: Sequence[Commit]) -> Iterator[str]:
        earlier = None
        for place, (record, commit) in enumerate(zip(self.records, commits, strict=True)):
            if record.number != place + 1:
                yield f"The record of run {place + 1} is lost."
                return
            if commit != Commit.of(record):
                yield f"The row of run {record.run_id} in runs/ differs from its record."
            if earlier is not None and earlier.previous_digest is not None:
                if record.previous_digest != head_after(earlier.previous_digest, self._texts[place - 1]):
                    yield f"The record of run {earlier.run_id}, or its digest in run {record.run_id}, was altered."
            elif record.previous_digest not in (None, ["", *self._heads][place]):
                yield f"A record before run {record.run_id} was altered."
            earlier = record

    def _altered_rows(self, commits: list[Commit]) -> Iterator[str]:
        snapshot, ids = self._store.snapshot_after(commits), {commit.run: commit.run_id for commit in commits}
        for spec in CHAINED:
            table = snapshot.table(spec)
            recorded, found = recorded_digests(self.records, spec.name), row_digests(table, snapshot.run)
            # Compaction has dropped superseded rows of the runs before the horizon.
            for run in sorted(run for run in recorded.keys() | found.keys() if run >= table.horizon):
                if recorded.get(run) != found.get(run):
                    fate = "lost" if run not in found else "altered" if run in recorded else "added afterwards"
                    yield f"The rows of run {ids.get(run, run)} in {spec.name}/ were {fate}."
