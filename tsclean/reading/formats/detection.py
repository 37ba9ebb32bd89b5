"""From a source's path to its tables. A file's first bytes tell its format, whatever its name."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import IO, NamedTuple

import pyarrow as pa

from tsclean.errors import InputError
from tsclean.formatting import counted, listed
from tsclean.reading.files import PARQUET_SUFFIXES, Location, SourceFile, locate, without_secrets
from tsclean.reading.formats.csv import NoTableError, text_table
from tsclean.reading.formats.dataframe import Frame, frame_table
from tsclean.reading.formats.excel import workbook_tables
from tsclean.reading.formats.parquet import parquet_table
from tsclean.reading.formats.raw_table import FileChunk, RawTable
from tsclean.reading.limits import MAX_TEXT_BYTES
from tsclean.reading.remarks import Remarks
from tsclean.sources import Source


class OpenedSource(NamedTuple):
    name: str
    tables: list[RawTable]
    files: list[SourceFile]
    remarks: Remarks
    paths_read: Sequence[str] = ()


def open_source(source: Source, frame: Frame | None = None) -> OpenedSource:
    """A source's tables. Files with the same columns make one, so that all share a date order and a decimal mark."""
    remarks = Remarks()
    if frame is not None:
        held = frame_table(frame, source.section)
        return OpenedSource(held.name, [held], [], remarks)
    location = locate(source.path, remarks)
    return open_files(source, location, location.files, remarks)


def open_files(source: Source, location: Location, files: list[SourceFile], remarks: Remarks) -> OpenedSource:
    """The tables in some of a source's files."""
    if len(location.files) > 1:
        remarks.note(counted(len(location.files), "file"))
    alike: dict[tuple[object, ...], RawTable] = {}
    chosen = replace(location, files=files)
    for file in files:
        for found in _tables_in(chosen, file, source, remarks):
            table = _with_path(found if found.is_standard else _with_partition(found, file.partition), file.path)
            columns = tuple((column.name, column.type) for column in table.schema)
            first = alike.setdefault((columns, table.separator, *table.units.items()), table)
            if first is not table:
                first.parts.extend(table.parts)
                first.guessed_encoding |= table.guessed_encoding
    paths = [file.path for file in files]
    return OpenedSource(without_secrets(source.path), list(alike.values()), location.files, remarks, paths)


def _tables_in(location: Location, file: SourceFile, source: Source, remarks: Remarks) -> list[RawTable]:
    name = location.name(file)
    with location.open(file) as stream:
        start = stream.read(4)
        if start == b"PAR1" or (start and PurePosixPath(file.path).suffix.lower() in PARQUET_SUFFIXES):
            remarks.note("Parquet")
            return [table] if (table := parquet_table(location, file, stream)) else []
        _check_size(file.size, name)
        data = start + stream.read()
        if data.startswith(b"\x1f\x8b"):
            data = _unpacked(gzip.GzipFile(fileobj=io.BytesIO(data)), name)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name} is an old .xls workbook, or has a password. Save it as plain .xlsx or as CSV.")
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if "[Content_Types].xml" in archive.namelist():
                return workbook_tables(data, name, source, remarks)
            data = _only_member(archive, name)
    try:
        return [table] if (table := text_table(data, name, source, remarks)) else []
    except NoTableError:
        if not (location.is_folder and file.path.lower().endswith(".xml")):
            raise
        remarks.note("left out XML that is no Green Button data")
        return []


def _only_member(archive: zipfile.ZipFile, name: str) -> bytes:
    members = [member for member in archive.namelist() if not member.endswith("/") and "__MACOSX" not in member]
    if len(members) != 1:
        raise InputError(f"{name} is an archive of {listed(members, 3)}. Unpack it, or save the table as CSV or xlsx.")
    return _unpacked(archive.open(members[0]), name)


def _unpacked(stream: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    unpacked = io.BytesIO()
    while block := stream.read(1 << 20):
        unpacked.write(block)
        _check_size(unpacked.tell(), name)
    return unpacked.getvalue()


def _check_size(size: int, name: str) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_TEXT_BYTES:,} bytes, the limit. Split it, or save it as Parquet."
        )


def _with_path(table: RawTable, path: str) -> RawTable:
    def read(part: Callable[[Sequence[str]], Iterator[FileChunk]], columns: Sequence[str]) -> Iterator[FileChunk]:
        return (chunk._replace(path=path) for chunk in part(columns))

    return replace(table, parts=[partial(read, part) for part in table.parts])


def _with_partition(table: RawTable, partition: Mapping[str, str | None]) -> RawTable:
    """Add the columns of the file's Hive folders, as text, so that `meter=007` stays `007`."""
    added = {key: value for key, value in partition.items() if key not in table.schema.names}
    if not added:
        return table
    kind = pa.dictionary(pa.int32(), pa.string())

    def extended(
        part: Callable[[Sequence[str]], Iterator[FileChunk]],
    ) -> Callable[[Sequence[str]], Iterator[FileChunk]]:
        def read(columns: Sequence[str]) -> Iterator[FileChunk]:
            for chunk in part([column for column in columns if column not in added]):
                rows = chunk.table
                for key in added.keys() & set(columns):
                    codes = pa.repeat(pa.scalar(None if added[key] is None else 0, pa.int32()), len(rows))
                    rows = rows.append_column(key, pa.DictionaryArray.from_arrays(codes, [added[key] or ""]))
                yield chunk._replace(table=rows.select(columns))

        return read

    schema = pa.schema([*table.schema, *((key, kind) for key in added)])
    return replace(table, schema=schema, parts=list(map(extended, table.parts)))
