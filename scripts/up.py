"""`make up`: Airflow with its UI on loopback and on SQLite, until Ctrl-C."""

import argparse
import signal
import socket
import sys
from math import inf
from pathlib import Path

from scripts.local_airflow import HOST, LocalAirflow
from tsclean.config import load_config
from tsclean.demo.sample import CONFIG, write_sample
from tsclean.errors import TscleanError


def main(config: Path | None, port: int) -> None:
    if config is None:
        write_sample(Path("demo"))
        config = Path("demo", CONFIG)
    load_config(config)
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise TscleanError(
            f"port {port} cannot be used ({error.strerror}). Choose another: make up PORT=8081"
        ) from None
    with LocalAirflow(Path(".airflow"), config, port=port) as airflow:
        print(f"Starting Airflow for {config}. Its logs are in {airflow.home}.", flush=True)
        airflow.run("db", "migrate")
        airflow.start_api_server()
        airflow.start_scheduling()
        print(f"Open {airflow.url} and sign in as admin, with the password {airflow.passwords['admin']}")
        print("Ctrl-C stops it.", flush=True)
        airflow.wait_until(lambda: False, "Ctrl-C", seconds=inf)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config", type=Path, help="the job's TOML file (default: the demo's)")
    parser.add_argument("--port", type=int, default=8080)
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    try:
        main(**vars(parser.parse_args()))
    except KeyboardInterrupt:
        print("Airflow has stopped.")
    except (TscleanError, OSError) as error:
        sys.exit(f"Error: {error}")
