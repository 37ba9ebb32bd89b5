"""How a series is cleaned: the `[cleaning]` section of a config, and the options of `clean`."""

import json
import re
from collections.abc import Mapping
from datetime import date
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationError, field_validator, model_validator

from tsclean.errors import InputError
from tsclean.formatting import quoted, suggestion
from tsclean.vocabulary import Method


class Section(BaseModel):
    """A frozen group of settings that refuses a key it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _suggest_known_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, Mapping) else ():
            if key not in known:
                raise ValueError(f"unknown setting '{key}': {suggestion(str(key), known)}")
        return given

    @classmethod
    def parse(cls, given: Mapping[str, Any], where: str = "settings") -> Self:
        """Check a user's settings, and raise `InputError` naming `where` and each one that is wrong."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError(f"{where}: {'; '.join(map(_describe, error.errors()))}") from None


def _describe(problem: Mapping[str, Any]) -> str:
    key = ".".join(map(str, problem["loc"]))
    message = str(problem["msg"]).removeprefix("Value error, ")
    if problem["type"] not in ("value_error", "missing"):
        message += f", not {problem['input']!r}"
    return f"{key}: {message}" if key else message


class DeclaredChange(Section):
    """From `since` on, the source gives its readings in another unit or scale. A later change replaces this one."""

    since: date
    factor: float | None = Field(
        default=None, allow_inf_nan=False, description="Multiplies the load. With 1, the feed follows the source."
    )
    temperature_unit: Literal["C", "F", "K"] | None = Field(default=None, description="The unit of the temperature.")
    series: tuple[str, ...] = Field(default=(), description="The series that changed. By default, all.")

    @model_validator(mode="after")
    def _declares_something(self) -> Self:
        if self.factor == 0 or (self.factor is None and self.temperature_unit is None):
            raise ValueError("a change needs a factor other than 0, or a temperature_unit")
        return self


_CHANGE = re.compile(
    r"(?P<since>[\d-]+):?(?:\s+(?P<operator>[x×*/])\s*(?P<number>[-+.\de]+))?(?:\s+°?(?P<unit>[CFK]))?"
    r"(?:\s+for\s+(?P<series>.+))?",
    re.IGNORECASE,
)


def _parse_change(text: str) -> dict[str, Any]:
    """The fields of a change that is written like `2024-03-01 /1000 for north, south` or `2024-05-01 F`."""
    try:
        if not (match := _CHANGE.fullmatch(text.strip())):
            raise ValueError
        factor = match["number"] and float(match["number"]) ** (-1 if match["operator"] == "/" else 1)
    except (ValueError, ArithmeticError):
        examples = "'2024-03-01 x40', '2024-03-01 /1000 for north, south' or '2024-03-01 F'"
        raise ValueError(f"{quoted(text.strip())} is no change: write it like {examples}") from None
    series = [name.strip() for name in match["series"].split(",")] if match["series"] else []
    unit = match["unit"] and match["unit"].upper()
    return {"since": match["since"], "factor": factor, "temperature_unit": unit, "series": series}


class CleaningSettings(Section):
    """Every choice that affects the cleaned values of a series."""

    method: Method = Field(default=Method.AUTO, description="The procedure that finds faults.")
    holidays: str | None = Field(
        default=None, description="Holiday region, such as US or GB-ENG, or dates: US; 2024-12-24."
    )
    sensitivity: float = Field(
        default=1.0, ge=0.25, le=2.0, description="Moves the false-alarm rate of the tests: above 1, more days change."
    )
    max_gap_days: int = Field(default=60, ge=0, description="A longer run of days without a reading stays missing.")
    level_shifts: Literal["keep", "restate"] = Field(
        default="keep", description="Keep history as it was read, or restate it to the latest level."
    )
    events: Literal["keep", "replace"] = Field(
        default="keep", description="Keep or replace a deviation that neighbours share, such as a hurricane."
    )
    transfers: Literal["restate", "keep"] = Field(
        default="restate", description="Restate load that was switched between series for a time, or keep it as read."
    )
    changes: tuple[DeclaredChange, ...] = Field(
        default=(), description="Changes of unit or scale in the source, each from a date on."
    )
    exports: bool | None = Field(
        default=None, description="Whether a day's load can be negative. Learnt from the readings when absent."
    )
    neighbours: bool = Field(default=True, description="Use correlated series to judge and estimate.")
    retired_on: date | None = Field(default=None, description="From this date on, readings pass through untested.")
    second_opinions: tuple[Method, ...] = Field(
        default=(),
        description="Published methods to run too. They change no value, and the audit log says what each found.",
    )
    confirm_with: Literal["hypothesis"] | None = Field(
        default=None,
        description="Run two papers in sequence: `method`, which then defaults to chen-liu, finds and types outliers, "
        "the hypothesis test confirms each, and the ARIMAX model estimates the replaced days.",
    )
    order: tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt] | None = Field(
        default=None, description="ARIMA order p, d, q for the published methods. Chosen by BIC when absent."
    )

    @model_validator(mode="before")
    @classmethod
    def _method_to_confirm(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or given.get("confirm_with") is None:
            return given
        if (method := given.get("method")) in (Method.AUTO, Method.HYPOTHESIS):
            raise ValueError(f"confirm_with needs another method than '{method}': leave method out, for chen-liu")
        return {"method": Method.CHEN_LIU, **given}

    @field_validator("changes", mode="before")
    @classmethod
    def _changes_from_text(cls, changes: Any) -> Any:
        if isinstance(changes, str):
            changes = json.loads(changes) if changes.lstrip().startswith("[") else filter(str.strip, changes.split(";"))
        elif not isinstance(changes, list | tuple):
            return changes
        return [_parse_change(each) if isinstance(each, str) else each for each in changes]

    @field_validator("holidays", mode="before")
    @classmethod
    def _holidays_as_text(cls, given: object) -> str | None:
        if given is None:
            return None
        from tsclean.regions import checked_holidays

        return checked_holidays(given)

    @field_validator("second_opinions")
    @classmethod
    def _published_only(cls, methods: tuple[Method, ...]) -> tuple[Method, ...]:
        if Method.AUTO in methods:
            raise ValueError("'auto' cannot be a second opinion: name published methods, such as 'chen-liu'")
        return methods
