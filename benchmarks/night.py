"""The time and memory of an ordinary night, on generated series whose source gains a file a day.

python -m benchmarks.night [--against CHECKOUT] [--series N] [--only MEASURE ...] [--folder DIR]

The measures are `checkout` (against another checkout), `history` (eight years against two), `age` (a store's 400th
night against its 10th), `method` (`chen-liu` against `auto`) and `size` (ten times the series). A fleet repeats a few
cohorts under other ids, so that its first run, which is not measured, has to clean only those.
"""

import argparse
import copy
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path
from statistics import mean

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

HERE = Path(__file__).resolve().parent.parent
START = date(2016, 1, 1)
COHORT = 40
DISTINCT_COHORTS = 10
COHORTS_PER_FILE = 25
NIGHTS = 3
YEAR = 365
CONFIG = """\
store = "published"
[load]
path = "load"
[temperature]
path = "temperature"
[cleaning]
holidays = "US"
"""
PARTITIONED = '[feed]\nlayout = "partitioned"\n'


class Job:
    """Sources with `years` of history, and a store that `checkout` made of them."""

    def __init__(self, folder, series, years, *, nights=NIGHTS, checkout=HERE, cleaning=""):
        from tsclean.demo.fleet import generate_fleet

        self.folder, self.checkout, self.cohorts = folder, checkout, max(series // COHORT, 1)
        self.day = years * YEAR - 1
        distinct = COHORT * min(self.cohorts, DISTINCT_COHORTS)
        self.fleet = generate_fleet(distinct, self.day + 1 + nights, start=START)
        for first in range(0, self.cohorts, COHORTS_PER_FILE):
            self._write(f"history-{first:05}", range(first, min(first + COHORTS_PER_FILE, self.cohorts)), 0)
        self.config = folder / "tsclean.toml"
        text = CONFIG + cleaning + (PARTITIONED if checkout == HERE else "")
        self.config.write_text(text + "[night]\nworkers = 0\n")
        command = [sys.executable, "-P", __file__, "--first-run", self.config, str(self.date)]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout)}, check=True)
        self.config.write_text(text)

    @property
    def date(self):
        return START + timedelta(days=self.day)

    def copy(self, folder):
        other = copy.copy(self)
        other.folder, other.config = shutil.copytree(self.folder, folder), folder / self.config.name
        return other

    def deliver(self):
        self.day += 1
        self._write(str(self.date), range(self.cohorts), self.day)

    def night(self):
        """The seconds and peak bytes of the real command on the next day's files."""
        from benchmarks.fleet import night

        self.deliver()
        return night(self.config, self.date, self.checkout)

    def _write(self, name, cohorts, first_day):
        ids = pa.array([f"{_prefix(cohort)}{member:02}" for cohort in cohorts for member in range(COHORT)])
        rows = (COHORT * (np.array(cohorts) % DISTINCT_COHORTS)[:, None] + np.arange(COHORT)).ravel()
        days = np.datetime64(START) + np.arange(first_day, self.day + 1)
        keys = {"series_id": ids.take(np.arange(len(ids)).repeat(len(days))), "date": np.tile(days, len(ids))}
        for section in ("load", "temperature"):
            values = getattr(self.fleet, section)[rows, first_day : self.day + 1].ravel()
            (self.folder / section).mkdir(parents=True, exist_ok=True)
            table = pa.table(keys | {section: pa.array(values, from_pandas=True)})
            pq.write_table(table, self.folder / section / f"{name}.parquet")


def _prefix(cohort):
    return f"cohort{cohort:05}-"


def first_run(config, day):
    """Run the night with whichever tsclean is on the path. A repeated cohort gets its original's results, renamed."""
    from tsclean.pipeline import workers
    from tsclean.pipeline.night import run_night

    clean, originals = workers.clean_cohort, {}

    def clean_once(cohort):
        number = int(cohort[0].series_id[len("cohort") :].partition("-")[0])
        if (original := number % DISTINCT_COHORTS) == number:
            originals[number] = pickle.dumps(clean(cohort))
        return pickle.loads(originals[original].replace(_prefix(original).encode(), _prefix(number).encode()))

    workers.clean_cohort = clean_once
    if held_back := run_night(config, date=date.fromisoformat(day)).held_back:
        sys.exit(f"The first run held back {len(held_back)} series: {next(iter(held_back.items()))}")


def _side_by_side(**jobs):
    """The nights take turns, so that a busy machine slows both jobs alike."""
    nights = [[job.night() for job in jobs.values()] for _ in range(NIGHTS)]
    seconds = []
    for label, measured in zip(jobs, zip(*nights, strict=True), strict=True):
        seconds.append(mean(each for each, _ in measured))
        print(f"| {label} | {seconds[-1]:.1f} | {max(peak for _, peak in measured) / 1e9:.2f} |", end=" ")
        print(f"{seconds[-1] / seconds[0]:.2f} |" if len(seconds) > 1 else "|", flush=True)


def checkout(folder, options):
    if options.against:
        other = Job(folder / "other", options.series, 4, checkout=options.against.resolve())
        _side_by_side(**{"The other checkout, 4 years": other, "This one": Job(folder / "this", options.series, 4)})


def history(folder, options):
    _side_by_side(**{f"{years} years": Job(folder / str(years), options.series, years) for years in (2, 8)})


def method(folder, options):
    series = options.series
    jobs = {name: Job(folder / name, series, 2, cleaning=f'method = "{name}"\n') for name in ("auto", "chen-liu")}
    _side_by_side(**{f"`{name}`, {series:,} series": job for name, job in jobs.items()})


def size(folder, options):
    _side_by_side(**{f"{10 * options.series:,} series, 2 years": Job(folder, 10 * options.series, 2)})


def age(folder, options):
    """One cohort, in this process, so that what grows with the number of runs is not hidden by other costs.

    The store is copied while it is young. The two then take turns, for the nine nights around the 10th and the last.
    """
    from tsclean.pipeline.night import run_night

    def seconds(job):
        job.deliver()
        began = time.perf_counter()
        run_night(job.config, date=job.date)
        return time.perf_counter() - began

    old = Job(folder / "old", COHORT, 2, nights=options.nights + 4)
    old.config.write_text(old.config.read_text() + "[night]\nworkers = 0\n")
    for night in range(1, options.nights - 4):
        seconds(old)
        if night == 5:
            young = old.copy(folder / "young")
    early, late = np.median([(seconds(young), seconds(old)) for _ in range(9)], axis=0)
    print(f"| Night 10 of {COHORT} series, median of 9 | {early:.2f} | | |")
    print(f"| Night {options.nights} | {late:.2f} | | {late / early:.2f} |", flush=True)


def main():
    measures = {each.__name__: each for each in (checkout, history, method, age, size)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--against", type=Path, help="the folder of another checkout")
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--nights", type=int, default=400, help="the night that `age` compares with the 10th")
    parser.add_argument("--only", nargs="+", choices=measures, default=measures)
    parser.add_argument("--folder", type=Path, help="where to keep the stores while they are measured")
    parser.add_argument("--first-run", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.first_run:
        first_run(*options.first_run)
        return
    print(f"{options.series:,} generated series unless stated, mean of {NIGHTS} nights\n")
    print("| Night | Seconds | Peak GB | Of the row above |\n|---|---|---|---|", flush=True)
    for name in options.only:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            measures[name](Path(folder).resolve(), options)


if __name__ == "__main__":
    main()
