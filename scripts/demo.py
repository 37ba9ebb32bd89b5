"""`make demo`: generate the sample, and clean it by running the real DAG once on SQLite."""

import json
import sys
from pathlib import Path

from scripts.local_airflow import LocalAirflow
from tsclean.demo.sample import CONFIG, write_sample
from tsclean.demo.summary import introduction, result_lines
from tsclean.errors import TscleanError


def main(folder: Path = Path("demo")) -> None:
    fleet = write_sample(folder)
    print(introduction(fleet, folder))
    with LocalAirflow(folder / ".airflow", folder / CONFIG) as airflow:
        print("Setting up Airflow on SQLite.", flush=True)
        airflow.run("db", "migrate")
        print("Running the DAG: plan, clean, validate, publish. The first run also compiles the kernels.", flush=True)
        airflow.run("dags", "test", "tsclean", "--conf", json.dumps({"date": f"{fleet.dates[-1]:%Y-%m-%d}"}))
    print(f"The DAG run succeeded. Its log is {folder / '.airflow' / airflow.log('dags-test').name}.")
    print("\n".join(result_lines(fleet, folder, command=".venv/bin/tsclean")))
    print("  make up")


if __name__ == "__main__":
    try:
        main(*map(Path, sys.argv[1:]))
    except (TscleanError, OSError) as error:
        sys.exit(f"Error: {error}")
