"""Time and memory of a first run and an ordinary night, on generated series of four years.

python -m benchmarks.fleet [SERIES] [--nights N] [--folder DIR]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from tsclean.demo.fleet import FOUR_YEARS, START, write_fleet
from tsclean.store import Store


def resident_bytes(process):
    """Of a process and all its descendants, from Linux's /proc. Pages that they share count once for each."""
    total = 0
    with suppress(OSError, StopIteration):
        status = Path(f"/proc/{process}/status").read_text().splitlines()
        total = 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmRSS"))
        for children in Path(f"/proc/{process}/task").glob("*/children"):
            with suppress(OSError):
                total += sum(map(resident_bytes, children.read_text().split()))
    return total


def night(config, date, checkout=None):
    """The seconds and peak bytes of the real command, start-up included, from `checkout` or the present folder."""
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "tsclean", "run", config, "--date", str(date)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, cwd=checkout) as process:
        while process.poll() is None:
            peak = max(peak, resident_bytes(process.pid))
            time.sleep(0.1)
        if process.returncode:
            sys.exit(process.stderr.read().decode())
    return time.perf_counter() - began, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("series", nargs="?", type=int, default=1000)
    parser.add_argument("--nights", type=int, default=2, help="ordinary nights after the first run")
    parser.add_argument("--folder", type=Path, help="keep the sources and the store in this new folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        config = write_fleet(options.folder or Path(scratch), options.series, FOUR_YEARS + options.nights)
        print(f"{options.series:,} generated series of {FOUR_YEARS:,} days\n")
        print("| Run | Seconds | Of the first | Peak GB | Fitted | Held back | Plan, validate, publish (s) |")
        print("|---|---|---|---|---|---|---|")
        first = None
        for number in range(options.nights + 1):
            seconds, peak = night(config, START + timedelta(days=FOUR_YEARS - 1 + number))
            first = first or seconds
            (record,) = Store.open(config.parent / "published").runs(1)
            steps = ", ".join(f"{record.timings[step]:.1f}" for step in ("plan", "validate", "publish"))
            print(
                f"| {f'Night {number}' if number else 'First'} | {seconds:.1f} | {seconds / first:.0%} "
                f"| {peak / 1e9:.2f} | {record.counts['refitted']:,} | {len(record.held_back)} | {steps} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
