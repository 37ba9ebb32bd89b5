"""The speed of `auto` and of the command line, beside R's forecast::tsclean where that is installed.

python -m benchmarks.speed [SET] [--series 1000]

SET is a folder with load.parquet and temperature.parquet of US load. Without it, the series are generated.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.papers.table import Table
from tsclean.demo.fleet import FOUR_YEARS, generate_fleet, write_fleet
from tsclean.pipeline.batch import clean_inputs
from tsclean.reading import read_inputs
from tsclean.settings import CleaningSettings
from tsclean.sources import from_keywords

TURNS = 4
# Times only the cleaning, after a first call has loaded everything.
R_PROGRAM = """
suppressMessages(library(forecast))
table <- read.csv(commandArgs(TRUE)[1])
fleet <- lapply(split(table$load, table$series_id), msts, seasonal.periods = c(7, 365.25))
invisible(tsclean(fleet[[1]]))
cat(system.time(lapply(fleet, tsclean))[c("user.self", "sys.self")] |> sum())
"""


def best_of(repeats, work):
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def inputs_in(folder, suffix=""):
    sources, _ = from_keywords({name: folder / f"{name}{suffix}" for name in ("load", "temperature")})
    return read_inputs(sources)


def warm_seconds(inputs, repeats=TURNS):
    with threadpool_limits(1):
        return best_of(repeats, lambda: clean_inputs(inputs, CleaningSettings(holidays="US"), workers=0))


def command(*arguments, **environment):
    run = [sys.executable, "-m", "tsclean", *map(str, arguments)]
    return lambda: subprocess.run(run, check=True, capture_output=True, env=os.environ | environment)


def cleaning(folder, *options, **environment):
    files = folder / "load", "--temperature", folder / "temperature", "--out", folder / "out"
    return command("clean", *files, "--holidays", "US", *options, **environment)


def r_seconds(inputs, scratch, repeats=2):
    """The CPU time that R takes over the load, or None where R is not installed."""
    if not shutil.which("Rscript"):
        return None
    inputs.load.to_pandas().to_csv(scratch / "load.csv", index=False)
    run = ["Rscript", "-e", R_PROGRAM, scratch / "load.csv"]
    one_core = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return min(float(subprocess.run(run, check=True, capture_output=True, env=one_core).stdout) for _ in range(repeats))


def beside_r(inputs, scratch):
    """The two take turns, so that a busy machine slows both alike."""
    count = len(inputs.load["series_id"].unique())
    warm_seconds(inputs, 1)
    ours, theirs = zip(*((warm_seconds(inputs, 1), r_seconds(inputs, scratch, 1)) for _ in range(TURNS)), strict=True)
    yield f"`auto`, warm, one core, {count} series", f"{1000 * min(ours) / count:.0f} ms a series"
    if all(theirs):
        ratio = min(theirs) / min(ours)
        yield "R's `forecast::tsclean`, the same", f"{1000 * min(theirs) / count:.0f} ms a series, {ratio:.1f}x ours"


def start_up(scratch):
    one = generate_fleet(1).write(scratch / "one").parent
    warm = best_of(3, cleaning(one))
    yield "`tsclean --help`", f"{best_of(5, command('--help')):.2f} s"
    yield "`tsclean clean`, one series", f"{warm:.1f} s"
    yield (
        "Compiling, the first time",
        f"{best_of(1, cleaning(one, NUMBA_CACHE_DIR=str(scratch / 'cache'))) - warm:.0f} s",
    )


def scaling(series, scratch):
    fleet, tenth = (write_fleet(scratch / str(count), count).parent for count in (series, series // 10))
    two, one = (best_of(1, cleaning(fleet, "--workers", workers)) for workers in (2, 1))
    yield f"`tsclean clean`, {series:,} series, two workers", f"{two:.0f} s"
    yield "The same on one worker", f"{one:.0f} s, {one / two:.2f}x as long"
    ratio = one / best_of(1, cleaning(tenth, "--workers", 1))
    yield "Ten times the series", f"{ratio:.1f}x the time"
    short, long = (
        generate_fleet(8, days).write(scratch / f"{days} days").parent for days in (FOUR_YEARS, 10 * FOUR_YEARS)
    )
    yield "Ten times the days, warm", f"{warm_seconds(inputs_in(long)) / warm_seconds(inputs_in(short)):.1f}x the time"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("set", nargs="?", type=Path)
    parser.add_argument("--series", type=int, default=1000, help="the size of the generated fleet")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if options.set:
            inputs = inputs_in(options.set, ".parquet")
        else:
            inputs = inputs_in(generate_fleet(27).write(scratch / "generated").parent)
        rows = [*beside_r(inputs, scratch), *start_up(scratch), *scaling(options.series, scratch)]
    print(Table("Cleaning series of four years", ("Work", "Time"), rows))


if __name__ == "__main__":
    main()
