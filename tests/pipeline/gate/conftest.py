from dataclasses import dataclass
from datetime import date, timedelta

import pyarrow as pa
import pytest

from tsclean import tables
from tsclean.config import GateSettings
from tsclean.pipeline.gate import Gate

START = date(2024, 1, 1)
READINGS = pa.schema([tables.CLEANED.field(name) for name in ("series_id", "date", "load")])


@dataclass
class Batch:
    """Lists of rows that a test edits by hand. Days are numbered from 0."""

    readings: list
    cleaned: list
    audit: list

    @staticmethod
    def date(day):
        return START + timedelta(days=day)

    def add(self, series, load):
        for day, value in enumerate(load):
            key = {"series_id": series, "date": self.date(day)}
            quality = "missing" if value is None else "actual"
            self.readings.append(key | {"load": value})
            self.cleaned.append(key | {"load": value, "raw_load": value, "quality": quality, "provisional": False})

    def row(self, table, day, series="b"):
        rows = getattr(self, table)
        return [row for row in rows if (row["series_id"], row["date"]) == (series, self.date(day))][-1]

    def repair(self, day, value, series="b", kind="spike", quality="estimated"):
        row = self.row("cleaned", day, series)
        row |= {"load": value, "quality": quality}
        self.log(day, "filled" if row["raw_load"] is None else "replaced", series, kind)

    def log(self, day, action, series="b", kind="spike"):
        row = self.row("cleaned", day, series)
        self.audit.append(
            {"series_id": series, "date": row["date"], "variable": "load", "raw_value": row["raw_load"]}
            | {"value": row["load"], "kind": kind, "action": action, "reason": "A reason."}
        )

    def publish_from(self, day, series="b"):
        self.cleaned = [row for row in self.cleaned if row["series_id"] != series or row["date"] >= self.date(day)]
        return {series: self.date(day)}

    def check(self, since=None, **settings):
        return Gate(GateSettings(**settings)).check(
            pa.Table.from_pylist(self.readings, READINGS),
            pa.Table.from_pylist(self.cleaned, tables.CLEANED),
            pa.Table.from_pylist(self.audit, tables.AUDIT),
            since=since,
        )


@pytest.fixture
def batch():
    """Series a, b and c of 200 days between 100 and 106. In b, day 10 is a repaired spike and day 20 a filled gap."""
    batch = Batch([], [], [])
    for series in "abc":
        faults = {10: 900.0, 20: None} if series == "b" else {}
        batch.add(series, [faults.get(day, 100.0 + day % 7) for day in range(200)])
    batch.repair(10, 103.0)
    batch.repair(20, 104.0, kind="missing")
    return batch
