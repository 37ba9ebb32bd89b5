"""Read only a source's new and changed files, and those that share a day with them.

The days that they give are those of a full read. What a full read decided for the whole source is remembered, and
whenever the files that were read would decide otherwise, the whole source is read after all.
"""

from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from hashlib import blake2b
from typing import Any

from pydantic import BaseModel, ValidationError

from tsclean.errors import InputError
from tsclean.formatting import counted, listed
from tsclean.reading.files import Location, SourceFile, locate
from tsclean.reading.formats.detection import open_files
from tsclean.reading.parsing.dates import DAY, NO_OFFSET
from tsclean.reading.remarks import Notice, Remarks
from tsclean.reading.resampling.findings import LatestReading
from tsclean.reading.resampling.long_reads import long_gap
from tsclean.reading.resampling.slots import clock_tolerance
from tsclean.reading.scanning import Scan, ScanContext
from tsclean.sources import DatedSource

_VERSION = 1
"""Raise it when the reader comes to read the same files otherwise."""
_MIN_DAYS = 31
"""A shorter source is read whole, as a few more days may show that it holds registers."""
_MAX_SHARE_OF_BYTES = 0.5
"""Beyond this share of the source, reading a part saves too little to risk having to read it all afterwards."""
_RECENT = DAY // 2

Days = tuple[int, int]


class SourceMemory(BaseModel):
    """What a night remembers of a source. Days are counted from 1970, and instants in seconds."""

    settings: str
    files: dict[str, tuple[str, Days | None]]
    """Each file's fingerprint, which is empty if the file must be read again, and its first and last day."""
    is_plain: bool
    """Whether each day depends on its own rows alone: there is no register, long read or change of interval. A source
    with stray dates is read whole too, so that they are reported until they are gone."""
    decided: dict[str, Any]
    tables: list[str]
    """A digest of how each kind of table was read."""
    given: dict[str, str]
    """The settings that a few files may be too few to infer."""
    stations: list[str]
    latest: int
    behind: dict[str, tuple[int, bool]]
    """The last reading of each series that is not up to date or has just had a long gap, and whether it has."""


def recall(remembered: Mapping[str, Any] | None, section: str) -> SourceMemory | None:
    """None also for what another version remembered."""
    try:
        return SourceMemory.model_validate((remembered or {}).get(section))
    except ValidationError:
        return None


def scan_changes(
    source: DatedSource, stack: ExitStack, context: ScanContext, memory: SourceMemory | None, since: int | None
) -> Scan:
    """Scan what has changed, and every day from `since`, or else the whole source."""
    remarks = Remarks()
    location = locate(source.path, remarks)
    if memory and memory.is_plain and memory.settings == _settings(source, context):
        with ExitStack() as attempt:
            try:
                found = _partial_scan(source, attempt, context, location, memory, since)
            except InputError:  # a full read either settles it or gives the error that counts
                found = None
            if found:
                stack.enter_context(attempt.pop_all())
                return found
    return Scan(source, open_files(source, location, location.files, remarks), stack, context)


def vanished_files(scan: Scan, memory: SourceMemory | None) -> list[Notice]:
    if not memory or not (gone := sorted(memory.files.keys() - {file.path for file in scan.files})):
        return []
    message = f"{scan.name} has lost {counted(len(gone), 'file')} since the last night: {listed(gone, 3)}."
    return [Notice("vanished_files", scan.source.section, message)]


def remember(
    scan: Scan, source: DatedSource, context: ScanContext, memory: SourceMemory | None, last: int | None
) -> SourceMemory:
    """After all series have been fetched up to the day `last`. `memory` is that of the night before."""
    earlier = memory if scan.is_partial else None
    ranges = {path: days for path, (_, days) in (earlier.files if earlier else {}).items()} | _file_days(scan)
    files = {}
    for file in scan.files:
        days = ranges.get(file.path)
        files[file.path] = (
            "" if days and last is not None and days[1] > last + _margin(scan) else file.fingerprint,
            days,
        )
    known = [days for _, days in files.values() if days]
    is_long = bool(known) and max(days[1] for days in known) - min(days[0] for days in known) >= _MIN_DAYS
    latest, behind = _behind(scan, earlier, context.stored_spans.keys())
    return SourceMemory(
        settings=_settings(source, context),
        files=files,
        is_plain=is_long and _is_plain(scan) and not scan.findings.problems,
        decided=_decided(scan),
        tables=earlier.tables if earlier else sorted(_tables(scan)),
        given=earlier.given if earlier else _given(scan),
        stations=scan.series if source.section == "temperature" else [],
        latest=latest,
        behind=behind,
    )


