"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tsclean.errors import InputError
from tsclean.formatting import counted, quoted
from tsclean.reading.formats.green_button import green_button_table, is_green_button
from tsclean.reading.formats.header import TOP_ROWS, Header, body_table, find_header, kind_of
from tsclean.reading.formats.nem12 import is_nem12, nem12_table
from tsclean.reading.formats.raw_table import RawTable
from tsclean.reading.remarks import Remarks
from tsclean.sources import Source

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
"""In the order that breaks a tie, since a file with semicolons often has a decimal comma in every row."""
_NO_SEPARATOR = "\x1f"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_FALLBACK_ENCODING = "cp1252"
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")
_LINE = re.compile(r"[^\n]*\n")


class NoTableError(InputError):
    """A text that is no table."""


def text_table(data: bytes, name: str, source: Source, remarks: Remarks) -> RawTable | None:
    text, encoding = _decoded(data, name, source)
    text = _INVISIBLE.sub("", text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if is_green_button(text):
        return green_button_table(text, name, remarks)
    if is_nem12(text):
        return nem12_table(text, name, remarks)
    text = text.rstrip("\x1a\n") + "\n"
    if not text.strip():
        return None
    if text.lstrip().startswith(("{", "[{", "<?xml", "<!", "<html")):
        raise NoTableError(
            f"{name} holds JSON, XML or a web page, and no Green Button data. Save the table as CSV, xlsx or Parquet."
        )
    text, separator = _separated(text)
    top = [[cell.strip() for cell in row] for row in islice(_rows(text, separator, name), TOP_ROWS)]
    header = _within_labels(find_header(top, name), top)
    columns = _regular_columns(text, separator, header) or _ragged_columns(text, separator, header, name)
    remarks.note(f"{encoding} text" + (f" with {_SEPARATORS[separator]}" if separator in _SEPARATORS else ""))
    guessed = encoding == _FALLBACK_ENCODING and not source.encoding
    return body_table(
        name, header, list(map(_trimmed, columns)), remarks, separator=separator, guessed_encoding=guessed
    )


def _decoded(data: bytes, name: str, source: Source) -> tuple[str, str]:
    stated = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), source.encoding)
    start = data[:1000]
    if not stated and start.count(0) > len(start) / 4:
        stated = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    encoding = stated or ("utf-8" if _is_mostly_utf8(data) else _FALLBACK_ENCODING)
    try:
        # A guessed encoding accepts any byte: it matters only in series' names, which are checked later.
        text = data.decode(encoding, "strict" if stated or encoding == "utf-8" else "replace")
        text.encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, row {line}: a byte is not {encoding}. The file is damaged, or it needs "
            f"{source.option('encoding', 'NAME')}."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, row {line}: a zero byte. The file is damaged, or it is not CSV, xlsx or Parquet.")
    return text, encoding


def _is_mostly_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= 2 * broken or "\ufffd".encode() in data


