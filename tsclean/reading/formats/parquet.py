"""Parquet files, read a batch at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from tsclean.errors import InputError
from tsclean.reading.files import Location, SourceFile, is_transient
from tsclean.reading.formats.raw_table import FileChunk, RawTable, batch_rows, is_text, unique_names


def parquet_table(location: Location, file: SourceFile, stream: IO[bytes]) -> RawTable | None:
    """Read the footer now and the rows when they are asked for. A file without rows is no table."""
    name = location.name(file)
    with _damage_errors(name):
        footer = pq.ParquetFile(stream)
        stored = footer.schema_arrow
        instants = {column.name for column in footer.schema if column.physical_type == "INT96"}
    if (row_count := footer.metadata.num_rows) <= 0:
        return None
    if unique_names(stored.names) != [each or f"column {n}" for n, each in enumerate(stored.names, start=1)]:
        raise InputError(f"{name} has two columns of the same name. Rename one.")
    schema = pa.schema([(each.name, _type_to_read(each, each.name in instants, name)) for each in stored])

    def read(columns: Sequence[str]) -> Iterator[FileChunk]:
        if not columns:  # only the columns of its Hive folders are wanted
            yield FileChunk(name, 1, pa.table({"rows": pa.nulls(row_count)}).select([]))
            return
        wanted = pa.schema([schema.field(column) for column in columns])
        coded = [column for column in columns if is_text(stored.field(column).type)]
        with location.open(file) as again, _damage_errors(name):
            reader = pq.ParquetFile(
                again, read_dictionary=coded, coerce_int96_timestamp_unit="ms", page_checksum_verification=True
            )
            row = 1
            for batch in reader.iter_batches(batch_rows(columns), columns=columns, use_threads=False):
                batch.validate(full=True)
                arrays = [_converted(batch[each.name], each.type) for each in wanted]
                yield FileChunk(name, row, pa.table(arrays, schema=wanted))
                row += len(batch)

    return RawTable(name, schema, [read])


def _type_to_read(column: pa.Field, is_instant: bool, name: str) -> pa.DataType:
    if is_instant:  # Spark's and Hive's time stamps, which are in UTC and do not say so
        return pa.timestamp("ms", "UTC")
    metadata = column.metadata or {}
    extension = getattr(column.type, "extension_name", "").encode() or metadata.get(b"ARROW:extension:name")
    if extension == b"pandas.period":
        frequency = getattr(column.type, "freq", None) or metadata[b"ARROW:extension:metadata"].decode()
        if frequency != "D" and '"D"' not in frequency:
            raise InputError(f"{name}: '{column.name}' holds pandas periods. Save it after .to_timestamp().")
        return pa.date32()
    return pa.dictionary(pa.int32(), pa.string()) if is_text(column.type) else column.type


def _converted(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if array.type == kind:
        return array
    if kind == pa.date32():
        return getattr(array, "storage", array).cast(pa.int32()).cast(kind)
    if is_text(kind) and not pa.types.is_dictionary(array.type):
        return array.cast(pa.string()).dictionary_encode()
    return array.cast(kind)


@contextmanager
def _damage_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if getattr(error, "errno", None) or is_transient(error):
            raise
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"{name} is cut short or damaged, so deliver it again. Parquet says: {cause}.") from None
