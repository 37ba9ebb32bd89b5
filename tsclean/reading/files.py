"""The files of a source, on disk or in an object store."""

import errno
import io
import os
import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple
from urllib.parse import unquote

from tsclean.errors import InputError, MissingExtraError, TscleanError
from tsclean.formatting import listed
from tsclean.reading.remarks import Remarks
from tsclean.remote.s3 import known_secrets, s3_options

PARQUET_SUFFIXES = {".parquet", ".parq", ".pq"}
_TABLE_SUFFIXES = PARQUET_SUFFIXES | {".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".gz", ".zip", ""}
_TABLE_SUFFIXES |= {".xml", ".nem12"}
_PROSE = re.compile(r"(readme|licen[cs]e|notes?)(\.txt)?", re.IGNORECASE)
_SMALL_FILE_BYTES = 4 << 20
_FILES_AHEAD = 16
_TRANSIENT_ERRNOS = (errno.EBUSY, errno.EAGAIN, errno.ESTALE, errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ENETUNREACH)
_TRANSIENT_CLASS = re.compile(r"Timeout|Connection\w*Error|HTTPClientError|IncompleteRead|ClientPayloadError")
"""By name, since botocore and aiohttp are optional and have their own classes for these."""
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class MissingSourceError(InputError):
    """Nothing is at the source's path."""


class SourceUnavailableError(TscleanError):
    """The source's service or network failed, so that a later attempt may succeed."""


class SourceFile(NamedTuple):
    """A file, by its path below the source. The fingerprint changes when the file is written again."""

    path: str
    size: int
    fingerprint: str

    @property
    def partition(self) -> dict[str, str | None]:
        """The columns that Hive folders such as `date=2024-01-31` give every row of the file."""
        pairs = (folder.split("=", 1) for folder in self.path.split("/")[:-1] if "=" in folder)
        return {unquote(key): None if value == _NULL_PARTITION else unquote(value) for key, value in pairs}


@dataclass
class Location:
    """The folder that holds a source's files."""

    files: list[SourceFile]
    root: str
    shown_root: str
    filesystem: Any = None
    is_folder: bool = False
    _fetched: dict[SourceFile, Future[bytes]] = field(default_factory=dict)

    def name(self, file: SourceFile) -> str:
        """The file as messages name it."""
        return file.path if self.shown_root == "." else f"{self.shown_root.rstrip('/')}/{file.path}"

    @contextmanager
    def open(self, file: SourceFile) -> Iterator[IO[bytes]]:
        with _read_errors(self.name(file)), self._stream(file) as stream:
            yield stream

    def _stream(self, file: SourceFile) -> IO[bytes]:
        """Open a file. Small remote files are prefetched in parallel, because each request has a high latency."""
        if self.filesystem is None:
            return Path(self.root, file.path).open("rb")
        if file.size > _SMALL_FILE_BYTES:
            stream: IO[bytes] = self.filesystem.open(f"{self.root}/{file.path}", "rb")
            return stream
        if file not in self._fetched:
            following = self.files[bisect_left(self.files, file) :][:_FILES_AHEAD]
            ahead = [each for each in following if each.size <= _SMALL_FILE_BYTES]
            with ThreadPoolExecutor(_FILES_AHEAD) as pool:
                self._fetched = {
                    each: pool.submit(self.filesystem.cat_file, f"{self.root}/{each.path}") for each in ahead
                }
        return io.BytesIO(self._fetched[file].result())


def without_secrets(text: str) -> str:
    """Drop the user, password and query of each URL in the text."""
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*", r"\1", re.sub(r"://\S*@", "://", text))


def locate(path: str, remarks: Remarks) -> Location:
    """List a source's files, in a fixed order, without opening any."""
    shown = without_secrets(path)
    with _read_errors(shown):
        location, is_folder = _remote(path) if "://" in path else _local(path)
    if not is_folder:
        return location
    if any(file.path.startswith(("_delta_log/", ".hoodie/")) for file in location.files):
        raise InputError(
            f"{shown} is a Delta or Hudi table, whose files hold superseded rows too. Export it to plain Parquet. "
            "From a tsclean store, read feed/cleaned.parquet."
        )
    visible = sorted(file for file in location.files if file.size and not _is_hidden(file.path))
    if others := [file.path for file in visible if not _holds_a_table(file.path)]:
        remarks.note(f"left out what is no table: {listed(others, 3)}")
    return replace(location, files=[file for file in visible if _holds_a_table(file.path)], is_folder=True)


def _local(path: str) -> tuple[Location, bool]:
    def described(file: Path, below: Path) -> SourceFile:
        status = file.stat()
        return SourceFile(file.relative_to(below).as_posix(), status.st_size, f"{status.st_size}-{status.st_mtime_ns}")

    def fail(error: OSError) -> None:
        raise error

    start = Path(path).expanduser()
    if not start.exists():
        raise MissingSourceError(f"{path} does not exist.")
    if not start.is_dir():
        return Location([described(start, start.parent)], str(start.parent), str(start.parent)), False
    files: list[SourceFile] = []
    seen = {start.resolve()}
    for folder, below, names in os.walk(start, onerror=fail, followlinks=True):
        targets = {Path(folder, name).resolve(): name for name in sorted(below, reverse=True)}
        below[:] = sorted(
            name for target, name in targets.items()
            if target not in seen and (name in ("_delta_log", ".hoodie") or not _is_hidden(name))
        )  # fmt: skip
        seen |= targets.keys()
        files += [described(Path(folder, name), start) for name in names if not _is_hidden(name)]
    return Location(files, str(start), str(start)), True


def _remote(url: str) -> tuple[Location, bool]:
    import fsspec

    def described(path: str, about: Mapping[str, Any]) -> SourceFile:
        version = about.get("ETag") or about.get("etag") or about.get("mtime") or about.get("LastModified")
        return SourceFile(path, about["size"] or 0, f"{about['size']}-{version}".replace('"', ""))

    shown = without_secrets(url).rstrip("/")
    if url.startswith("s3") and re.match(r"\w+://[^/]*:.*@", url):
        raise InputError(f"{shown}: take the keys out of the URL, and set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.")
    try:
        # A cached file system would return an earlier night's listing.
        options = s3_options() if url.startswith("s3") else {"skip_instance_cache": True}
        filesystem, root = fsspec.url_to_fs(url, **options)
    except ImportError:
        if url.startswith("s3"):
            raise MissingExtraError("Reading from S3", "s3") from None
        raise
    root = root.rstrip("/")
    found = filesystem.find(root, detail=True)
    if set(found) == {root}:
        parent, _, name = root.rpartition("/")
        return Location([described(name, found[root])], parent, shown.rpartition("/")[0], filesystem), False
    if not found and not filesystem.exists(root):
        raise MissingSourceError(f"{shown} does not exist.")
    files = [described(path.removeprefix(f"{root}/"), about) for path, about in found.items() if path != root]
    return Location(files, root, shown, filesystem), True


def _is_hidden(path: str) -> bool:
    """Markers such as _SUCCESS, checksums, work in progress and Excel's lock files."""
    return any(part.startswith((".", "~$")) or (part[:1] == "_" and "=" not in part) for part in path.split("/"))


def _holds_a_table(path: str) -> bool:
    file = PurePosixPath(path)
    return file.suffix.lower() in _TABLE_SUFFIXES and not _PROSE.fullmatch(file.name)


@contextmanager
def _read_errors(name: str) -> Iterator[None]:
    """Turn any error of a file system or decoder into one that names the file and holds no signed URL."""
    try:
        yield
    except (TscleanError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0] or type(error).__name__
        cause = reduce(lambda text, key: text.replace(key, "***") if len(key) > 3 else text, known_secrets(), cause)
        message = f"Cannot read {name}: {without_secrets(cause)}"
        if is_transient(error):
            raise SourceUnavailableError(f"{message.rstrip('.')}. Try again when its service answers.") from None
        raise InputError(message) from None


def is_transient(error: BaseException) -> bool:
    """Whether the error, or one that caused it, is a timeout, a lost connection, or a server's 5xx or 429."""
    causes: list[BaseException] = []
    cause: BaseException | None = error
    while cause and cause not in causes:
        causes.append(cause)
        cause = cause.__cause__ or cause.__context__
    for each in causes:
        response = getattr(each, "response", None)  # botocore's. aiohttp's errors have a status.
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode") if isinstance(response, dict) else None
        status = status or getattr(each, "status", None)
        if isinstance(status, int) and (status >= 500 or status in (408, 429)):
            return True
        if getattr(each, "errno", None) in _TRANSIENT_ERRNOS:
            return True
        if any(_TRANSIENT_CLASS.search(kind.__name__) for kind in type(each).__mro__):
            return True
    return False
