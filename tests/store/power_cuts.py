"""What a folder could hold after a power cut, at each step of whatever writes to it.

A step is a call of `os.fsync`. The disk surely has a file's content as of its last sync, and a folder's names as of the
folder's last sync. Whatever came later may be there or not, and it makes no difference which library wrote it.
"""

import os
import stat
from contextlib import contextmanager

import pytest

LOSSES = ("dropped", "emptied", "torn")
"""What befalls the unsynced: its name is gone, or it keeps its name and none of its content, or half."""


class Disk:
    """`images` has, for each step, the files that each kind of loss leaves. The last step is the end of the work."""

    def __init__(self, root):
        self.root, self.images = root, []
        self._content, self._names, self._open = {}, {}, {}
        for path in [root, *root.rglob("*")]:
            self.note_synced(self._pin(path))

    def note_synced(self, descriptor):
        status = os.fstat(descriptor)
        if status.st_ino not in self._open:
            self._open[status.st_ino] = os.dup(descriptor)
        if stat.S_ISDIR(status.st_mode):
            names = os.listdir(descriptor)  # noqa: PTH208
            pinned = {name: os.fstat(self._pin(name, descriptor)) for name in names}
            self._names[status.st_ino] = pinned
        else:
            self._content[status.st_ino] = os.pread(descriptor, status.st_size, 0)

    def cut(self):
        present = {
            path.relative_to(self.root).as_posix(): (self._content.get(path.stat().st_ino), path)
            for path in self.root.rglob("*")
            if path.is_file()
        }
        self.images.append(
            {
                "dropped": dict(self._synced_files(self.root.stat(), "")),
                "emptied": {name: synced or b"" for name, (synced, _) in present.items()},
                "torn": {
                    name: path.read_bytes()[: path.stat().st_size // 2] if synced is None else synced
                    for name, (synced, path) in present.items()
                },
            }
        )

    def distinct_images(self):
        """Those before the end, without any that differs from an earlier one only in files that nothing reads."""
        seen = {}
        for step, images in enumerate(self.images[:-1]):
            for loss, image in images.items():
                read = (name for name in image if "/." not in f"/{name}" and not name.startswith("work/"))
                seen.setdefault(frozenset((name, len(image[name])) for name in read), (f"{step}-{loss}", image))
        return list(seen.values())

    def close(self):
        for descriptor in self._open.values():
            os.close(descriptor)

    def _pin(self, path, folder=None):
        """Files are known by their inode, and the number of an open one is never given to another."""
        inode = os.stat(path, dir_fd=folder).st_ino
        if inode not in self._open:
            self._open[inode] = os.open(path, os.O_RDONLY, dir_fd=folder)
        return self._open[inode]

    def _synced_files(self, folder, prefix):
        for name, status in self._names.get(folder.st_ino, {}).items():
            if stat.S_ISDIR(status.st_mode):
                yield from self._synced_files(status, f"{prefix}{name}/")
            else:
                yield prefix + name, self._content.get(status.st_ino, b"")


@contextmanager
def watched_disk(root):
    disk = Disk(root)

    def fsync(descriptor):
        disk.cut()
        disk.note_synced(descriptor)

    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            yield disk
        disk.cut()
    finally:
        disk.close()


def restore(image, folder):
    for name, content in image.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder
