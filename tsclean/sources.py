"""Where the readings are and how to read them: the `[load]`, `[temperature]`, `[series]` and `[regressors]` sections.

Only `path` is needed for an ordinary file. The other settings resolve what is ambiguous in a file.
"""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from tsclean.errors import InputError
from tsclean.formatting import suggestion
from tsclean.settings import CleaningSettings, Section

Names = Annotated[tuple[str, ...], BeforeValidator(lambda given: (given,) if isinstance(given, str) else given)]

_TEMPERATURE_FLAGS = {
    "temperature_column": "--temperature-column",
    "temperature_unit": "--temperature-unit",
    "id_column": "--station-column",
}
_NAMING_KEYWORDS = ContextVar("naming_keywords", default=False)


class Source(Section):
    """A table in a file, or in the files under a folder."""

    section: ClassVar[str] = ""

    path: str = Field(min_length=1, description="A file, a folder, a Hive-partitioned data set, or a URL.")
    sheet: str | None = Field(default=None, description="The sheet of a workbook.")
    encoding: str | None = Field(default=None, description="The encoding of a text file, such as cp1251.")
    decimal: Literal["point", "comma"] | None = Field(default=None, description="The decimal mark of numbers in text.")
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        default=None, description="How to read a date such as 01/02/03."
    )

    @field_validator("path", mode="before")
    @classmethod
    def _path_as_text(cls, path: Any) -> Any:
        return os.fspath(path) if isinstance(path, os.PathLike) else path

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            b"a".decode(encoding or "utf-8", "ignore")
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding '{encoding}': use a name such as utf-8, cp1252 or cp1251") from None
        return encoding

    def relative_to(self, folder: Path) -> Self:
        """The same source, with a relative local path taken from `folder`."""
        if "://" in self.path:
            return self
        return self.model_copy(update={"path": str(folder / Path(self.path).expanduser())})

    def option(self, key: str, value: str) -> str:
        """How a user gives this setting, for the end of a message. `value` may hold several, as `start|end` does."""
        if self.section and _NAMING_KEYWORDS.get():
            choices = (repr(choice.strip("'")) for choice in value.split("|"))
            return f"{_KEYWORD_OF[self.section, key]}={' or '.join(choices)}"
        if not self.section:
            return f"--{key.replace('_', '-')} {value}"
        flag = f"--{key.replace('_', '-')} " if self.section == "load" else f"--set {self.section}.{key}="
        if self.section == "temperature" and key in _TEMPERATURE_FLAGS:
            flag = f"{_TEMPERATURE_FLAGS[key]} "
        return f"{flag}{value} (or {key} in [{self.section}])"


class DatedSource(Source):
    """Readings with a date each, and perhaps a time of day."""

    date_column: str | None = Field(default=None, description="The column of dates or time stamps.")
    time_column: str | None = Field(default=None, description="The column of times, hours or settlement periods.")
    id_column: str | None = Field(default=None, description="The column that names the series or station.")
    revision_column: str | None = Field(
        default=None, description="Of two readings for one time, the one with the higher or later revision counts."
    )
    timezone: str | None = Field(default=None, description="The zone of the local days, such as Europe/Berlin.")
    stamps: Literal["start", "end"] | None = Field(
        default=None, description="Whether a time stamp starts or ends its interval."
    )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        if zone is None:
            return None
        from zoneinfo import ZoneInfo, available_timezones

        try:
            return ZoneInfo(zone).key
        except (KeyError, ValueError, OSError):
            for known in available_timezones():
                if known.casefold() == zone.casefold():
                    return known
        raise ValueError(f"unknown time zone '{zone}': use a name such as Europe/Berlin, America/Chicago or UTC")


class LoadSource(DatedSource):
    """The load to clean."""

    section = "load"

    load_column: Names = Field(
        default=(), description="The column of load. Several names, or a pattern with *, give a series each."
    )
    readings: Literal["power", "energy", "register"] | None = Field(
        default=None, description="Whether a reading is a rate (MW), an amount (MWh) or a cumulative register's."
    )
    mark_column: str | None = Field(
        default=None, description="The column that marks estimated or bad readings, or 'none' to ignore such marks."
    )
    interval_minutes: int | None = Field(
        default=None, ge=1, le=720, description="The length of a reading shorter than a day."
    )

    _claimed: tuple[str, ...] = PrivateAttr(default=())

    @property
    def claimed(self) -> tuple[str, ...]:
        """The columns of this table that another source reads, and that are therefore not load."""
        return self._claimed


