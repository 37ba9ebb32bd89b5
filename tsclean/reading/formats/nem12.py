"""AEMO's NEM12 files of interval readings, after its Meter Data File Format Specification.

A 200 record names a meter's channel, each 300 record below it holds a day, and 400 records give parts of that day
their own quality. The libraries for it skip a damaged record or read a blank as zero, so they are not used.
"""

import csv
import io
import re
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats
from tsclean.errors import InputError
from tsclean.formatting import listed, quoted
from tsclean.reading.formats.meter_data import Block, meter_table
from tsclean.reading.formats.raw_table import RawTable
from tsclean.reading.parsing.dates import DAY, HOUR, MINUTE, parse_day
from tsclean.reading.remarks import Remarks

_START = re.compile(
    r'(?i)^[ "]*100[ "]*([,;\t|])[ "]*NEM1[23]|^[ "]*200[ "]*([,;\t|])(?:.*\2){7}.*\s+[ "]*300[ "]*\2[ "]*\d{8}\b',
    re.MULTILINE,
)
_MARKET_ZONE, _MARKET_OFFSET = "Australia/Brisbane", 10 * HOUR
"""Market time is Australian Eastern Standard Time all year, as in Brisbane."""
_ENERGY = {"wh": "Wh", "kwh": "kWh", "mwh": "MWh"}
_QUALITY = re.compile(r"[AEFNSV](\d\d)?", re.IGNORECASE)


class _Channel(NamedTuple):
    series: str
    unit: str | None
    """None for what is no load, such as reactive energy."""
    seconds: int
    is_power: bool


class _RecordError(Exception):
    """What is wrong with a record."""


def is_nem12(text: str) -> bool:
    """By its header, or else by its first records, as some distributors leave the header out."""
    return _START.search(text[:4000]) is not None


def nem12_table(text: str, name: str, remarks: Remarks) -> RawTable | None:
    """Each channel of energy or power is a series, called by its NMI and suffix: `6123456789 E1`."""
    text = text.rstrip("\x1a")
    found = _START.search(text)
    assert found
    records = csv.reader(io.StringIO(text), delimiter=found[1] or found[2], skipinitialspace=True)
    reader, title_rows = _Reader(), len(text[: found.start()].splitlines())
    try:
        for record in records:
            if records.line_num > title_rows:
                reader.take([cell.strip() for cell in record])
    except (_RecordError, csv.Error) as error:
        raise InputError(f"{name}, row {records.line_num}: {error}. Ask for the NEM12 file again.") from None
    remarks.note("NEM12")
    if reader.left_out:
        remarks.note(f"left out what is no load: {listed(sorted(reader.left_out), 4)}")
    if reader.is_open:
        remarks.warn(f"{name} lacks its last record, 900, so it may be cut short.")
    return meter_table(name, reader.blocks, _MARKET_ZONE, "QualityMethod")


class _Reader:
    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.left_out: set[str] = set()
        self.is_open = False
        self._channel: _Channel | None = None
        self._marks: list[str] = []

    def take(self, record: list[str]) -> None:
        kind = record[0] if record else ""
        if kind == "100":
            if record[1:2] and record[1].upper() != "NEM12":
                raise _RecordError(f"this is {quoted(record[1])}, which holds no readings by the day or shorter")
            self.is_open = True
        elif kind == "200":
            self._channel, self._marks = _channel(record), []
        elif kind == "300":
            self._day(record)
        elif kind == "400":
            self._qualities(record)
        elif kind == "900":
            self.is_open, self._channel = False, None
        elif kind != "500" and any(record) and (self.is_open or self._channel or kind[:1].isdigit()):
            raise _RecordError(f"{quoted(kind)} is no kind of record")

    def _day(self, record: list[str]) -> None:
        if (channel := self._channel) is None:
            raise _RecordError("a 300 record has no 200 record above it")
        count = DAY // channel.seconds
        quality, _, _, updated = [*record[2 + count :], "", "", "", ""][:4]
        if not _QUALITY.fullmatch(quality):
            raise _RecordError(f"the 300 record does not have {count} readings followed by a quality flag")
        if not re.fullmatch(r"\d{8}", record[1]) or (day := parse_day(record[1], "year-first")) is None:
            raise _RecordError(f"{quoted(record[1])} is no date such as 20240131")
        self._marks = [quality] * count
        if channel.unit is None:
            self.left_out.add(channel.series)
            return
        values = _numbers(record[2 : 2 + count]) * (channel.seconds / HOUR if channel.is_power else 1)
        start = day[0] - _MARKET_OFFSET + channel.seconds * np.arange(count)
        revision = float(updated.ljust(14, "0")) if re.fullmatch(r"[0-9]{8,14}", updated) else -np.inf
        seconds = np.full(count, channel.seconds)
        self.blocks.append(Block(channel.series, channel.unit, start, seconds, values, self._marks, revision))

    def _qualities(self, record: list[str]) -> None:
        _, first, last, quality = [*record, "", "", ""][:4]
        numbered = re.fullmatch(r"[0-9]{1,4} [0-9]{1,4}", f"{first} {last}")
        if not (numbered and 1 <= int(first) <= int(last) <= len(self._marks) and _QUALITY.fullmatch(quality)):
            raise _RecordError("the 400 record does not give a quality flag to intervals of the day above it")
        self._marks[int(first) - 1 : int(last)] = [quality] * (int(last) - int(first) + 1)


def _channel(record: list[str]) -> _Channel:
    _, nmi, _, _, suffix, _, _, unit, minutes = [*record, *[""] * 8][:9]
    if not (nmi and unit and re.fullmatch(r"[1-9][0-9]?", minutes) and HOUR % (int(minutes) * MINUTE) == 0):
        raise _RecordError("the 200 record lacks an NMI, a unit or an interval length such as 5, 15 or 30")
    as_energy = _ENERGY.get(f"{unit.lower()}h")
    return _Channel(
        f"{nmi} {suffix}".strip(), as_energy or _ENERGY.get(unit.lower()), int(minutes) * MINUTE, bool(as_energy)
    )


def _numbers(cells: list[str]) -> Floats:
    try:
        return np.array([cell or "nan" for cell in cells], np.float64)
    except ValueError:
        wrong = next((cell for cell in cells if not re.fullmatch(r"-?[0-9]*\.?[0-9]*", cell)), "")
        raise _RecordError(f"the reading {quoted(wrong)} is no number") from None