def _partial_scan(
    source: DatedSource,
    stack: ExitStack,
    context: ScanContext,
    location: Location,
    memory: SourceMemory,
    since: int | None,
) -> Scan | None:
    def scanned(files: list[SourceFile]) -> Scan | None:
        if sum(file.size for file in files) > _MAX_SHARE_OF_BYTES * sum(file.size for file in location.files):
            return None
        given = source.model_copy(update=memory.given)
        found = Scan(given, open_files(given, location, files, Remarks()), stack, context)
        is_alike = _decided(found) == memory.decided and _tables(found) <= set(memory.tables)
        return found if is_alike and not found.collected.log.problems and not found.unnamed_rows else None

    same = {file.path for file in location.files if memory.files.get(file.path, ("",))[0] == file.fingerprint}
    unchanged = {path: days for path, (_, days) in memory.files.items() if path in same and days}
    wanted = [days for path, (_, days) in memory.files.items() if path not in same and days]
    if since is not None:
        wanted += [(max(since, first), last) for first, last in unchanged.values() if last >= since]
    changed = {file.path for file in location.files} - same
    if not changed and unchanged:  # the newest file shows which columns the source has
        changed = {max(unchanged, key=lambda path: unchanged[path][::-1])}
    files = [file for file in location.files if file.path in changed]
    if (found := scanned(files)) is None:
        return None
    days = _merged([*wanted, *filter(None, _file_days(found).values())])
    if sharing := {path for path, own in unchanged.items() if _overlaps(own, days)} - changed:
        found = scanned([file for file in location.files if file.path in changed | sharing])
    if found is None or (source.section == "load" and not _stays_plain(found, memory, context.stored_spans.keys())):
        return None
    found.restrict(days, memory.stations)
    return found


def _stays_plain(scan: Scan, memory: SourceMemory, stored: Collection[str]) -> bool:
    """Two long gaps in a row may make long reads, also if the first lies in files that were not read."""
    scan.daily()
    gap = long_gap(scan.timing.step)
    for name, reading in scan.findings.latest.items():
        last, had_gap = _last_reading(name, memory, stored) or (reading.first, False)
        has_gap = reading.first - last >= gap
        if (has_gap and reading.has_long_gap) or (
            had_gap and reading.last > last and (has_gap or reading.has_long_gap)
        ):
            return False
    return _is_plain(scan)


def _is_plain(scan: Scan) -> bool:
    found = scan.findings
    return not (scan.registers or found.has_other_steps or found.days.keys() & {"long_reads", "stray_dates"})


def _last_reading(name: str, memory: SourceMemory | None, stored: Collection[str]) -> tuple[int, bool] | None:
    if memory is None:
        return None
    return memory.behind.get(name, (memory.latest - _RECENT, False) if name in stored else None)


def _behind(
    scan: Scan, memory: SourceMemory | None, stored: Collection[str]
) -> tuple[int, dict[str, tuple[int, bool]]]:
    def updated(reading: LatestReading | None, known: tuple[int, bool] | None) -> tuple[int, bool] | None:
        if reading is None or (known and known[0] >= reading.last):
            return known
        before = [each for each in (reading.previous, known and known[0]) if each is not None]
        return reading.last, bool(before) and reading.last - max(before) >= long_gap(scan.timing.step)

    if scan.source.section != "load":
        return 0, {}
    readings = scan.findings.latest
    names = {*readings, *stored, *(memory.behind if memory else ())}
    lasts = {name: last for name in names if (last := updated(readings.get(name), _last_reading(name, memory, stored)))}
    latest = max([memory.latest if memory else 0, *(reading.last for reading in readings.values())])
    return latest, {name: last for name, last in sorted(lasts.items()) if last[0] < latest - _RECENT or last[1]}


def _margin(scan: Scan) -> int:
    """The days by which a stamp's local day may differ from the one that it is written with."""
    is_converted = scan.timing.in_utc or scan.collected.evidence.offsets != {NO_OFFSET}
    return int(is_converted and bool(scan.timing.zone or scan.has_zones))


def _file_days(scan: Scan) -> dict[str, Days | None]:
    """The first and last local day to which each file that was read may add."""
    margin, slack = _margin(scan), clock_tolerance(scan.timing.step) * scan.summed
    before, after = (slack + 1, -1) if scan.timing.side == "end" else (0, slack)
    return dict.fromkeys(scan.paths_read) | {
        path: ((first - before) // DAY - margin, (last + after) // DAY + margin)
        for path, (first, last) in scan.collected.log.file_stamps.items()
    }


def _merged(ranges: list[Days]) -> list[Days]:
    merged: list[Days] = []
    for first, last in sorted(ranges):
        if merged and first <= merged[-1][1] + 1:
            merged[-1] = (merged[-1][0], max(merged[-1][1], last))
        else:
            merged.append((first, last))
    return merged


def _overlaps(own: Days, ranges: list[Days]) -> bool:
    return any(first <= own[1] and own[0] <= last for first, last in ranges)


def _settings(source: DatedSource, context: ScanContext) -> str:
    claimed = getattr(source, "claimed", ())
    return _digest(
        _VERSION, source.model_dump(), claimed, sorted(context.aliases.items()), sorted(context.zones.items())
    )


def _decided(scan: Scan) -> dict[str, Any]:
    unit = scan.collected.unit
    is_naive = scan.collected.evidence.offsets == {NO_OFFSET}
    return asdict(scan.timing) | {"unit": unit and unit.converted_from, "naive": is_naive}


def _tables(scan: Scan) -> set[str]:
    """Each table's columns and conventions, and each header with its unit."""
    rows = scan.collected
    layouts = [replace(layout, values=()) if layout.across == "dates" else layout for layout in rows.layouts]
    return {_digest(*each) for each in zip(layouts, rows.log.conventions, strict=True)} | set(map(_digest, rows.labels))


def _given(scan: Scan) -> dict[str, str]:
    given = {"stamps": scan.timing.side} if scan.summed and not scan.collected.evidence.periods else {}
    found = {key: {each[key] for each in scan.collected.log.conventions} for key in ("date_order", "decimal")}
    return given | {key: str(*values) for key, values in found.items() if len(values) == 1 and all(values)}


def _digest(*content: object) -> str:
    return blake2b(repr(content).encode(), digest_size=8).hexdigest()
