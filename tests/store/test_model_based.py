"""Random sequences of operations on a store, checked against a plain in-memory model and `verify`."""

import random
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field

import pytest

from tests.pipeline.job import Job, day
from tests.store.interruptions import Killed, killed_at
from tsclean.errors import TscleanError
from tsclean.pipeline.night import publish_decisions
from tsclean.pipeline.remedies.rename import rename
from tsclean.pipeline.remedies.rollback import rollback
from tsclean.review.verify import Tally, mismatches
from tsclean.review.verify.chain import Chain
from tsclean.store import compaction, snapshot
from tsclean.store.transaction import complete

FIRST_NIGHT = 40
SIGNED = {"reviewer": "ada", "reason": "A test.", "confirm": lambda effects: True}
MOST_WRITES = 35
"""A night makes about this many, so a kill at a random write falls on either side of its commit."""


@dataclass
class Published:
    """What one run published. A meter is known by its id in the source, which never changes."""

    ids: dict
    readings: dict = field(default_factory=dict)
    edits: dict = field(default_factory=dict)

    def rows(self):
        return {
            (self.ids[meter], date): (raw, self.edits.get((meter, date)))
            for (meter, date), raw in self.readings.items()
        }


class Simulation:
    """Each operation acts on the store, and returns the function that makes the same change to the model."""

    def __init__(self, folder, seed):
        self.job, self.random, self.night = (
            Job(folder, series=2, days=FIRST_NIGHT + 60),
            random.Random(seed),
            FIRST_NIGHT,
        )
        self.meters = list(self.job.load.index.levels[0])
        self.runs, self.decisions, self.recorded = [], {}, 0
        self.job.run(self.night)
        self.runs.append(self.with_source(Published({meter: meter for meter in self.meters})))

    def with_source(self, published):
        read = {key: value for key, value in self.job.load.items() if key[1] <= day(self.night)}
        return self.with_decisions(Published(published.ids, published.readings | read))

    def with_decisions(self, published):
        edits = {key: value for key, (seen, value) in self.decisions.items() if published.readings.get(key) == seen}
        return Published(published.ids, published.readings, edits)

    def next_night(self):
        self.night += self.random.choice([1, 1, 3])
        return lambda: self.job.run(self.night), lambda: self.with_source(self.runs[-1])

    def late_correction(self):
        key = self.random.choice(list(self.decisions) + self.random.sample(list(self.runs[-1].readings), 2))
        self.job.load[key] = round(self.job.load[key] * 1.01, 2)
        return self.next_night()

    def publication(self):
        return lambda: publish_decisions(self.job.location), lambda: self.with_decisions(self.runs[-1])

    def rollback(self):
        target = self.random.randrange(len(self.runs) - 1 or 1)
        return lambda: len(self.runs) > 1 and rollback(self.job.store, str(target + 1), **SIGNED), lambda: self.runs[
            target
        ]

    def rename(self):
        meter, new, now = self.random.choice(self.meters), f"id-{self.random.getrandbits(32)}", deepcopy(self.runs[-1])
        old, now.ids[meter] = now.ids[meter], new
        return lambda: rename(self.job.store, old, new, **SIGNED), lambda: now

    def compaction(self):
        def compact():
            complete(self.job.store)
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(compaction, "MAX_RUN_FILES", 1)
                compaction.compact_if_due(self.job.store, 30)

        return compact, None

    def decision(self):
        now = self.runs[-1]
        key = self.random.choice(
            [key for key in self.decisions if key in now.readings] + [self.random.choice(list(now.readings))]
        )
        value = (
            None if key in self.decisions and self.random.random() < 0.5 else now.readings[key] + self.random.random()
        )
        row = {"series_id": now.ids[key[0]], "date": key[1], "raw_load": now.readings[key], "value": value}
        row |= {"choice": "withdraw"} if value is None else {"choice": "value", "quality": "edited"}

        def record():
            try:
                self.job.store.decisions.record([row], reviewer="ada", reason="A test.")
            finally:
                if self.job.store.decisions.version() > self.recorded:
                    self.recorded += 1
                    self.decisions[key] = (None if value is None else now.readings[key], value or None)

        return record, None

    def step(self, operation, kill):
        act, outcome = getattr(self, operation)()
        finished = False
        with killed_at(self.random.randrange(MOST_WRITES) if kill else None), suppress(Killed):
            act()
            finished = True
        if self.job.store.head() > len(self.runs):
            self.runs.append(outcome())
        elif finished and outcome:  # a run that is not recorded must have had nothing to change
            assert outcome().rows() == self.runs[-1].rows()
        self.check(len(self.runs))

    def check(self, run):
        rows = self.job.store.snapshot(run).cleaned().to_pylist()
        found = {
            (row["series_id"], row["date"]): (row["raw_load"], row["load"] if row["quality"] == "edited" else None)
            for row in rows
        }
        assert (found, len(rows)) == (self.runs[run - 1].rows(), len(found))

    def verify(self):
        store = self.job.store
        complete(store)
        assert [*mismatches(store, Tally(), lambda done, total: None), *Chain(store).problems()] == []
        assert len(store.decisions.history()) == self.recorded
        for run in range(1, len(self.runs) + 1):
            self.check(run)


OPERATIONS = {
    "next_night": 3, "late_correction": 2, "decision": 4, "publication": 1, "rollback": 2, "rename": 1, "compaction": 1,
}  # fmt: skip


def simulate(folder, seed, steps):
    simulation = Simulation(folder, seed)
    for number, operation in enumerate(simulation.random.choices(list(OPERATIONS), OPERATIONS.values(), k=steps), 1):
        simulation.step(operation, kill=simulation.random.random() < 0.3)
        if number % 10 == 0 or number == steps:
            simulation.verify()


@pytest.mark.parametrize(
    ("seed", "steps"), [(0, 10), *(pytest.param(seed, 30, marks=pytest.mark.exhaustive) for seed in (1, 2))]
)
def test_the_store_follows_the_model(tmp_path, seed, steps):
    simulate(tmp_path / "job", seed, steps)


@pytest.mark.exhaustive
def test_the_simulation_catches_a_store_that_ignores_deleted_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(snapshot, "without_deleted", lambda rows: rows)
    with pytest.raises((AssertionError, TscleanError)):
        simulate(tmp_path / "job", 1, 30)
