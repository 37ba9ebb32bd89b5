"""How quickly the review app answers on a large store: python -m benchmarks.review [SERIES]

The store is generated, with four years and 100 audit rows a series. Its rows are written straight into the tables,
since the app's speed does not depend on how they were judged. The audit log is spread over ten runs, as a real one is.
The app is the real `tsclean review`, asked over loopback.
"""

import json
import re
import subprocess
import sys
import time
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import pyarrow as pa

from tsclean import __version__
from tsclean.store import RunRecord, Store
from tsclean.store.schemas import AUDIT, CONTENTS, HISTORY, SERIES
from tsclean.store.table import append
from tsclean.store.transaction import RunTransaction, complete, new_token

START, DAYS = date(2021, 1, 1), 1461
RUNS, FINDINGS_A_RUN = 10, 10
DECISIONS, DAYS_A_DECISION = 50, 100
TARGET_SECONDS = 1.0
random = np.random.default_rng(0)


def name_of(key):
    return f"feeder-{key:05}"


def rows_of(layout, run, keys, repeats, **columns):
    """Columns that are not given are null, and a single value fills its column."""
    length = len(keys) * repeats
    names = pa.array(map(name_of, keys)).take(np.repeat(np.arange(len(keys)), repeats))
    columns |= {"series_key": np.repeat(keys, repeats), "series_id": names, "run": run}

    def column(field):
        given = columns.get(field.name)
        if isinstance(given, np.ndarray | list | pa.Array):
            return pa.array(given, field.type)
        return pa.repeat(pa.scalar(given, field.type), length)

    return pa.table([column(field) for field in layout.schema], schema=layout.schema)


def history(keys):
    days = np.tile(np.arange(DAYS), len(keys))
    temperature = 12 - 11 * np.cos(days / 58.1) + random.normal(0, 3, len(days))
    expected = 1000 + 3 * (temperature - 16) ** 2
    load = expected + random.normal(0, 30, len(days))
    return rows_of(
        HISTORY, 1, keys, DAYS, date=np.datetime64(START) + days, load=load, raw_load=load, quality="actual",
        provisional=False, expected=expected.astype(np.float32), expected_margin=60.0, temperature=temperature,
    )  # fmt: skip


def audit(keys, run, run_id):
    """No two findings fall on one day or on neighbouring ones, so each is a line of the queue: its hardest case."""
    length = len(keys) * FINDINGS_A_RUN
    days = np.tile(np.arange(FINDINGS_A_RUN) * 14 * RUNS, len(keys)) + 14 * (run - 1) + random.integers(12, size=length)
    raw, statistic = random.lognormal(7, 1, length), random.normal(8, 2, length)
    return rows_of(
        AUDIT, run, keys, FINDINGS_A_RUN, date=np.datetime64(START) + days, variable="load", raw_value=raw,
        value=random.normal(1200, 100, length), kind=random.choice(["spike", "stuck", "zero_run", "offset"], length),
        action="replaced", method="auto", statistic=statistic, threshold=5.0, run_id=run_id,
        reason=[f"The reading of {reading:,.0f} is far from what weather and neighbours suggest." for reading in raw],
    )  # fmt: skip


def series(keys, count):
    return rows_of(
        SERIES, 1, keys, 1, outcome="cleaned", method="auto", first_date=START, last_date=START + timedelta(DAYS - 1),
        days=DAYS, replaced=RUNS * FINDINGS_A_RUN, filled=0, flagged=0, missing=0,
        neighbours=[[name_of((key + step) % count) for step in range(1, 5)] for key in keys],
    )  # fmt: skip


def add_run(store, run, count):
    attempt, night, now = RunTransaction(store, run, new_token()), START + timedelta(DAYS + run), datetime.now(UTC)
    run_id = f"{run:06}-{night}"
    for layout in CONTENTS:
        with attempt.writer(layout) as writer:
            for keys in np.array_split(np.arange(count), max(1, count // 500)):
                if layout is AUDIT:
                    append(writer, audit(keys, run, run_id))
                elif run == 1 and layout in (HISTORY, SERIES):
                    append(writer, history(keys) if layout is HISTORY else series(keys, count))
    record = RunRecord(
        number=run, run_id=run_id, attempt=attempt.token, status="published", night=night, started_at=now,
        finished_at=now, version=__version__,
    )  # fmt: skip
    attempt.commit(record, "")
    complete(store)


def add_decisions(store, count):
    for number in range(DECISIONS):
        days = store.snapshot().cleaned([name_of(number % count)]).slice(0, DAYS_A_DECISION).to_pylist()
        rows = [day | {"choice": "event", "value": day["raw_load"]} for day in days]
        store.decisions.record(rows, reviewer="benchmark", reason="Generated.")


def seconds(ask, *arguments, **options):
    began = time.perf_counter()
    ask(*arguments, **options).raise_for_status()
    return time.perf_counter() - began


def measure(client, store, count):
    def typical(address):
        return median(seconds(client.get, address(name_of(key))) for key in random.choice(count, 7))

    day = str(START + timedelta(200))
    accept = {"choice": "accept", "reason": "Generated.", "back": "queue", "days": json.dumps([name_of(0), day, day])}
    yield "queue, first request after the start", seconds(client.get, "queue")
    yield "queue", typical(lambda _: "queue")
    yield "queue, one series", typical(lambda name: f"queue?series={name}")
    yield "queue, by kind and date, page 100", typical(lambda _: "queue?kind=spike&first=2022-01-01&page=100")
    yield "series page, first request", seconds(client.get, f"series?id={name_of(count // 2)}")
    yield "series page", typical(lambda name: f"series?id={name}")
    yield "finding page", typical(lambda name: f"day?series={name}&date={day}")
    yield "overview", typical(lambda _: "")
    yield "a decision, and the queue after it", seconds(client.post, "decisions", data=accept, follow_redirects=True)
    add_run(store, RUNS + 1, count)
    yield "queue, first request after a new run", seconds(client.get, "queue")


def main(count=10_000):
    with TemporaryDirectory() as folder:
        store = Store.open(Path(folder), create=True)
        for run in range(1, RUNS + 1):
            add_run(store, run, count)
        add_decisions(store, count)
        logged, decided = len(store.snapshot().audit(columns=["date"])), len(store.decisions.history())
        print(f"{count:,} series of {DAYS:,} days, {logged:,} audit rows, {decided:,} decided days")

        command = [sys.executable, "-m", "tsclean", "review", folder, "--port", "0", "--reviewer", "benchmark"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                address = re.search(r"http://\S+", server.stdout.readline())[0]
                with httpx.Client(base_url=address, timeout=60, trust_env=False) as client:
                    for page, taken in measure(client, store, count):
                        print(f"{page:<40}{taken:6.2f} s{'  over the target' if taken > TARGET_SECONDS else ''}")
            finally:
                server.terminate()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
