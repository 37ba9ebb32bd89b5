"""Green Button files: Atom feeds of the NAESB ESPI standard.

A usage point has meter readings, each with a reading type and blocks of interval readings, all tied by links.
"""

import io
import re
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, iterparse

from tsclean.errors import InputError
from tsclean.formatting import listed, quoted
from tsclean.reading.formats.meter_data import Block, meter_table
from tsclean.reading.formats.raw_table import RawTable
from tsclean.reading.limits import MAX_TOTAL_DAYS
from tsclean.reading.parsing.dates import DAY, HOUR
from tsclean.reading.remarks import Remarks

_AMOUNTS = {72: "Wh", 169: "therm", 42: "m3", 119: "ft3", 132: "Btu", 31: "MJ"}
_RATES = {38: "Wh", 125: "m3", 122: "ft3", 133: "Btu"}
"""By their `uom` code, with the unit of an hour's amount."""
_JOULES = 31
_DIRECTIONS = {4: "net", 19: "export", 20: "total"}
_REGISTERS = (1, 3, 9)
"""The `accumulationBehaviour` codes for bulk quantity, cumulative and summation."""
_QUALITIES = {
    0: "valid", 7: "manually edited", 8: "estimated using reference day", 9: "estimated using linear interpolation",
    10: "questionable", 11: "derived", 12: "projected", 13: "mixed", 14: "raw", 15: "normalized for weather",
    16: "other", 17: "validated", 18: "verified", 19: "revenue quality",
}  # fmt: skip
_DOUBTFUL = (10, 7, 8, 9, 12)
_SUMMER_TIME_ZONES = {
    -4: "America/Halifax", -5: "America/New_York", -6: "America/Chicago", -7: "America/Denver",
    -8: "America/Los_Angeles", -9: "America/Anchorage",
}  # fmt: skip
_KINDS = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters")
_LONGEST_LINK = 2000
_LATEST_START = 1 << 37


class _Reading(NamedTuple):
    start: float | None
    seconds: float | None
    value: float | None
    qualities: tuple[float | None, ...]


class _Resource(NamedTuple):
    kind: str
    position: int
    own: frozenset[str]
    """The addresses of the resource and of its collection."""
    related: frozenset[str]
    name: str
    fields: dict[str, str]
    readings: list[_Reading]


def is_green_button(text: str) -> bool:
    start = text[:100_000]
    return start.lstrip().startswith("<") and re.search(r"naesb\.org/espi|<(\w+:)?IntervalBlock", start) is not None


def green_button_table(text: str, name: str, remarks: Remarks) -> RawTable | None:
    """Each usage point is a series, called by its identifier and, unless it is delivered energy, its direction."""
    try:
        feed = _Feed(list(_resources(text.lstrip(), name)), name)
    except DefusedXmlException:
        raise InputError(f"{name} declares a document type or entities, which Green Button files do not.") from None
    except (ParseError, UnicodeError, LookupError) as error:
        raise InputError(f"{name} is cut short or damaged, so download it again. The XML has {error}.") from None
    blocks = feed.blocks()
    remarks.note("Green Button XML")
    if feed.left_out:
        remarks.note(f"left out what is no load: the unit codes {listed(sorted(feed.left_out))}")
    if not any(len(block.values) for block in blocks):
        raise InputError(f"{name} holds no interval readings of energy, power or gas. Download the usage data.")
    return meter_table(name, _without_summaries(blocks), feed.zone(), "quality")


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _number(text: str | None, what: str, name: str) -> float | None:
    if not (text := (text or "").strip()):
        return None
    if not re.fullmatch(r"[+-]?[0-9]{1,18}(\.[0-9]{1,18})?", text):
        raise InputError(f"{name}: the {what} {quoted(text)} is no number. Download the file again.")
    return float(text)


