"""The speed and memory of cleaning intervals, beside R's forecast::tsclean where that is installed.

python -m benchmarks.intervals [--series 1000]

The load is generated, with spikes, gaps and zeros. Times are CPU times on one core. As R's leave out the reading of
its file, so do ours, apart from those of the command.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.papers.table import Table
from tsclean.cleaning import MAX_COHORT
from tsclean.demo.intervals import generate_intervals
from tsclean.pipeline.batch import clean_inputs
from tsclean.reading import read_inputs
from tsclean.settings import CleaningSettings
from tsclean.sources import from_keywords

TWO_YEARS, BESIDE_R = 730, 5
FAULTS_PER_YEAR = 26

R_PROGRAM = """
suppressMessages(library(forecast))
table <- read.csv(commandArgs(TRUE)[1])
fleet <- lapply(split(table$load, table$series_id), msts, seasonal.periods = c(24, 168))
invisible(tsclean(msts(fleet[[1]][1:1000], seasonal.periods = c(24, 168))))
cat(sum(system.time(lapply(fleet, tsclean))[c("user.self", "sys.self")]))
"""


def faulty(series, days, minutes=60, seed=0):
    rows, rng = generate_intervals(series, days, minutes, seed), np.random.default_rng(seed)
    load = rows["load"].to_numpy(copy=True)
    for start in rng.integers(len(load), size=FAULTS_PER_YEAR * series * days // 365):
        factor, hours = [(3, 0), (np.nan, 4), (np.nan, 40), (0, 6), (1.5, 12)][rng.integers(5)]
        load[start : start + max(1, hours * 60 // minutes)] *= factor
    return rows.assign(load=load)


def read(rows):
    sources, _ = from_keywords({"load": "load", "readings": "energy"})
    return read_inputs(sources, {"load": rows})


def clean(inputs):
    with threadpool_limits(1):
        clean_inputs(inputs, CleaningSettings(holidays="US"), workers=0, take_intervals=[].append)


def cpu_seconds(rows, repeats=3):
    inputs = read(rows)
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        clean(inputs)
        seconds.append(time.process_time() - began)
    return min(seconds)


def array_bytes(rows):
    inputs = read(rows)
    tracemalloc.start()
    clean(inputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def beside_r(scratch):
    rows = faulty(BESIDE_R, TWO_YEARS)
    ours = cpu_seconds(rows) / BESIDE_R
    yield "Two years of hours", f"{1000 * ours:.0f} ms a series"
    if shutil.which("Rscript"):
        rows.to_csv(scratch / "load.csv", index=False)
        run = ["Rscript", "-e", R_PROGRAM, scratch / "load.csv"]
        theirs = float(subprocess.run(run, check=True, capture_output=True).stdout) / BESIDE_R
        yield "R's `forecast::tsclean`, the same", f"{1000 * theirs:,.0f} ms a series, {theirs / ours:.0f}x ours"


def scaling():
    small = faulty(3, TWO_YEARS)
    seconds, memory = cpu_seconds(small), array_bytes(small)
    for what, large in (("days", faulty(3, 10 * TWO_YEARS)), ("series", faulty(30, TWO_YEARS))):
        ratios = cpu_seconds(large, 1) / seconds, array_bytes(large) / memory
        yield f"Ten times the {what}", "{:.1f}x the time, {:.1f}x the arrays' memory".format(*ratios)


def resident_bytes(pid):
    """Of a process and its descendants, on Linux."""
    try:
        children = [
            child for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
        ]
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    except OSError:
        return 0
    return pages * os.sysconf("SC_PAGE_SIZE") + sum(map(resident_bytes, children))


def fleet(series, scratch):
    (scratch / "load").mkdir()
    for first in range(0, series, MAX_COHORT):
        rows = faulty(min(MAX_COHORT, series - first), 365, 15, seed=first)
        rows.assign(series_id=f"{first:05}-" + rows["series_id"]).to_parquet(scratch / f"load/{first}.parquet")
    flags = ["--holidays", "US", "--readings", "energy", "--intervals", "--workers", "2", "--out", scratch / "out"]
    command = [sys.executable, "-m", "tsclean", "clean", scratch / "load", *flags]
    before, peak = os.times(), 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, resident_bytes(process.pid))
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    seconds = sum(os.times()[2:4]) - sum(before[2:4])
    work = f"`clean --intervals`, {series:,} series of a year of quarter hours, two workers"
    yield work, f"{seconds:.0f} s, {peak / 1e9:.2f} GB in all processes"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--series", type=int, default=1000, help="the size of the fleet of quarter hours, or 0")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        rows = [*beside_r(scratch), *scaling(), *(fleet(options.series, scratch) if options.series else ())]
    print(Table("Cleaning intervals", ("Work", "Cost"), rows))


if __name__ == "__main__":
    main()