def _separated(text: str) -> tuple[str, str]:
    """The text without its comment lines and Excel's `sep=` line, and its separator."""
    stated = re.match(r'"?sep=([!#-~\t])"?[,;\t]*(?=\n)', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    lines = [found[0].rstrip("\n") for found in islice(_LINE.finditer(text), TOP_ROWS)]
    lines = [re.sub(r'"[^"]*"', "_", line) for line in lines if line.strip() and not line.startswith("# ")] or [""]
    separator = stated[1] if stated else max(_SEPARATORS, key=lambda mark: sum(mark in line for line in lines))
    lower = lines[len(lines) // 2 :]
    one_column = separator not in lines[0] and all(re.fullmatch(r"-?[\d.]+(,\d+)?", line) for line in lines[1:])
    if not stated and (one_column or 2 * sum(separator in line for line in lower) < len(lower)):
        if not _is_spaced(lines):
            return _without_comments(text, _NO_SEPARATOR, 0), _NO_SEPARATOR
        return re.sub(r"(?<=\S) +(?=\S)(?!\d\d?:\d\d)", "\t", _without_comments(text, "\t", 0)), "\t"
    usual = Counter(line.count(separator) for line in lower).most_common(1)[0][0]
    return _without_comments(text, separator, usual), separator


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces separate the columns, as in statistical data sets."""
    last = lines[-1].split()
    return len(last) > 1 and kind_of(last[-1]) == "number" and len(lines[0].split()) > 1 and (
        len(lines[0].split()) == len(last) or not re.fullmatch(r"\d{1,3}( \d{3})+([.,]\d+)?", lines[-1].strip())
    )  # fmt: skip


def _without_comments(text: str, separator: str, usual: int) -> str:
    """Blank the lines that start with #, except those with a full row of cells: a meter may be called #7."""

    def kept(line: re.Match[str]) -> str:
        is_row = line[0].count(separator) >= usual > 0 or re.fullmatch(r"#[A-Z/0]+[!?]?", line[0])
        return line[0] if is_row else ""

    return re.sub(r"(?m)^#.*", kept, text) if text.startswith("#") or "\n#" in text else text


def _rows(text: str, separator: str, name: str) -> Iterator[list[str]]:
    reader = csv.reader((line[0] for line in _LINE.finditer(text)), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _has_unclosed_quote(row, separator):
                raise InputError(f"{name}, row {line}: a quotation mark is never closed, and swallows the next rows.")
            line = reader.line_num + 1
            yield row
    except csv.Error as error:
        raise InputError(
            f"{name}, row {line}: a quotation mark is never closed, or this is no table ({error})."
        ) from None


def _has_unclosed_quote(row: list[str], separator: str) -> bool:
    """Whether a multi-line cell holds dates between separators, which points to an unclosed quotation mark."""
    lines = [line.split(separator) for cell in row for line in cell.split("\n")[1:]]
    return any(len(cells) > 1 and any(kind_of(cell.strip(' "')) == "date" for cell in cells) for cells in lines)


def _within_labels(header: Header, top: list[list[str]]) -> Header:
    """Cut the header at its last label, so that an unquoted `1,234.5` makes its row too long and is not read as 1."""
    if not any(header.names):
        width = Counter(len(row) for row in top if row).most_common(1)[0][0] if any(top) else 0
    else:
        width = max(position for position, label in enumerate(header.names, start=1) if label)
    return header._replace(names=header.names[:width], kinds=header.kinds[:width])


def _regular_columns(text: str, separator: str, header: Header) -> list[pa.Array] | None:
    """Read with Arrow, ten times faster than Python. None unless every row is one line with the header's width."""
    above = "".join(line[0] for line in islice(_LINE.finditer(text), header.first_row))
    body = text[len(above) :].encode()
    if any(line.count('"') % 2 for line in above.split("\n")) or f'{separator} "'.encode() in body:
        return None
    names = [str(column) for column in range(len(header.names))]
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        return None
    whole = names and len(table) == body.count(b"\n")
    return [column.combine_chunks() for column in table.columns] if whole else None


def _ragged_columns(text: str, separator: str, header: Header, name: str) -> list[pa.Array]:
    """Read with Python. Short rows are padded. A long row is an error, unless it has no date or number."""
    width = len(header.names)
    chunks: list[list[pa.Array]] = [[pa.array([], pa.string())] for _ in range(width)]
    rows = enumerate(islice(_rows(text, separator, name), header.first_row, None), start=header.first_row + 1)
    while block := list(islice(rows, 50_000)):
        for number, row in block:
            if len(row) > width and any(map(str.strip, row[width:])):
                _refuse_long_row(name, number, row, width, separator)
                row.clear()
            row.extend([""] * (width - len(row)))
        for column, chunk in enumerate(chunks):
            chunk.append(pa.array([row[column] for _, row in block], pa.string()))
    return [pa.concat_arrays(chunk) for chunk in chunks]


def _refuse_long_row(name: str, number: int, row: list[str], width: int, separator: str) -> None:
    if any(kind_of(cell.strip()) in ("date", "number") for cell in row):
        raise InputError(
            f"{name}, row {number}: {quoted(separator.join(row))} has {counted(len(row), 'cell')}, and the header has "
            f"{width}. Put quotation marks around a value that has a {separator!r} in it."
        )


def _trimmed(column: pa.Array) -> pa.Array:
    """Blank becomes null, and `="007"`, which keeps Excel from dropping the zeros, becomes `007`."""
    cells = pc.utf8_trim_whitespace(column)
    if pc.any(pc.starts_with(cells, '="')).as_py():
        cells = pc.replace_substring_regex(cells, r'^="(.*)"$', r"\1")
    return pc.if_else(pc.equal(cells, ""), None, cells)
