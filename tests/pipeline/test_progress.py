from queue import SimpleQueue

from tsclean.pipeline.progress import logged_progress


def test_a_log_gets_a_line_for_each_fifth():
    lines = []
    with logged_progress("Cleaning", lines.append) as report:
        for done in range(1, 101):
            report(done, 100)
    assert lines == [f"Cleaning: {done} of 100" for done in (20, 40, 60, 80)]


def test_a_step_that_counts_nothing_is_not_silent():
    lines = SimpleQueue()
    with logged_progress("Reading", lines.put, silent_seconds=0.01):
        assert lines.get(timeout=60).startswith("Reading: under way after")
