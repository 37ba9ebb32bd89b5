"""Which of the sources' files a night has to read. The store keeps a note of those that its last night read."""

from contextlib import ExitStack, suppress
from datetime import date, timedelta
from typing import Any

from pydantic import BaseModel, ValidationError

from tsclean.config import Config
from tsclean.pipeline.nightly.workdir import WorkDir
from tsclean.reading.inputs import SourceReader
from tsclean.store import Snapshot, Store

_NOTE = "sources"


class FilesRead(BaseModel):
    """What the reader remembers of a night."""

    attempt: str
    remembered: dict[str, Any]
    unpublished_since: date | None = None
    """The first day that the night read, if it held back a series. The next night reads from there again."""


def recall(store: Store, base: Snapshot) -> FilesRead | None:
    """What the reader remembered, unless a run has since done more than publish decisions."""
    try:
        note = FilesRead.model_validate_json(store.files.read(f"{_NOTE}.json"))
    except (FileNotFoundError, ValidationError):
        return None
    for commit in reversed(base.commits):
        if commit.attempt == note.attempt:
            return note
        if not (record := store.run(commit.run_id)) or record.trigger != "decisions":
            break
    return None


def open_reader(stack: ExitStack, config: Config, base: Snapshot | None, note: FilesRead | None = None) -> SourceReader:
    """With a `note`, the reader opens only the new and changed files if those are enough."""
    sources = config.load, config.temperature, config.series, config.regressors
    if base is None:
        return SourceReader(stack, *sources, strict=False)
    columns = base.state.select(["series_id", "first_date", "last_date"]).drop_null().to_pydict().values()
    spans = {name: (first, last) for name, first, last in zip(*columns, strict=True)}
    known: dict[str, Any] = {"aliases": base.aliases, "stored_spans": spans, "remembered": note and note.remembered}
    reader = SourceReader(stack, *sources, strict=False, reread_since=note.unpublished_since if note else None, **known)
    if config.temperature and (days := reader.scans["load"].days_read):
        # The store has no temperature beyond a series' last day, so one that returns after a gap needs the gap's.
        since = min((spans[name][1] for name in reader.series if name in spans), default=days[0][0]) + timedelta(days=1)
        if since < days[0][0]:
            return SourceReader(stack, *sources, strict=False, reread_since=since, **known)
    return reader


def first_day_read(reader: SourceReader, night: date) -> date:
    """No earlier day of load or temperature was read."""
    spans = [scan.days_read for section, scan in reader.scans.items() if section != "regressors"]
    return date.min if None in spans else min([night, *(days[0][0] for days in spans if days)])


def stage_note(work: WorkDir, reader: SourceReader) -> None:
    """Temperature is interpolated between intervals, also across files, so such sources are always read whole."""
    if not all(section in reader.scans and reader.scans[section].summed for section in ("load", "temperature")):
        work.write_json(_NOTE, FilesRead(attempt=work.attempt.token, remembered=reader.remembered()))


def keep_note(work: WorkDir, unpublished_since: date | None) -> None:
    """After the commit. If the run stops before this, the next one reads the sources whole."""
    if unpublished_since == date.min:
        return
    with suppress(OSError):
        if unpublished_since:
            note = work.read_json(_NOTE, FilesRead)
            work.write_json(_NOTE, note.model_copy(update={"unpublished_since": unpublished_since}))
        work.store.files.move(f"{work.attempt.folder}/{_NOTE}.json", f"{_NOTE}.json")