def _resources(text: str, name: str) -> Iterator[_Resource]:
    """Each entry is emptied once it is read, so that the memory follows the readings and not the XML."""
    position = 0
    for _, entry in iterparse(io.StringIO(text), forbid_dtd=True):
        if _tag(entry) != "entry":
            continue
        links = [(each.get("rel"), each.get("href", "").rstrip("/")) for each in entry.iterfind("{*}link")]
        own, related = (frozenset(to for rel, to in links if rel in rels) for rels in (("self", "up"), ("related",)))
        identifier = next((to.rpartition("/")[2] for rel, to in links if rel == "self"), "")
        for content in entry.iterfind("{*}content/*"):
            if (kind := _tag(content)) in _KINDS:
                fields = {_tag(each): each.text or "" for each in (*content, *content.iterfind("{*}interval/*"))}
                readings = [_reading(each, name) for each in content.iterfind("{*}IntervalReading")]
                yield _Resource(kind, position := position + 1, own, related, identifier, fields, readings)
        entry.clear()


def _reading(element: Element, name: str) -> _Reading:
    found = [(_tag(each), each.text) for each in element.iter()]
    fields = dict(found)
    start, seconds, value = (_number(fields.get(field), field, name) for field in ("start", "duration", "value"))
    return _Reading(start, seconds, value, tuple(_number(text, tag, name) for tag, text in found if tag == "quality"))


