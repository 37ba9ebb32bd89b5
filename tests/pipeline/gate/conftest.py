from dataclasses import dataclass
from datetime import date, timedelta

import pyarrow as pa
import pytest

from tsclean import tables
from tsclean.config import GateSettings
from tsclean.pipeline.gate import Gate

START = date(2024, 1, 1)
SOUND = [100.0 + day % 7 for day in range(200)]
READINGS = pa.schema([tables.CLEANED.field(name) for name in ("series_id", "date", "load")])


@dataclass
class Batch:
    """Lists of rows that a test edits by hand. Days are numbered from 0."""

    readings: list
    cleaned: list
    audit: list
    subject: str = "b"
    """The series that is edited unless another is named."""

    @staticmethod
    def date(day):
        return START + timedelta(days=day)

    def add(self, series, load):
        for day, value in enumerate(load):
            key = {"series_id": series, "date": self.date(day)}
            quality = "missing" if value is None else "actual"
            self.readings.append(key | {"load": value})
            self.cleaned.append(key | {"load": value, "raw_load": value, "quality": quality, "provisional": False})

    def add_repaired(self, series):
        """A series in which day 10 is a repaired spike and day 20 a filled gap."""
        self.add(series, [{10: 900.0, 20: None}.get(day, load) for day, load in enumerate(SOUND)])
        self.repair(10, 103.0, series)
        self.repair(20, 104.0, series, kind="missing")

    def row(self, table, day, series=None):
        rows, series = getattr(self, table), series or self.subject
        return [row for row in rows if (row["series_id"], row["date"]) == (series, self.date(day))][-1]

    def repair(self, day, value, series=None, kind="spike", quality="estimated", episode=None):
        row = self.row("cleaned", day, series)
        row |= {"load": value, "quality": quality}
        self.log(day, "filled" if row["raw_load"] is None else "replaced", series, kind)
        self.audit[-1]["episode"] = episode

    def log(self, day, action, series=None, kind="spike"):
        row = self.row("cleaned", day, series)
        self.audit.append(
            {"series_id": row["series_id"], "date": row["date"], "variable": "load", "raw_value": row["raw_load"]}
            | {"value": row["load"], "kind": kind, "action": action, "reason": "A reason."}
        )

    def publish_from(self, day):
        series = self.subject
        self.cleaned = [row for row in self.cleaned if row["series_id"] != series or row["date"] >= self.date(day)]
        return {series: self.date(day)}

    def check(self, since=None, changed=None, **settings):
        cleaned = pa.Table.from_pylist(self.cleaned, tables.CLEANED)
        if changed is not None:
            cleaned = cleaned.append_column("changed", [[row["date"] == self.date(changed) for row in self.cleaned]])
        return Gate(GateSettings(**settings)).check(
            pa.Table.from_pylist(self.readings, READINGS),
            cleaned,
            pa.Table.from_pylist(self.audit, tables.AUDIT),
            since=since,
        )


@pytest.fixture(scope="session")
def new_batch():
    def new():
        batch = Batch([], [], [])
        batch.add("a", SOUND)
        batch.add_repaired("b")
        batch.add("c", SOUND)
        return batch

    return new


@pytest.fixture
def batch(new_batch):
    """Series a, b and c, of 200 days between 100 and 106. Only b needed repairs."""
    return new_batch()
