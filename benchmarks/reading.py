"""Whether reading scales: the CPU time and peak memory of ten times the rows, in each format.

python -m benchmarks.reading [ROWS]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tsclean.reading import read_inputs
from tsclean.sources import from_keywords

DAYS = 1461


def daily(rows):
    names = [f"meter{number:05}" for number in range(max(2, round(rows / DAYS)))]
    keys = pd.MultiIndex.from_product([names, pd.date_range("2020-01-01", periods=DAYS)], names=["series_id", "date"])
    return keys.to_frame(index=False).assign(load=np.random.default_rng(0).uniform(1e3, 1e5, len(keys)).round(2))


def quarter_hours(rows):
    stamps = pd.date_range("2000-01-01", periods=rows, freq="15min", tz="Europe/Berlin").tz_localize(None)
    return pd.DataFrame({"Datum": stamps, "Last [MW]": np.random.default_rng(0).uniform(1e3, 1e5, rows).round(2)})


def european(table, path, date_format="%d.%m.%Y"):
    table.to_csv(path, sep=";", decimal=",", date_format=date_format, index=False)


def wide(table):
    return table.pivot(index="date", columns="series_id", values="load").reset_index()


# The share of ROWS that each format gets, and how it is written.
FORMATS = {
    "Parquet": (10, lambda rows, path: daily(rows).to_parquet(path)),
    "CSV, long": (1, lambda rows, path: daily(rows).to_csv(path, index=False)),
    "CSV, wide, decimal commas": (1, lambda rows, path: european(wide(daily(rows)), path)),
    "CSV, quarter hours": (0.5, lambda rows, path: european(quarter_hours(rows), path, "%d.%m.%Y %H:%M")),
    "xlsx": (0.05, lambda rows, path: daily(rows).to_excel(path, index=False, engine="openpyxl")),
}


def peak_megabytes():
    """Linux's high-water mark, which unlike getrusage's does not carry over from the parent process."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024


def measure(warm_up, path):
    """In a process of its own. A small file of the same format first pays for the imports."""
    read_inputs(from_keywords({"load": warm_up, "timezone": "Europe/Berlin"})[0])
    began, before = time.process_time(), peak_megabytes()
    read_inputs(from_keywords({"load": path, "timezone": "Europe/Berlin"})[0])
    print(json.dumps([time.process_time() - began, peak_megabytes() - before]))


def cost(warm_up, path):
    script = "import sys; from benchmarks.reading import measure; measure(*sys.argv[1:])"
    return json.loads(subprocess.check_output([sys.executable, "-c", script, warm_up, path]))


def main(rows=1_000_000):
    print("| Format | Rows | CPU seconds | Memory, MB | Time over a tenth's | Memory over a tenth's |")
    print("|---|---|---|---|---|---|")
    for name, (share, write) in FORMATS.items():
        with tempfile.TemporaryDirectory() as folder:
            count = round(rows * share)
            warm_up, tenth, whole = (Path(folder, f"{part}.xlsx" if name == "xlsx" else part) for part in "abc")
            for path, size in ((warm_up, 200), (tenth, count // 10), (whole, count)):
                write(size, path)
            (small_seconds, small_memory), (seconds, memory) = cost(warm_up, tenth), cost(warm_up, whole)
        ratios = f"{seconds / small_seconds:.1f} | {memory / max(small_memory, 1):.1f}"
        print(f"| {name} | {count:,} | {seconds:.2f} | {memory:.0f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
