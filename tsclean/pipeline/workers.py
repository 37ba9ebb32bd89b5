"""Worker processes that clean cohorts. If one dies or hangs, only the series that caused it fails.

We keep our own pool because `multiprocessing` and `concurrent.futures` need a `__main__` guard in the user's script,
cannot start inside a Celery worker (a daemon process), and lose the task or the whole pool when one process dies.
A worker here is a plain child process that runs `serve` on a pair of pipes.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from math import ceil
from pathlib import Path
from typing import Self

from threadpoolctl import ThreadpoolController

from tsclean.cleaning import CleanedSeries, Readings, clean_cohort
from tsclean.cleaning.isolation import Cleaner as Cleaner
from tsclean.cleaning.isolation import Cohort, Result, clean_isolated, try_cleaning
from tsclean.cleaning.ordinary.days import LatestDays, OrdinaryDays
from tsclean.cleaning.ordinary.procedure import score_new_days
from tsclean.errors import TscleanError

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
# Standard output is redirected before any import, so that nothing printed can corrupt the results.
_START = (
    "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); answers = os.dup(1); os.dup2(2, 1); "
    "sys.path[:] = sys.argv[1:]; from tsclean.pipeline.workers import serve; serve(answers)"
)
_CGROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_TASKS_ON_THIS_MACHINE = ContextVar("tasks_on_this_machine", default=1)


def available_cores() -> int:
    """The cores that this process may run on, within its container's CPU quota, and divided by `sharing_cores`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, ceil(min([cores, *_cpu_quotas()]) / _TASKS_ON_THIS_MACHINE.get()))


@contextmanager
def sharing_cores(tasks: int) -> Iterator[None]:
    """For one of so many tasks that start workers on this machine at the same time."""
    token = _TASKS_ON_THIS_MACHINE.set(max(tasks, 1))
    try:
        yield
    finally:
        _TASKS_ON_THIS_MACHINE.reset(token)


def _cpu_quotas() -> Iterator[float]:
    """In cores, of this process's control group and of each group above it, in version 2 and version 1 of cgroups."""
    groups = [line.split(":", 2) for line in _text(_OWN_GROUPS).splitlines()] or [["0", "", "/"]]
    for _, controllers, path in groups:
        if controllers and "cpu" not in controllers.split(","):
            continue
        own = Path(path.lstrip("/"))
        for folder in (_CGROUPS / ("cpu" if controllers else "") / each for each in (own, *own.parents)):
            names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            match " ".join(_text(folder / name) for name in names).split():
                case [quota, period] if quota.isdigit() and period.isdigit():  # no quota is "max" or -1
                    yield int(quota) / int(period)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


class Workers:
    """Up to `count` processes, started when work needs them. With a count of 0, cohorts are cleaned in this process."""

    def __init__(self, count: int | None = None, timeout_seconds: float | None = None) -> None:
        self.count = available_cores() if count is None else count
        self._timeout = timeout_seconds
        self._threads = ThreadPoolExecutor(max(self.count, 1))
        self._thread_state = threading.local()
        self._started: list[subprocess.Popen[bytes]] = []
        self._closing = threading.Lock()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._threads.shutdown(cancel_futures=True)
        for process in self._started:
            _reap(process)

    def start_one(self) -> None:
        """Let a worker do its imports while this process has other work."""
        if self.count:
            self._threads.submit(self._process)

    def stop(self) -> None:
        """End the work that is under way. Whoever waits for it gets an error."""
        with self._closing:
            self._closed = True
        for process in self._started:
            process.kill()

    def submit(self, cohort: Sequence[Readings]) -> Future[list[CleanedSeries]]:
        """Clean a cohort. A series that cannot be cleaned comes back untouched, with the outcome `failed`."""
        return self._submit(lambda: clean_isolated(partial(self._attempt, clean_cohort), cohort))

    def score(self, cohort: LatestDays) -> OrdinaryDays | None:
        """Score a cohort's new days. If that fails, none is ordinary, and cleaning them isolates the failure."""
        scored = self._submit(lambda: self._attempt(score_new_days, cohort)).result()
        return None if isinstance(scored, str) else scored

    def _submit(self, work: Callable[[], Result]) -> Future[Result]:
        if self.count:
            return self._threads.submit(work)
        done: Future[Result] = Future()
        with _thread_pools().limit(limits=1):
            done.set_result(work())
        return done

    def _attempt(self, function: Callable[[Cohort], Result], cohort: Cohort) -> Result | str:
        """The result, or the reason why there is none."""
        if not self.count:
            return try_cleaning(function, cohort)
        process = self._process()
        assert process.stdin
        assert process.stdout
        began = time.monotonic()
        timer = threading.Timer(self._timeout or threading.TIMEOUT_MAX, process.kill)
        timer.start()
        try:
            pickle.dump((function, cohort), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            answer: Result | str = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            _reap(process)
            if self._timeout and time.monotonic() - began >= self._timeout:
                return f"The worker was stopped after {self._timeout:g} s on this series."
            return f"The worker died on this series, with exit code {process.returncode}."
        finally:
            timer.cancel()
        return answer

    def _process(self) -> subprocess.Popen[bytes]:
        """This thread's worker, ready for a cohort."""
        process: subprocess.Popen[bytes] | None = getattr(self._thread_state, "process", None)
        if process and process.poll() is None:
            return process
        with self._closing:
            if self._closed:
                raise TscleanError("The workers were stopped.")
            process = self._thread_state.process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | _ONE_THREAD,
            )  # fmt: skip
            self._started.append(process)
        assert process.stdout
        if not process.stdout.read(1):
            raise TscleanError(f"A worker could not start (exit code {process.wait()}). Set workers to 0 to use none.")
        return process


@cache
def _thread_pools() -> ThreadpoolController:
    """Those of the libraries that cleaning has loaded. Finding them takes longer than a small cohort's night."""
    return ThreadpoolController()


def _reap(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), process:
        with suppress(subprocess.TimeoutExpired):
            process.wait(1)
        process.kill()
    process.wait()


def serve(descriptor: int) -> None:
    """A worker's main loop: write a byte when ready, then clean each cohort that arrives on standard input."""
    gc.freeze()  # the imported objects are never freed, so the collector need not scan them
    gc.set_threshold(100_000)
    threading.Thread(target=_exit_with_parent, args=[os.getppid()], daemon=True).start()
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), os.fdopen(descriptor, "wb") as answers:
        answers.write(b".")
        while True:
            answers.flush()
            pickle.dump(try_cleaning(*pickle.load(sys.stdin.buffer)), answers, pickle.HIGHEST_PROTOCOL)


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
