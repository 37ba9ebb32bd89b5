"""Make a committed run's feed the present one, write again what was lost, and remove old files."""

from collections.abc import Callable
from contextlib import suppress
from uuid import uuid4

from tsclean.config import FeedSettings
from tsclean.store.errors import DamagedFileError
from tsclean.store.feed.contents import FEED_TABLES
from tsclean.store.feed.manifest import (
    LATEST,
    VERSIONS,
    FeedManifest,
    kept_manifests,
    read_manifest,
    version_folder,
    write_manifest,
)
from tsclean.store.feed.writing import STAMP, last_change, tables_of, write_feed
from tsclean.store.files import Files
from tsclean.store.snapshot import Snapshot

KEPT_FEEDS = 3
"""A reader that has a manifest can read its files until this many newer feeds have been published."""

_STAGED = "manifest.json"


def stage(files: Files, future: Snapshot, settings: FeedSettings) -> None:
    """Write the feed of a run that has yet to commit, so that a full disk stops it before it exists."""
    folder, latest = version_folder(future.run, future.commits[-1].attempt), read_manifest(files, LATEST)
    manifest = write_feed(files, future, settings, folder, latest, _damaged(files, latest) if latest else ())
    write_manifest(files, f"{folder}/{_STAGED}", manifest)


def publish(files: Files, snapshot: Snapshot, settings: FeedSettings, head: int, is_head: Callable[[], bool]) -> None:
    """Safe to repeat, and concurrently. `head` is the newest run's number, and `is_head` says if it still is."""
    if not (change := last_change(snapshot)):
        return
    manifest = latest = read_manifest(files, LATEST)
    if latest and latest.run_id == change.run_id:
        damaged = _damaged(files, latest) | _not_in_place(files, latest)
    else:
        manifest = read_manifest(files, f"{version_folder(change.run, change.attempt)}/{_STAGED}") or latest
        damaged = _damaged(files, manifest) if manifest else set()
    wanted, spare = (change.run_id, settings.layout, tables_of(settings)), _spare_folder(head)
    if not manifest or damaged or (manifest.run_id, manifest.layout, list(manifest.files)) != wanted:
        manifest = write_feed(files, snapshot, settings, spare, manifest, damaged)
    if manifest != latest:
        if not is_head():
            files.remove(spare)
            return
        _put_in_place(files, manifest, _spare_folder(head))
        write_manifest(files, f"{VERSIONS}/{manifest.run_id}.json", manifest)
        write_manifest(files, LATEST, manifest)
    elif read_manifest(files, f"{VERSIONS}/{manifest.run_id}.json") != manifest:
        write_manifest(files, f"{VERSIONS}/{manifest.run_id}.json", manifest)
    _remove_others_from_feed(files, manifest)


def remove_old_feeds(files: Files, head: int, erased_in: int) -> None:
    """Keep the newest feeds, but none from before run `erased_in`, which erased rows."""
    manifests, needed = kept_manifests(files), set[str]()
    kept = [name for run, name in manifests.items() if run >= erased_in][-KEPT_FEEDS:]
    for name in set(manifests.values()).difference(kept):
        files.remove(name)
    for manifest in filter(None, (read_manifest(files, name) for name in [*kept, LATEST])):
        needed.update(manifest.sizes)
    ended = {f"{VERSIONS}/{name}" for name in files.names_in(VERSIONS) if _is_folder_up_to(name, head)}
    # Windows keeps a file that a reader has open. The next run removes it, unless it holds erased rows.
    with suppress(*() if erased_in == head else [PermissionError]):
        for name in files.sizes_below(VERSIONS).keys() - needed:
            if "/".join(name.split("/")[:2]) in ended:
                files.remove(name)
    for folder in ended - {name.rpartition("/")[0] for name in needed}:
        files.remove(folder)


def _is_folder_up_to(name: str, head: int) -> bool:
    number = name.partition("-")[0]
    return number.isdigit() and int(number) <= head and not name.endswith(".json")


def _spare_folder(head: int) -> str:
    """A folder with the next run's number, which no other process clears before that run has committed."""
    return version_folder(head + 1, uuid4().hex[:12])


def _damaged(files: Files, manifest: FeedManifest) -> set[str]:
    """The files that are lost or have another size. One listing tells, so no old month is opened."""
    sizes = files.sizes_below(VERSIONS)
    return {name for name, size in manifest.sizes.items() if sizes.get(name) != size}


def _not_in_place(files: Files, manifest: FeedManifest) -> set[str]:
    """The files whose copy in `feed/` is lost or damaged. A local copy is the same file, so both are written again."""
    sizes = files.sizes_below("feed")
    return {
        name
        for name, fixed in manifest.fixed_names(files.is_local).items()
        if sizes.get(fixed) != manifest.sizes[name]
        or (manifest.layout == "single" and _stamp(files, fixed) != manifest.run_id)
    }


def _stamp(files: Files, name: str) -> str | None:
    try:
        return str((files.parquet(name).metadata.metadata or {}).get(STAMP.encode(), b"").decode(errors="replace"))
    except (FileNotFoundError, DamagedFileError):
        return None


def _put_in_place(files: Files, manifest: FeedManifest, scratch: str) -> None:
    fixed = manifest.fixed_names(files.is_local)
    try:
        for table, names in manifest.files.items():
            if manifest.layout == "single":
                files.copy(names[0], fixed[names[0]], scratch)
            elif files.is_local:
                files.gather({fixed[name].rpartition("/")[2]: name for name in names}, f"feed/{table}", scratch)
    finally:
        files.remove(scratch)


def _remove_others_from_feed(files: Files, manifest: FeedManifest) -> None:
    """What the other layout left, or a table that is no longer published, would go stale unnoticed."""
    ours = {name for table in FEED_TABLES for name in (table, f"{table}.parquet")}
    present = {name.split("/")[1] for name in manifest.fixed_names(files.is_local).values()}
    for name in ours.intersection(files.names_in("feed")) - present:
        files.remove(f"feed/{name}")
