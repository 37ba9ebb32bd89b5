"""How a series is cleaned: the `[cleaning]` section of a config, and the options of `clean`."""

from collections.abc import Mapping
from datetime import date
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationError, field_validator, model_validator

from tsclean.errors import InputError
from tsclean.formatting import suggestion
from tsclean.vocabulary import Method


class Section(BaseModel):
    """A frozen group of settings that refuses a key it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _suggest_known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown setting '{key}': {suggestion(str(key), cls.model_fields)}")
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


class CleaningSettings(Section):
    """Every choice that affects the cleaned values of a series."""

    method: Method = Field(default=Method.AUTO, description="The procedure that finds faults.")
    holidays: str | None = Field(default=None, description="Holiday region, such as US or GB-ENG.")
    sensitivity: float = Field(
        default=1.0, ge=0.25, le=2.0, description="Divides the thresholds of the tests: above 1, more days change."
    )
    max_gap_days: int = Field(default=60, ge=0, description="A longer run of days without a reading stays missing.")
    level_shifts: Literal["keep", "restate"] = Field(
        default="keep", description="Keep history as it was read, or restate it to the latest level."
    )
    events: Literal["keep", "replace"] = Field(
        default="keep", description="Keep or replace a deviation that neighbours share, such as a hurricane."
    )
    neighbours: bool = Field(default=True, description="Use correlated series to judge and estimate.")
    retired_on: date | None = Field(default=None, description="From this date on, readings pass through untested.")
    second_opinions: tuple[Method, ...] = Field(
        default=(), description="Published methods to run too. The audit log names those that agree."
    )
    order: tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt] | None = Field(
        default=None, description="ARIMA order p, d, q for the published methods. Chosen by BIC when absent."
    )

    @field_validator("holidays")
    @classmethod
    def _known_region(cls, region: str | None) -> str | None:
        if region is None:
            return None
        from tsclean.regions import checked_region

        return checked_region(region)

    @field_validator("second_opinions")
    @classmethod
    def _published_only(cls, methods: tuple[Method, ...]) -> tuple[Method, ...]:
        if Method.AUTO in methods:
            raise ValueError("'auto' cannot be a second opinion: name published methods, such as 'chen-liu'")
        return methods
