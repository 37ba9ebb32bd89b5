"""The services of docker-compose.yml as plain processes on loopback, with that file's commands and settings."""

import os
import pwd
import re
import secrets
import shutil
import subprocess
import time
from base64 import urlsafe_b64encode
from contextlib import ExitStack, contextmanager
from pathlib import Path
from signal import SIGINT
from tempfile import TemporaryDirectory

import yaml

from scripts.local_airflow import HOST, LocalAirflow, free_port

SERVICES = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())["services"]
WORKERS = ("worker-1", "worker-2")
# By default Airflow takes five minutes to give up a task whose worker is gone.
IMPATIENT = {
    "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "30",
    "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT_DETECTION_INTERVAL": "3",
    "AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": "3600",
    "AIRFLOW__DAG_PROCESSOR__PARSING_PROCESSES": "1",
    "AIRFLOW__CELERY__SYNC_PARALLELISM": "1",
    "AIRFLOW__CELERY__OPERATION_TIMEOUT": "30",
    "AIRFLOW__CORE__DAGBAG_IMPORT_TIMEOUT": "120",
}


def program(name):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    found = debian[-1] if debian else shutil.which(name)
    assert found, f"{name} is not installed. On Debian: apt-get install postgresql redis-server"
    return str(found)


@contextmanager
def server(command, probe, log, **options):
    with log.open("wb") as output, subprocess.Popen(command, stdout=output, stderr=output, **options) as process:
        try:
            deadline = time.monotonic() + 60
            while subprocess.run(probe, capture_output=True).returncode:
                assert process.poll() is None, log.read_text()
                assert time.monotonic() < deadline, log.read_text()
                time.sleep(0.2)
            yield
        finally:
            process.send_signal(SIGINT)


@contextmanager
def postgres(port, password, log):
    """PostgreSQL refuses to run as root, so root lends it a folder as `nobody`."""
    with TemporaryDirectory(prefix="tsclean-postgres-", dir="/tmp") as folder:
        owner = {"cwd": folder}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            owner |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        Path(folder, "password").write_text(password)
        Path(folder, "password").chmod(0o644)
        options = ["--username=airflow", "--pwfile=password", "--auth=scram-sha-256", "--no-sync", "--no-locale"]
        subprocess.run([program("initdb"), *options, "-E", "UTF8", "data"], check=True, capture_output=True, **owner)
        address = ["-h", HOST, "-p", str(port)]
        command = [program("postgres"), "-D", "data", *address, "-k", "", "-F"]
        with server(command, [program("pg_isready"), *address], log, **owner):
            createdb = [program("createdb"), *address, "-U", "airflow", "airflow"]
            subprocess.run(createdb, check=True, env={"PGPASSWORD": password})
            yield


def redis(port, password, log):
    command = [program("redis-server"), "--bind", HOST, "--port", str(port), "--requirepass", password, "--save", ""]
    return server(command, [program("redis-cli"), "-h", HOST, "-p", str(port), "ping"], log, cwd=log.parent)


def compose_settings(variables, ports):
    """Airflow's settings in the compose file, with its variables filled in and its hosts moved to loopback."""
    settings = {}
    for name, value in SERVICES["worker"]["environment"].items():
        if name.startswith("AIRFLOW__") and "SIMPLE_AUTH" not in name:
            value = re.sub(r"\$\{(\w+):\?[^}]*}", lambda match: variables[match[1]], value)
            settings[name] = re.sub(r"(?<=[@/])([a-z-]+):\d+/", lambda match: f"{HOST}:{ports[match[1]]}/", value)
    return settings


@contextmanager
def cluster(home, config, dags):
    ports = {service: free_port() for service in ("postgres", "redis", "api-server")}
    variables = {name: secrets.token_hex(32) for name in ("POSTGRES_PASSWORD", "REDIS_PASSWORD", "API_SECRET_KEY")}
    variables |= {"JWT_SECRET": secrets.token_hex(64), "FERNET_KEY": urlsafe_b64encode(os.urandom(32)).decode()}
    settings = compose_settings(variables, ports) | IMPATIENT
    settings |= {"AIRFLOW__CORE__DAGS_FOLDER": str(dags), "AIRFLOW__CORE__PARALLELISM": "8"}
    airflow = LocalAirflow(home, config, port=ports["api-server"], settings=settings)
    with ExitStack() as running:
        running.enter_context(postgres(ports["postgres"], variables["POSTGRES_PASSWORD"], airflow.log("postgres")))
        running.enter_context(redis(ports["redis"], variables["REDIS_PASSWORD"], airflow.log("redis")))
        running.enter_context(airflow)
        airflow.run(*SERVICES["migrate"]["command"])
        for worker in WORKERS:
            names = ["--celery-hostname", f"celery@{worker}", "--pid", str(home / f"{worker}.pid")]
            airflow.start(worker, *SERVICES["worker"]["command"], *names)
        airflow.start_api_server()
        for service in ("dag-processor", "scheduler"):
            airflow.start(service, *SERVICES[service]["command"])
        yield airflow


def is_healthy(airflow, process):
    """Run the compose file's health check for a process, as Docker would in its container."""
    kind, *words = SERVICES["worker" if process in WORKERS else process]["healthcheck"]["test"]
    words = [word.replace("$$", "$").replace(":8080/", f":{airflow.port}/") for word in words]
    command = ["sh", "-c", *words] if kind == "CMD-SHELL" else words
    return not subprocess.run(command, env=airflow.environment | {"HOSTNAME": process}, capture_output=True).returncode
