"""The record that a store keeps of each run."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from tsclean.alerts import Alert


class Remedy(BaseModel):
    """What a person asked of `rollback`, `rename` or `forget`, and why."""

    model_config = ConfigDict(frozen=True)

    command: Literal["rollback", "rename", "forget"]
    reviewer: str
    reason: str
    to_run: str | None = None
    """The run that a rollback returned to."""
    series_ids: tuple[str, ...] = ()
    """The series' id after this run, then its earlier ids."""
    series_keys: tuple[int, ...] = ()
    first_date: date | None = None
    last_date: date | None = None
    """With `first_date`, the days that were forgotten. Without them, the whole series was."""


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
    trigger: Literal["night", "decisions", "rollback", "rename", "forget"] = "night"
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
    alerts: list[Alert] = []
    remedy: Remedy | None = None
    previous_digest: str | None = None
    """The head digest before this run: empty for the first run, and None in a record of format 1."""
    row_digests: dict[str, dict[int, str]] = {}
    """By table, then by the number of a run or decision."""
    chained_decisions: int = 0
    """The number of the last decision that this record or an earlier one has a digest of."""
    decided_series: dict[int, list[str]] = {}
    """The series of each decision that this run was the first to apply."""
