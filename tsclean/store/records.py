"""The record that a store keeps of each run."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict


class RunRecord(BaseModel):
    """One run, from its inputs to its gate results. docs/tables.md describes each field."""

    model_config = ConfigDict(frozen=True)

    number: int
    run_id: str
    attempt: str
    """The token of the transaction that committed this run. It is part of the names of the run's files."""
    status: Literal["published", "refused", "unchanged"]
    """A run that would change nothing is not stored, and has the number and id of the latest published run."""
    night: date
    started_at: datetime
    finished_at: datetime
    version: str
    trigger: Literal["night", "decisions"] = "night"
    full: bool = False
    only: list[str] | None = None
    settings: dict[str, Any] = {}
    changed_settings: list[str] = []
    inputs: dict[str, dict[str, Any]] = {}
    decisions_version: int = -1
    counts: dict[str, int] = {}
    timings: dict[str, float] = {}
    checks: list[dict[str, Any]] = []
    held_back: dict[str, str] = {}
    refusal: str | None = None
    warnings: list[str] = []
    feed_changed: bool = False
