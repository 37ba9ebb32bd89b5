"""The series table: each series' weather station, group of neighbours, time zone and settings of its own."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from tsclean.errors import InputError
from tsclean.formatting import listed, quoted
from tsclean.reading.columns import aliases
from tsclean.reading.columns.profile import Columns
from tsclean.reading.formats.detection import OpenedSource, open_source
from tsclean.reading.formats.raw_table import Batch, RawTable, as_text, column_type_errors
from tsclean.reading.parsing.date_order import date_order
from tsclean.reading.parsing.dates import NO_STAMP, day_text, parse_stamps
from tsclean.reading.parsing.numbers import is_blank
from tsclean.reading.remarks import Remarks
from tsclean.settings import CleaningSettings
from tsclean.sources import DatedSource, SeriesSource

_FIELDS = {aliases.key(name): name for name in CleaningSettings.model_fields} | {
    **dict.fromkeys(aliases.STATION, "station"),
    **dict.fromkeys(["group", "neighbourgroup", "neighborgroup"], "group"),
    **dict.fromkeys(["holidayregion", "holidaysregion"], "holidays"),
    **dict.fromkeys(["timezone", "tz", "tzname"], "timezone"),
    "neighbors": "neighbours",
}


@dataclass(frozen=True)
class SeriesEntry:
    station: str | None = None
    group: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    timezone: str | None = None

    def settings(self, base: CleaningSettings) -> CleaningSettings:
        return base.model_copy(update=self.overrides) if self.overrides else base


def read_series_table(source: SeriesSource) -> dict[str, SeriesEntry]:
    return series_entries(open_source(source), source)


def series_entries(opened: OpenedSource, source: SeriesSource) -> dict[str, SeriesEntry]:
    """The entry of each series. A blank cell keeps the common setting, and other columns are ignored."""
    with column_type_errors(opened.name):
        return _entries(opened, source)


def _entries(opened: OpenedSource, source: SeriesSource) -> dict[str, SeriesEntry]:
    entries: dict[str, SeriesEntry] = {}
    for table in opened.tables:
        roles = _roles(Columns(table, source), source, opened.remarks)
        for batch in table.batches(list(roles.values())):
            cells = {role: _cells(table, batch, role, column, source) for role, column in roles.items()}
            for row, name in enumerate(cells.pop("series_id")):
                given = {role: texts[row] for role, texts in cells.items() if _is_given(role, texts[row])}
                if not name and given:
                    raise InputError(f"{batch.place(row)}: the row names no series.")
                entry = _entry(given, f"{batch.place(row)}, series {quoted(name)}")
                if name and entries.setdefault(name, entry) != entry:
                    raise InputError(f"{batch.place(row)}: {quoted(name)} has another row that differs. Delete one.")
    return entries


def _roles(columns: Columns, source: SeriesSource, remarks: Remarks) -> dict[str, str]:
    usual = [name for name in columns.names if aliases.key(name) == "seriesid"]
    usual = usual or [name for name in columns.names if aliases.key(name) in aliases.SERIES]
    if source.id_column:
        usual = [columns.named(source.id_column)]
    if len(usual) != 1:
        raise columns.undecided(usual or columns.names, "the name of the series", "id_column")
    roles, others = {"series_id": usual[0]}, []
    for name in columns.names:
        if name == usual[0]:
            continue
        if (role := _FIELDS.get(aliases.key(name))) is not None:
            if roles.setdefault(role, name) != name:
                raise InputError(f"{columns.table.name}: {listed([roles[role], name])} both give {role}. Delete one.")
        elif close := get_close_matches(aliases.key(name), _FIELDS, n=1, cutoff=0.85):
            raise InputError(
                f"{columns.table.name}: unknown column {quoted(name)}: did you mean '{_FIELDS[close[0]]}'?"
            )
        else:
            others.append(name)
    if len(roles) == 1:
        known = ", ".join(["station", "group", "timezone", *CleaningSettings.model_fields])
        raise InputError(f"{columns.table.name} sets nothing. A series table has some of the columns {known}.")
    remarks.note(f"{', '.join(list(roles)[1:])} for each {quoted(usual[0])}")
    if others:
        remarks.note(f"not used: {listed(others)}")
    return roles


def _cells(table: RawTable, batch: Batch, role: str, column: str, source: SeriesSource) -> list[str]:
    texts = [unicodedata.normalize("NFC", text) for text in as_text(batch.column(column)).fill_null("").to_pylist()]
    if role != "retired_on":
        return texts
    stamps = parse_stamps(batch.column(column), date_order(table, column, source, Remarks())).seconds
    return [text if stamp == NO_STAMP else day_text(stamp) for text, stamp in zip(texts, stamps, strict=True)]


def _is_given(role: str, text: str) -> bool:
    """Whether a cell has a value. `NA` counts as one for a station or a group, where it may mean Namibia."""
    return not is_blank(text) or (text == "NA" and role in ("station", "group"))


def _entry(given: dict[str, Any], where: str) -> SeriesEntry:
    station, group = given.pop("station", None), given.pop("group", None)
    zone = (
        DatedSource.parse({"path": "-", "timezone": given.pop("timezone")}, where).timezone
        if "timezone" in given
        else None
    )
    for role in given.keys() & {"method", "level_shifts", "events", "second_opinions", "confirm_with"}:
        given[role] = given[role].lower()
    for role in given.keys() & {"order", "second_opinions"}:
        given[role] = re.findall(r"[\w.-]+", given[role])
    if "sensitivity" in given:  # it is never above 2, so a comma is a decimal mark
        given["sensitivity"] = given["sensitivity"].replace(",", ".")
    checked = CleaningSettings.parse(given, where) if given else None
    overrides = {role: getattr(checked, role) for role in sorted(checked.model_fields_set)} if checked else {}
    return SeriesEntry(station, group, overrides, zone)
