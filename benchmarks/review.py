"""How quickly the review app answers on a large store: python -m benchmarks.review [SERIES [FOLDER]]

The store is generated, with four years and 100 audit rows a series. Its rows are written straight into the tables,
since the app's speed does not depend on how they were judged. They are spread over ten runs, each of which also adds a
day and a series row, as a night does. The app is the real `tsclean review`, asked over loopback. Its CPU time is shown
beside the wall time, which a busy machine inflates. A FOLDER keeps the store for the next time.
"""

import json
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import psutil
import pyarrow as pa

from tsclean import __version__
from tsclean.store import RunRecord, Store
from tsclean.store.order import latest
from tsclean.store.schemas import AUDIT, CONTENTS, HISTORY, SERIES
from tsclean.store.table import append
from tsclean.store.transaction import RunTransaction, complete, new_token

START, DAYS = date(2021, 1, 1), 1461
RUNS, FINDINGS_A_RUN = 10, 10
DECISIONS, DAYS_A_DECISION = 50, 100
TARGET_SECONDS = 0.5
FINDINGS = {
    ("spike", "replaced"): 0.35, ("spike", "flagged"): 0.2, ("offset", "flagged"): 0.05, ("event", "flagged"): 0.05,
    ("missing", "filled"): 0.25, ("stuck", "replaced"): 0.1,
}  # fmt: skip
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


def history(keys, run, days, quality="actual"):
    """`days` has a row for each key."""
    repeats, days = days.shape[1], days.ravel()
    temperature = 12 - 11 * np.cos(days / 58.1) + random.normal(0, 3, len(days))
    expected = 1000 + 3 * (temperature - 16) ** 2
    load = expected + random.normal(0, 30, len(days))
    return rows_of(
        HISTORY, run, keys, repeats, date=np.datetime64(START) + days, load=load, raw_load=load, quality=quality,
        provisional=False, expected=expected.astype(np.float32), expected_margin=60.0, temperature=temperature,
    )  # fmt: skip


def night_rows(keys, run, run_id, count):
    """Hardly any findings are on neighbouring days, so all but events are a line each: the queue's hardest case."""
    days = 14 * (RUNS * np.arange(FINDINGS_A_RUN) + (run - 1) % RUNS) + random.integers(
        12, size=(len(keys), FINDINGS_A_RUN)
    )
    kind, action = np.array(list(FINDINGS))[random.choice(len(FINDINGS), days.size, p=list(FINDINGS.values()))].T
    raw, value = random.lognormal(7, 1, days.size), random.normal(1200, 100, days.size)
    audit = rows_of(
        AUDIT, run, keys, FINDINGS_A_RUN, date=np.datetime64(START) + days.ravel(), variable="load", raw_value=raw,
        value=np.where(action == "flagged", raw, value), kind=kind, action=action, method="auto", threshold=5.0,
        statistic=5 + random.exponential(5, days.size), run_id=run_id,
        reason=[f"The reading of {reading:,.0f} is far from what weather and neighbours suggest." for reading in raw],
    )  # fmt: skip
    quality = np.where(kind == "event", "actual", np.where(action == "flagged", "suspect", "estimated"))
    new_days = np.arange(DAYS) if run == 1 else np.array([DAYS + run - 2])
    published = [history(keys, run, np.tile(new_days, (len(keys), 1))), history(keys, run, days, quality)]
    series = rows_of(
        SERIES, run, keys, 1, outcome="cleaned", method="auto", first_date=START, unit="kWh",
        last_date=START + timedelta(DAYS + run - 2), days=DAYS + run - 1, replaced=0, filled=0, flagged=0, missing=0,
        neighbours=[[name_of((key + step) % count) for step in range(1, 5)] for key in keys],
    )  # fmt: skip
    return {AUDIT: audit, HISTORY: latest(pa.concat_tables(published), HISTORY.key), SERIES: series}


