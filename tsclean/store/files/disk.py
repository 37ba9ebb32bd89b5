"""Changes to a local folder that are on the disk when they return.

After a power cut, a file has its content only if the file was synced, and its name only if its folder was.
"""

import errno
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from tsclean.store.errors import StoreError

_WINDOWS = os.name == "nt"
_WAITS_FOR_READERS = (0.1, 0.3, 1, 3, 10)
"""Seconds between attempts to replace a file on Windows, which refuses while a reader has it open."""
_NO_HARD_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL)


def sync(path: Path) -> None:
    """Write a file's content, or a folder's names, to the disk."""
    if _WINDOWS and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if _WINDOWS else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # as some network shares say of a folder
            raise
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync(folder.parent)


def hidden_beside(target: Path) -> Path:
    """A new name in the same folder, which Parquet readers skip."""
    return target.with_name(f".{target.name}.{uuid4().hex[:8]}")


def replace(source: Path, target: Path) -> None:
    make_folder(target.parent)
    _rename(source, target)
    sync(target.parent)


def link(source: Path, target: Path, scratch: Path) -> None:
    """Make `target` another name of the file `source`. The caller removes the folder `scratch`."""
    make_folder(scratch)
    os.link(source, scratch / target.name)
    replace(scratch / target.name, target)


def link_folder(sources: dict[str, Path], target: Path, scratch: Path) -> None:
    """Make `target` a folder of these files, by name. For an instant it is absent, but it is never incomplete."""
    make_folder(new := scratch / target.name)
    for name, source in sources.items():
        os.link(source, new / name)
    sync(new)
    with suppress(FileNotFoundError):
        _rename(target, scratch / f"{target.name}.old")
    try:
        replace(new, target)
    except OSError as error:
        if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):  # another process has just put its folder there
            raise


def remove(path: Path) -> None:
    with suppress(FileNotFoundError):
        shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()
        sync(path.parent)


def has_hard_links(folder: Path) -> bool:
    first, second = hidden_beside(folder / "probe"), hidden_beside(folder / "probe")
    first.touch()
    try:
        os.link(first, second)
    except OSError as error:
        if error.errno not in _NO_HARD_LINKS:
            raise
        return False
    finally:
        first.unlink()
        second.unlink(missing_ok=True)
    return True


def _rename(source: Path, target: Path) -> None:
    if not _WINDOWS:
        source.replace(target)
        return
    for wait in _WAITS_FOR_READERS:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    held = target if target.exists() else source
    raise StoreError(f"{held} is read-only, or open in another program. Close it there, and run again.")
