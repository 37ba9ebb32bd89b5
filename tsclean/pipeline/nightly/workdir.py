"""The files that a run's steps exchange through the store. Steps may run on different hosts, and more than once."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime
from hashlib import sha256
from typing import Any, Literal, Self, TypedDict, TypeVar

import pyarrow as pa
from pydantic import BaseModel

from tsclean import __version__
from tsclean.config import GateSettings, NightSettings
from tsclean.pipeline.gate import Verdict
from tsclean.reading.remarks import Notice
from tsclean.store import Store
from tsclean.store.errors import ConflictError, storage_errors
from tsclean.store.transaction import RunTransaction

Model = TypeVar("Model", bound=BaseModel)

DAMAGED_DECISION = "damaged decision"
"""How the reason begins for which a series with a lost or altered decision is held back."""


class Reference(TypedDict):
    """Locates a run's work folder. It is the only value passed between steps."""

    store: str
    number: int
    attempt: str
    shards: int


class Member(BaseModel):
    """A series in a shard."""

    key: int
    cohort: int
    group: str = ""
    station: str | None = None
    settings: str = "{}"
    asked: bool = True
    """Whether the run is to publish the series. If not, it only serves as a neighbour."""
    problem: str | None = None
    """Why it is held back tonight, without being cleaned."""
    forgotten: list[tuple[date, date]] = []


class ShardManifest(BaseModel):
    members: dict[str, Member]
    units: dict[str, str] = {}
    interval_sections: list[str] = []
    """The sources whose intervals are in the folder, in a table for each cohort."""


class Plan(BaseModel):
    run_id: str
    version: str = __version__
    night: date
    started_at: datetime
    trigger: Literal["night", "decisions"]
    full: bool = False
    only: list[str] | None = None
    settings: dict[str, Any]
    inputs: dict[str, dict[str, Any]] = {}
    decisions_version: int
    warnings: list[str] = []
    notices: list[Notice] = []
    """Those of the reader's warnings that may need an operator."""
    created_store: bool = False
    """Whether the store has no run yet."""
    in_future: bool = False
    """Whether `night` has not yet begun anywhere on earth."""
    days_read: list[tuple[date, date]] = []
    """The first and last days of the stretches for which the whole load source was read."""
    read_since: date = date.min
    """No earlier day of load or temperature was read."""
    temperature_unit: Literal["C", "F", "K"] | None = None
    summed: bool = False
    """Whether the load's days are sums of shorter readings."""
    fleet: int = 0
    seconds: float = 0

    @property
    def gate(self) -> GateSettings:
        return gate_settings(self.settings)

    @property
    def nights(self) -> NightSettings:
        return NightSettings.model_validate(self.settings["night"])


class ShardResult(BaseModel):
    """Written last, so that it marks a shard as done."""

    since: dict[str, date] = {}
    held_back: dict[str, str] = {}
    vanished: dict[str, str] = {}
    stale: dict[str, date | None] = {}
    rescaled: dict[str, date] = {}
    """The first day of each history that the source has sent again at another scale."""
    reconfigured: list[str] = []
    """The series whose own settings changed."""
    counts: dict[str, dict[str, int]] = {}
    interval_cohorts: list[int] = []
    """The cohorts that have the tables `intervals`, `interval_audit` and `interval_earlier`."""
    seconds: float = 0


class GateResult(BaseModel):
    """The gate's verdict, and a digest of each table that it saw."""

    verdict: Verdict
    digests: dict[str, str]
    seconds: float


class WorkDir:
    """The work folder of one `RunTransaction`."""

    def __init__(self, attempt: RunTransaction, shards: int = 0) -> None:
        self.attempt = attempt
        self.store = attempt.store
        self.shards = range(shards)
        self.digests: dict[str, str] = {}
        """The digest of each table read so far."""

    @classmethod
    @contextmanager
    def resume(cls, reference: Reference) -> Iterator[Self]:
        store = Store.open(reference["store"])
        work = cls(RunTransaction(store, reference["number"], reference["attempt"]), reference["shards"])
        with work.in_use():
            yield work

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """A missing file raises `ConflictError`, since a commit removes competing runs' folders."""
        with storage_errors(self.store.location):
            try:
                yield
            except FileNotFoundError as error:
                self.attempt.committed()
                raise ConflictError(f"A step's file is gone ({error}). Start the night again from its plan.") from None

    @property
    def reference(self) -> Reference:
        attempt = self.attempt
        return Reference(
            store=self.store.location, number=attempt.number, attempt=attempt.token, shards=len(self.shards)
        )

    def plan(self) -> Plan:
        plan = self.read_json("plan", Plan)
        if plan.version != __version__:
            raise ConflictError(f"tsclean {plan.version} planned this night, and this is {__version__}. Plan it again.")
        return plan

    def read_json(self, name: str, kind: type[Model]) -> Model:
        return kind.model_validate_json(self.store.files.read(f"{self.attempt.folder}/{name}.json"))

    def write_json(self, name: str, content: BaseModel) -> None:
        self.store.files.write(f"{self.attempt.folder}/{name}.json", content.model_dump_json().encode())

    def has_json(self, name: str) -> bool:
        return self.store.files.exists(f"{self.attempt.folder}/{name}.json")

    def read_table(self, name: str) -> pa.Table:
        content = self.store.files.read(f"{self.attempt.folder}/{name}.arrow")
        self.digests[name] = sha256(content).hexdigest()
        return pa.ipc.open_stream(content, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()

    def write_table(self, name: str, table: pa.Table) -> None:
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with (
            self.store.files.create(f"{self.attempt.folder}/{name}.arrow") as file,
            pa.ipc.new_stream(file, table.schema, options=options) as writer,
        ):
            writer.write_table(table.combine_chunks())


def gate_settings(recorded: Mapping[str, Any]) -> GateSettings:
    """The `[gate]` section of a run's recorded settings."""
    return GateSettings.model_validate(_from_json(recorded["gate"]))


def as_json(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as JSON, with each date tagged so that `_from_json` can restore it for a user's expectation."""

    def marked(value: date) -> dict[str, str]:
        return {f"${type(value).__name__}": value.isoformat()}

    return dict(json.loads(json.dumps(settings, default=marked)))


def _from_json(settings: Any) -> Any:
    def unmarked(entry: dict[str, Any]) -> Any:
        for kind in (date, datetime):
            if entry.keys() == {f"${kind.__name__}"}:
                return kind.fromisoformat(*entry.values())
        return entry

    return json.loads(json.dumps(settings), object_hook=unmarked)