def add_run(store, count):
    run, now = store.head() + 1, datetime.now(UTC)
    attempt, night = RunTransaction(store, run, new_token()), START + timedelta(DAYS + run - 2)
    run_id = f"{run:06}-{night}"
    with ExitStack() as stack:
        writers = {layout: stack.enter_context(attempt.writer(layout)) for layout in CONTENTS}
        for keys in np.array_split(np.arange(count), max(1, count // 500)):
            for layout, rows in night_rows(keys, run, run_id, count).items():
                append(writers[layout], rows)
    record = RunRecord(
        number=run, run_id=run_id, attempt=attempt.token, status="published", night=night, started_at=now,
        finished_at=now, version=__version__,
    )  # fmt: skip
    attempt.commit(record, "")
    complete(store)


def add_decisions(store, count):
    snapshot = store.snapshot()
    for number in range(DECISIONS):
        days = snapshot.cleaned([name_of(number % count)]).slice(0, DAYS_A_DECISION).to_pylist()
        rows = [day | {"choice": "event", "value": day["raw_load"]} for day in days]
        store.decisions.record(rows, reviewer="benchmark", reason="Generated.")


def measure(client, server, store, count):
    """Each request's name, and its wall and CPU seconds."""

    def seconds(ask, *arguments, **options):
        began, used = time.perf_counter(), sum(server.cpu_times()[:2])
        response = ask(*arguments, **options)
        assert not response.is_error, response.text
        return time.perf_counter() - began, sum(server.cpu_times()[:2]) - used

    def typical(address):
        times = [seconds(client.get, address.format(name_of(key))) for key in random.choice(count, 3)]
        return tuple(map(median, zip(*times, strict=True)))

    day = str(START + timedelta(200))
    pages = {
        "queue": "queue", "overview": "", "finding page": f"day?series={{}}&date={day}", "series page": "series?id={}",
        "series list": "fleet", "decisions": "decisions?search=feeder", "audit report, 30 days": "period",
        "audit report, four years": f"period?first={START}",
    }  # fmt: skip
    yield "queue, first request after the start", seconds(client.get, "queue")
    for name, address in pages.items():
        yield name, typical(address)
    yield "queue, one series", typical("queue?series={}")
    yield "queue, all of it by per cent off", seconds(client.get, "queue?show=all&sort=off")
    yield "queue, by kind and date, page 100", seconds(client.get, "queue?kind=spike&first=2022-01-01&page=100")
    accept = {"choice": "accept", "reason": "Generated.", "back": "queue", "days": json.dumps([name_of(0), day, day])}
    yield "recording a decision", seconds(client.post, "decisions", data=accept)
    yield "queue, first request after a decision", seconds(client.get, "queue")
    for name in ("queue", "overview", "finding page"):
        add_run(store, count)
        yield f"{name}, first request after a night", seconds(client.get, pages[name].format(name_of(count // 2)))


def main(count=10_000, kept=None):
    with TemporaryDirectory() as scratch:
        folder, count = kept or scratch, int(count)
        store = Store.open(Path(folder), create=True)
        if not store.head():
            for _ in range(RUNS):
                add_run(store, count)
            add_decisions(store, count)
        logged, decided = len(store.snapshot().audit(columns=["date"])), len(store.decisions.history())
        print(f"{count:,} series of {DAYS:,} days, {logged:,} audit rows, {decided:,} decided days")

        command = [sys.executable, "-m", "tsclean", "review", folder, "--port", "0", "--reviewer", "benchmark"]
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                address, server = re.search(r"http://\S+", process.stdout.readline())[0], psutil.Process(process.pid)
                print(f"{'the start':<44}{time.perf_counter() - began:6.2f} s{sum(server.cpu_times()[:2]):6.2f} s CPU")
                with httpx.Client(base_url=address, timeout=60, trust_env=False) as client:
                    for page, (wall, cpu) in measure(client, server, store, count):
                        print(f"{page:<44}{wall:6.2f} s{cpu:6.2f} s CPU{'  over the target' * (wall > TARGET_SECONDS)}")
                print(f"The server holds {server.memory_info().rss / 1e6:,.0f} MB.")
            finally:
                process.terminate()


if __name__ == "__main__":
    main(*sys.argv[1:])
