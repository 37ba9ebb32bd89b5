"""Progress as lines of a log."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SILENT_SECONDS = 30.0


@contextmanager
def logged_progress(
    task: str, write: Callable[[str], None], silent_seconds: float = SILENT_SECONDS
) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with (done, total). A line is written for each fifth, and every `silent_seconds`."""
    began, ended = time.monotonic(), threading.Event()
    latest, fifths = "under way", 0

    def report(done: int, total: int) -> None:
        nonlocal latest, fifths
        latest = f"{done:,} of {total:,}" + (" done, and finishing" if done >= total else "")
        if 0 < done < total and 5 * done // total > fifths:
            fifths = 5 * done // total
            write(f"{task}: {latest}")

    def keep_writing() -> None:
        while not ended.wait(silent_seconds):
            write(f"{task}: {latest} after {time.monotonic() - began:.0f} s")

    writer = threading.Thread(target=keep_writing, daemon=True)
    writer.start()
    try:
        yield report
    finally:
        ended.set()
        writer.join()
