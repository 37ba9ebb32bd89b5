"""Print our figures beside each paper's: python -m benchmarks.papers DATA"""

import argparse
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

from tsclean.vocabulary import Method

METHODS = [method.value for method in Method if method is not Method.AUTO]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description="Our figures beside each paper's.")
    parser.add_argument("data", type=Path, nargs="?", help="a data folder; without it, tables on its files are skipped")
    parser.add_argument("--method", action="append", choices=METHODS, help="only this method; may be repeated")
    parser.add_argument("--runs", type=int, help="simulated series per figure, in place of each table's own number")
    arguments = parser.parse_args()
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")
    for method in arguments.method or METHODS:
        print(f"# {method}\n", flush=True)
        module = import_module(f"benchmarks.papers.{method.replace('-', '_')}")
        with threadpool_limits(1):
            for table in module.tables(arguments.data, arguments.runs):
                print(f"{table}\n", flush=True)


if __name__ == "__main__":
    main()