class _Feed:
    def __init__(self, resources: Sequence[_Resource], name: str) -> None:
        self.left_out: set[int] = set()
        self._name = name
        self._of_kind = {kind: [each for each in resources if each.kind == kind] for kind in _KINDS}
        self._by_own, self._by_related = (defaultdict[tuple[str, str], list[_Resource]](list) for _ in range(2))
        for each in resources:
            for index, addresses in ((self._by_own, each.own), (self._by_related, each.related)):
                for address in addresses:
                    index[each.kind, address].append(each)
        points = self._of_kind["UsagePoint"]
        counts = Counter(point.name for point in points)
        self._point_names = {
            point.position: point.name if point.name and counts[point.name] == 1 else f"usage point {number}"
            for number, point in enumerate(points, start=1)
            if point.name or len(points) > 1
        }

    def zone(self) -> str:
        """A North American zone or a fixed offset. Any other rule gives UTC, and the user is asked for the zone."""
        rules = self._of_kind["LocalTimeParameters"]
        offsets = {(self._field(each, "tzOffset"), bool(self._field(each, "dstOffset"))) for each in rules}
        if len(offsets) != 1:
            return "UTC"
        offset, has_summer_time = offsets.pop()
        if not offset or offset % HOUR or abs(offset) > 12 * HOUR:
            return "UTC"
        return _SUMMER_TIME_ZONES.get(offset // HOUR, "UTC") if has_summer_time else f"Etc/GMT{-offset // HOUR:+}"

    def blocks(self) -> list[Block]:
        """Power, such as a demand channel, counts only for a series without amounts."""
        found: list[tuple[Block, bool]] = []
        for block in self._of_kind["IntervalBlock"]:
            meter = self._linked(block, "MeterReading")
            if (kind := self._linked(meter or block, "ReadingType")) is None:
                raise InputError(f"{self._name}: some readings have no ReadingType, so their unit is unknown.")
            if (code := self._field(kind, "uom") or 0) in _AMOUNTS or code in _RATES:
                point = self._linked(meter or block, "UsagePoint")
                found.append(
                    (
                        self._block(block, kind, self._point_names.get(point.position if point else 0, "load"), code),
                        code in _RATES,
                    )
                )
            else:
                self.left_out.add(code)
        has_amounts = {block.series for block, is_rate in found if not is_rate}
        return [block for block, is_rate in found if not (is_rate and block.series in has_amounts)]

    def _field(self, resource: _Resource, field: str) -> int | None:
        number = _number(resource.fields.get(field), field, self._name)
        return None if number is None else int(number)

    def _linked(self, resource: _Resource, kind: str) -> _Resource | None:
        """The resource of that kind that a link leads to or from, or whose address this one's lies under."""
        candidates = self._of_kind[kind]
        if len(candidates) < 2:
            return next(iter(candidates), None)
        parents = {own[: slash.start()] for own in resource.own for slash in re.finditer("/", own[:_LONGEST_LINK])}
        for index, addresses in (
            (self._by_related, resource.own), (self._by_own, resource.related), (self._by_own, parents),
        ):  # fmt: skip
            if len(unique := [found for to in addresses if len(found := index.get((kind, to), [])) == 1]) == 1:
                return unique[0][0]
        # Without links, a resource belongs to the last one above it, and a type stands next to its meter reading.
        after = bisect(candidates, resource.position, key=lambda each: each.position)
        if kind == "ReadingType" and resource.kind == "MeterReading":
            beside = candidates[max(after - 1, 0) : after + 1]
            return min(reversed(beside), key=lambda each: abs(each.position - resource.position))
        return candidates[after - 1] if after else None

    def _block(self, block: _Resource, kind: _Resource, point: str, code: int) -> Block:
        length, power = self._field(kind, "intervalLength"), self._field(kind, "powerOfTenMultiplier") or 0
        following: float | None = self._field(block, "start")
        times = []
        for reading in block.readings:  # a reading without a period of its own follows the one before
            start, seconds = following if reading.start is None else reading.start, reading.seconds or length
            if start is None or not seconds or not (abs(start) < _LATEST_START and 0 < seconds <= MAX_TOTAL_DAYS * DAY):
                raise InputError(f"{self._name}: a reading of {quoted(point)} has no valid start and duration.")
            times.append((start, seconds))
            following = start + seconds
        if abs(power) > 12:
            raise InputError(f"{self._name}: the powerOfTenMultiplier {power} is not between -12 and 12.")
        starts, lengths = np.array(times, np.int64).reshape(-1, 2).T
        values = np.array([reading.value for reading in block.readings], np.float64)
        power -= 6 * (code == _JOULES)
        values = values * 10.0**power if power >= 0 else values / 10.0**-power
        unit = _AMOUNTS.get(code) or _RATES[code]
        series = " ".join(filter(None, [point, _DIRECTIONS.get(self._field(kind, "flowDirection") or 0)]))
        if code in _RATES:
            values = values * (lengths / HOUR)
        elif self._field(kind, "accumulationBehaviour") in _REGISTERS and (np.diff(values) >= 0).all():
            unit += " register"
        usual = self._field(kind, "defaultQuality")
        marks = [_mark(reading.qualities or (usual,)) for reading in block.readings]
        return Block(series, unit, starts, lengths, values, marks)


def _mark(qualities: Sequence[float | None]) -> str:
    """The most doubtful of a reading's qualities, as its code and the standard's words."""
    code = next((each for each in _DOUBTFUL if each in qualities), qualities[0])
    return "" if code is None else f"{int(code)} {_QUALITIES.get(int(code), '')}".strip()


def _without_summaries(blocks: Sequence[Block]) -> list[Block]:
    """Drop the readings that are twice as long as others within them, such as daily ones beside the hourly."""
    by_series, kept = defaultdict(list), []
    for block in blocks:
        by_series[block.series].append(block)
    for own in by_series.values():
        starts, lengths = np.concatenate([each.start for each in own]), np.concatenate([each.seconds for each in own])
        long = 2 * lengths.min(initial=DAY * MAX_TOTAL_DAYS)
        short = np.sort(starts[lengths < long])
        for series, unit, start, seconds, values, marks, _ in own:
            wanted = (seconds < long) | (np.searchsorted(short, start + seconds) == np.searchsorted(short, start))
            kept.append(Block(series, unit, start[wanted], seconds[wanted], values[wanted], [*compress(marks, wanted)]))
    return kept
