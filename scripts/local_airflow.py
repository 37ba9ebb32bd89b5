"""Airflow on this machine, listening on loopback only: for `make up`, `make demo` and the tests.

`airflow standalone` will not do, because its log servers listen on every interface.
"""

import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, Self

import psutil

HOST = "127.0.0.1"
DAGS = Path(__file__).parent.parent / "dags"


def free_port() -> int:
    with socket.create_server((HOST, 0)) as server:
        return int(server.getsockname()[1])


class LocalAirflow:
    """An Airflow home, and the processes started on it. They end when the `with` block does."""

    def __init__(
        self,
        home: Path,
        config: Path,
        *,
        port: int | None = None,
        users: Mapping[str, str] = {"admin": "admin"},
        settings: Mapping[str, str] = {},
    ) -> None:
        """`users` gives each name its role. `settings` are environment variables that override ours."""
        self.home, self.port = home.absolute(), port or free_port()
        self.url = f"http://{HOST}:{self.port}"
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.home.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.passwords = self._passwords(users)
        # Settings meant for another Airflow must not lead this one to its database.
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("AIRFLOW", "TSCLEAN"))}
        self.environment = inherited | {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]),
            "TSCLEAN_CONFIG": str(config.absolute()),
            "AIRFLOW_HOME": str(self.home),
            "AIRFLOW__API__HOST": HOST,
            "AIRFLOW__API__PORT": str(self.port),
            "AIRFLOW__API__BASE_URL": self.url,
            "AIRFLOW__API_AUTH__JWT_SECRET": secrets.token_urlsafe(64),
            "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"{self.url}/execution/",
            "AIRFLOW__CORE__DAGS_FOLDER": str(DAGS.absolute()),
            "AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION": "false",
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "AIRFLOW__CORE__PARALLELISM": "2",
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": ",".join(f"{name}:{role}" for name, role in users.items()),
            **settings,
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        family = [member for name in self.processes for member in self.family(name)]
        for process in self.processes.values():
            process.terminate()
        with suppress(subprocess.TimeoutExpired):
            deadline = time.monotonic() + 8
            for process in self.processes.values():
                process.wait(max(deadline - time.monotonic(), 0))
        _kill(family)
        for name in self.processes:
            self.kill(name)

    def _passwords(self, users: Mapping[str, str]) -> dict[str, str]:
        file = self.home / "simple_auth_manager_passwords.json.generated"
        passwords = {name: secrets.token_urlsafe(12) for name in users}
        passwords |= json.loads(file.read_text()) if file.exists() else {}
        file.write_text(json.dumps(passwords))
        return passwords

    def log(self, name: str) -> Path:
        return self.home / f"{name}.log"

    def run(self, *arguments: str) -> None:
        """Run an `airflow` command to its end."""
        name = "-".join(arguments[:2])
        if self.start(name, *arguments).wait():
            raise self._failure(name, "failed")
        del self.processes[name]

    def start(self, name: str, *arguments: str) -> subprocess.Popen[bytes]:
        """Start an `airflow` command, with its output in `log(name)`."""
        with self.log(name).open("wb") as log:
            self.processes[name] = subprocess.Popen(
                [sys.executable, "-m", "airflow", *arguments], env=self.environment, cwd=self.home,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True,
            )  # fmt: skip
        return self.processes[name]

    def start_api_server(self) -> None:
        self.start("api-server", "api-server")
        self.wait_until(self._answers, "the api-server answers")

    def start_scheduling(self) -> None:
        self.start("dag-processor", "dag-processor")
        self.start("scheduler", "scheduler", "--skip-serve-logs")

    def family(self, name: str) -> list[psutil.Process]:
        """A process that we started, and its descendants: tasks leave its process group."""
        with suppress(psutil.NoSuchProcess):
            if self.processes[name].poll() is None:
                process = psutil.Process(self.processes[name].pid)
                return [process, *process.children(recursive=True)]
        return []

    def kill(self, name: str) -> None:
        """End a process and its descendants at once, as the loss of its machine would."""
        _kill(self.family(name))
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.processes[name].pid, signal.SIGKILL)
        self.processes[name].wait()

    def wait_until(self, condition: Callable[[], Any], what: str, seconds: float = 600) -> Any:
        """Return the first true value of `condition`, or fail as soon as a process dies."""
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            for name, process in self.processes.items():
                if process.poll() is not None:
                    raise self._failure(name, "ended")
            if time.monotonic() > deadline:
                raise TimeoutError(f"Waited {seconds:g} s until {what}. The logs are in {self.home}.")
            time.sleep(0.5)
        return value

    def request(self, method: str, path: str, body: Any = None, token: str | None = None) -> tuple[int, Any]:
        """Call the REST API, and return the status and the JSON answer."""
        headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
        connection = HTTPConnection(HOST, self.port, timeout=120)
        try:
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            return response.status, json.loads(response.read() or "null")
        finally:
            connection.close()

    def token(self, user: str = "admin") -> str:
        _, answer = self.request("POST", "/auth/token", {"username": user, "password": self.passwords[user]})
        return str(answer["access_token"])

    def _answers(self) -> bool:
        with suppress(OSError):
            return self.request("GET", "/api/v2/version")[0] == 200
        return False

    def _failure(self, name: str, how: str) -> ChildProcessError:
        tail = "\n".join(self.log(name).read_text(errors="replace").splitlines()[-25:])
        return ChildProcessError(f"{tail}\nAirflow's {name} {how}. Its whole log is {self.log(name)}.")


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
