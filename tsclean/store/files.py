"""A store's folder, on disk or on S3. A file appears whole or not at all."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, cast
from uuid import uuid4

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq

from tsclean.config import refuse_credentials
from tsclean.errors import InputError, MissingExtraError
from tsclean.store.errors import StoreError

_DICTIONARY_TYPES = (pa.string(), pa.date32(), pa.int32())


class Files:
    """File operations on names relative to the store's folder."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        location = os.fspath(location).removeprefix("file://")
        refuse_credentials(location, "The store")
        self.is_local = "://" not in location
        self.delta_options: dict[str, str] = {}
        if self.is_local:
            self.location = Path(location).expanduser().resolve().as_posix()
            self._system = fsspec.filesystem("file")
        elif location.startswith("s3://"):
            self.location = location.rstrip("/")
            try:
                self._system = fsspec.filesystem("s3", use_listings_cache=False, skip_instance_cache=True)
            except ImportError:
                raise MissingExtraError("A store on S3", "s3") from None
            if os.environ.get("AWS_ENDPOINT_URL", "").startswith("http://"):
                self.delta_options["allow_http"] = "true"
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
        return int(self._system.size(self.path(name)))

    def names_in(self, folder: str) -> list[str]:
        try:
            return sorted(path.rstrip("/").rpartition("/")[2] for path in self._system.ls(self.path(folder), False))
        except FileNotFoundError:
            return []

    def read(self, name: str) -> bytes:
        return bytes(self._system.cat_file(self.path(name)))

    def parquet(self, name: str, metadata: pq.FileMetaData | None = None) -> pq.ParquetFile:
        path = self.path(name)
        source = pa.OSFile(path) if self.is_local else self._system.open(path, cache_type="none")
        try:
            return pq.ParquetFile(source, metadata=metadata, pre_buffer=not self.is_local)
        except pa.ArrowInvalid as error:
            raise StoreError(f"{path} is damaged ({error}). Restore it from a backup.") from None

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
        target = Path(self.path(name))
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name}.{uuid4().hex[:8]}")
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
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
            Path(self.path(target)).parent.mkdir(parents=True, exist_ok=True)
            Path(self.path(name)).replace(self.path(target))
        else:
            self._system.cp_file(self.path(name), self.path(target))
            self._system.rm_file(self.path(name))

    def remove(self, name: str) -> None:
        """Remove a file or a folder, if it is there."""
        with suppress(FileNotFoundError):
            if not self.is_local:
                for path in self._system.find(self.path(name)):
                    self._system.rm_file(path)
            elif Path(self.path(name)).is_dir():
                shutil.rmtree(self.path(name), ignore_errors=True)
            else:
                Path(self.path(name)).unlink()


def parquet_writer(file: BinaryIO, schema: pa.Schema) -> pq.ParquetWriter:
    """A writer with widely supported encodings. Trying a dictionary on readings would double the time."""
    repeating = [field.name for field in schema if field.type in _DICTIONARY_TYPES]
    searched = [name for name in schema.names if name in ("series_id", "date", "series_key", "run")]
    return pq.ParquetWriter(file, schema, use_dictionary=repeating, write_statistics=searched)
