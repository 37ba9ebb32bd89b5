"""The same file operations for a folder on disk and for a prefix on S3."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO, cast

import pyarrow as pa
import pyarrow.parquet as pq

from tsclean.config import refuse_credentials
from tsclean.errors import InputError
from tsclean.remote.s3 import delta_options, s3_filesystem
from tsclean.store.errors import RESTORE, DamagedFileError, StoreError
from tsclean.store.files import disk

_DICTIONARY_TYPES = (pa.string(), pa.date32(), pa.int32())
_PROBE = ".conditional-write"


class Files:
    """File operations on names relative to the store's folder."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        location = os.fspath(location).removeprefix("file://")
        refuse_credentials(location, "The store")
        self.is_local = "://" not in location
        self._commits_are_atomic = False
        if self.is_local:
            self.location = Path(location).expanduser().resolve().as_posix()
        elif location.startswith("s3://"):
            self.location = location.rstrip("/")
            self._system = s3_filesystem("A store on S3")
        else:
            raise InputError(f"{location}: a store is a folder or an s3:// URL.")

    def path(self, name: str) -> str:
        return f"{self.location}/{name}"

    def exists(self, name: str) -> bool:
        if self.is_local:
            return Path(self.path(name)).exists()
        try:
            return bool(self._system.info(self.path(name)))
        except FileNotFoundError:
            return False

    def size(self, name: str) -> int:
        return self._local(name).stat().st_size if self.is_local else int(self._system.size(self.path(name)))

    def names_in(self, folder: str) -> list[str]:
        try:
            if self.is_local:
                return sorted(os.listdir(self.path(folder)))  # noqa: PTH208
            # The S3 console makes a folder as an empty object whose key ends in a slash.
            own = self.path(folder).removeprefix("s3://").rstrip("/")
            paths = {path.rstrip("/") for path in self._system.ls(self.path(folder), False)}
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(path.rpartition("/")[2] for path in paths - {own})

    def sizes_below(self, folder: str) -> dict[str, int]:
        """The size of each file in a folder and its subfolders, by its name in the store."""
        if not self.is_local:
            root = self.path("").removeprefix("s3://")
            found = self._system.find(self.path(folder), detail=True)
            return {path.removeprefix(root): about["size"] for path, about in found.items()}
        sizes = {}
        for parent, _, names in os.walk(self.path(folder)):
            for path in (Path(parent, name) for name in names):
                with suppress(FileNotFoundError):
                    sizes[path.relative_to(self.location).as_posix()] = path.stat().st_size
        return sizes

    def read(self, name: str) -> bytes:
        return self._local(name).read_bytes() if self.is_local else bytes(self._system.cat_file(self.path(name)))

    def parquet(self, name: str, metadata: pq.FileMetaData | None = None) -> pq.ParquetFile:
        path = self.path(name)
        source = pa.OSFile(path) if self.is_local else self._system.open(path, cache_type="none")
        with self.decoding(name):
            return pq.ParquetFile(source, metadata=metadata, pre_buffer=not self.is_local)

    @contextmanager
    def decoding(self, name: str) -> Iterator[None]:
        """Raise `DamagedFileError` if the block fails to decode the Parquet file, but not if it fails to fetch it."""
        try:
            yield
        except (pa.ArrowInvalid, OSError) as error:
            if isinstance(error, OSError) and (type(error) is not OSError or error.errno):
                raise
            cause = str(error).strip()
            raise DamagedFileError(f"{self.path(name)} is damaged ({cause}). {RESTORE}") from None

    @contextmanager
    def create(self, name: str) -> Iterator[BinaryIO]:
        if not self.is_local:
            upload = self._system.open(self.path(name), "wb", block_size=16 << 20)
            try:
                yield cast(BinaryIO, upload)
            except BaseException:
                upload.discard()
                upload.closed = True
                raise
            upload.close()
            return
        target = self._local(name)
        disk.make_folder(target.parent)
        partial = disk.hidden_beside(target)
        try:
            with partial.open("wb") as file:
                yield file
            disk.sync(partial)
            disk.replace(partial, target)
        finally:
            partial.unlink(missing_ok=True)

    def write(self, name: str, content: bytes | memoryview) -> None:
        with self.create(name) as file:
            file.write(content)

    @contextmanager
    def parquet_writer(
        self, name: str, schema: pa.Schema, metadata: Mapping[str, str] | None = None
    ) -> Iterator[pq.ParquetWriter]:
        with self.create(name) as file, parquet_writer(file, schema.with_metadata(metadata or {})) as writer:
            yield writer

    def move(self, name: str, target: str) -> None:
        """Replace `target` with the file `name`."""
        if self.is_local:
            disk.replace(self._local(name), self._local(target))
        else:
            self._system.cp_file(self.path(name), self.path(target))
            self._system.rm_file(self.path(name))

    def copy(self, name: str, target: str, scratch: str) -> None:
        """Replace `target` with a copy of a file that never changes: on a disk, a hard link made in `scratch`."""
        if self.is_local:
            disk.link(self._local(name), self._local(target), self._local(scratch))
        else:
            self._system.cp_file(self.path(name), self.path(target))

    def gather(self, names: Mapping[str, str], folder: str, scratch: str) -> None:
        """Replace a local folder with one that has a copy of each file in `names`, under its key."""
        sources = {key: self._local(name) for key, name in names.items()}
        disk.link_folder(sources, self._local(folder), self._local(scratch))

    def remove(self, name: str) -> None:
        """Remove a file or a folder, if it is there."""
        if self.is_local:
            disk.remove(self._local(name))
            return
        with suppress(FileNotFoundError):
            for path in self._system.find(self.path(name)):
                self._system.rm_file(path)

    def sync(self, *names: str) -> None:
        """Make files and folders that another library wrote survive a power cut. On S3 they already do."""
        for name in names if self.is_local else ():
            with suppress(FileNotFoundError):
                disk.sync(self._local(name))

    def delta_options(self) -> AbstractContextManager[dict[str, str]]:
        """Delta Lake's `storage_options`, which hold inside the block."""
        return nullcontext({}) if self.is_local else delta_options(self._system)

    def require_atomic_commits(self) -> None:
        """Refuse storage on which two writers could both create the same commit."""
        if self._commits_are_atomic:
            return
        if self.is_local:
            disk.make_folder(self._local(""))
            if not disk.has_hard_links(self._local("")):
                raise StoreError(
                    f"{self.location} is on a file system without hard links, such as an SMB share, FAT or a mounted "
                    "bucket. Commits need them: put the store on a local disk, on NFS or on S3."
                )
        elif self._create_probe() and self._create_probe():
            raise StoreError(
                f"{self.location}: the service ignores If-None-Match, so two runs could overwrite each other's "
                "commits. Upgrade it to a version with conditional writes, or put the store elsewhere."
            )
        self._commits_are_atomic = True

    def _create_probe(self) -> bool:
        try:
            self._system.pipe_file(self.path(_PROBE), b"tsclean", mode="create")
        except FileExistsError:
            return False
        return True

    def _local(self, name: str) -> Path:
        return Path(self.path(name))


def parquet_writer(file: BinaryIO, schema: pa.Schema) -> pq.ParquetWriter:
    """A writer with widely supported encodings. Trying a dictionary on readings would double the time."""
    repeating = [field.name for field in schema if field.type in _DICTIONARY_TYPES]
    searched = [name for name in schema.names if name in ("series_id", "date", "series_key", "run")]
    return pq.ParquetWriter(file, schema, use_dictionary=repeating, write_statistics=searched)