class TemperatureSource(DatedSource):
    """Temperature for each series, for each weather station, or one for all."""

    section = "temperature"

    temperature_column: Names = Field(
        default=(), description="The column of temperature. Several names, or a pattern with *, give a station each."
    )
    temperature_unit: Literal["C", "F", "K"] | None = Field(default=None, description="Celsius, Fahrenheit or kelvin.")

    @field_validator("temperature_unit", mode="before")
    @classmethod
    def _unit_by_any_name(cls, unit: Any) -> Any:
        spelled = str(unit).upper().lstrip("°")
        return spelled[0] if spelled in ("C", "F", "K", "CELSIUS", "FAHRENHEIT", "KELVIN") else unit


class RegressorSource(DatedSource):
    """Other daily quantities that explain load, for each series or for all."""

    section = "regressors"

    columns: Names = Field(default=(), description="The regressors. By default, every column of numbers.")


class SeriesSource(Source):
    """A row per series: its weather station, its group of neighbours, and cleaning settings of its own."""

    section = "series"

    id_column: str | None = Field(default=None, description="The column that names the series.")


class Sources(Section):
    """Everything that a cleaning reads."""

    load: LoadSource
    temperature: TemperatureSource | None = None
    series: SeriesSource | None = None
    regressors: RegressorSource | None = None

    @model_validator(mode="before")
    @classmethod
    def _inherit_from_load(cls, given: Any) -> Any:
        """All sources share the load's local days, and a source in the load's own file is read as the load is."""
        if not isinstance(given, Mapping) or not isinstance(load := given.get("load"), Mapping):
            return given
        completed = dict(given)
        for name in ("temperature", "regressors"):
            if isinstance(own := given.get(name), Mapping):
                same_table = all(own.get(key, load.get(key)) == load.get(key) for key in ("path", "sheet"))
                shared = DatedSource.model_fields if same_table else ("timezone",)
                completed[name] = {key: load[key] for key in shared if key in load} | dict(own)
        return completed

    @model_validator(mode="after")
    def _claim_columns(self) -> Self:
        def beside_load(source: Source) -> bool:
            return (source.path, source.sheet) == (self.load.path, self.load.sheet)

        weather = self.temperature.temperature_column if self.temperature and beside_load(self.temperature) else ()
        others = self.regressors.columns if self.regressors and beside_load(self.regressors) else ()
        self.load._claimed = (*weather, *others)
        return self

    def relative_to(self, folder: Path) -> Self:
        """The same sources, with relative local paths taken from `folder`."""
        present = {name: getattr(self, name) for name in Sources.model_fields}
        return self.model_copy(update={name: each.relative_to(folder) for name, each in present.items() if each})


_BESIDE_LOAD = (TemperatureSource, SeriesSource, RegressorSource)
_KEYWORDS = {
    **{key: ("cleaning", key) for key in CleaningSettings.model_fields},
    **{key: ("load", key) for key in LoadSource.model_fields if key != "path"},
    **{
        f"{each.section}_{key}": (each.section, key)
        for each in _BESIDE_LOAD
        for key in each.model_fields
        if key != "path" and not key.startswith("temperature")
    },
    **{each.section: (each.section, "path") for each in (LoadSource, *_BESIDE_LOAD)},
    **{key: ("temperature", key) for key in ("temperature_column", "temperature_unit")},
    "station_column": ("temperature", "id_column"),
}
_KEYWORD_OF = {place: keyword for keyword, place in _KEYWORDS.items()}


@contextmanager
def naming_keywords() -> Iterator[None]:
    """Within this block and thread, messages name the keywords of `tsclean.clean`, and not the command's flags."""
    token = _NAMING_KEYWORDS.set(True)
    try:
        yield
    finally:
        _NAMING_KEYWORDS.reset(token)


def from_keywords(keywords: Mapping[str, Any], where: str = "options") -> tuple[Sources, CleaningSettings]:
    """Sort the keywords of `tsclean.clean`, which are also the command's flags, into sections. None means not given."""
    sections: dict[str, dict[str, Any]] = {}
    for keyword, value in keywords.items():
        if keyword not in _KEYWORDS:
            raise InputError(f"unknown option '{keyword}': {suggestion(keyword, _KEYWORDS)}")
        if value is not None:
            section, key = _KEYWORDS[keyword]
            sections.setdefault(section, {})[key] = value
    settings = CleaningSettings.parse(sections.pop("cleaning", {}), where)
    try:
        return Sources.parse(sections, where), settings
    except InputError as error:
        if not _NAMING_KEYWORDS.get():
            raise
        named = re.sub(r"(?<=[:;] )(\w+)\.(\w+)", lambda key: _KEYWORD_OF.get((key[1], key[2]), key[0]), str(error))
        raise InputError(named) from None
