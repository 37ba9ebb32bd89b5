import subprocess
import sys
from datetime import date

import numpy as np
import pytest

from tests.pipeline import saboteur
from tsclean.cleaning import Readings, clean_cohort
from tsclean.pipeline import workers
from tsclean.pipeline.workers import Workers


def series(name, seed=0):
    load = 100 + np.random.default_rng(seed).normal(size=300)
    load[150] = 900
    return Readings(name, date(2023, 1, 1), load)


@pytest.mark.parametrize(("count", "culprit", "why"), [(1, "dies", "exit code -9"), (0, "raises", "on purpose")])
def test_a_series_that_ends_its_worker_costs_only_itself(monkeypatch, count, culprit, why):
    monkeypatch.setattr(workers, "clean_cohort", saboteur.clean)
    sound = [series("a", 1), series("z", 2)]
    with Workers(count) as pool:
        first, failed, last = pool.submit([sound[0], series(culprit), sound[1]]).result()
    assert failed.outcome == "failed"
    assert why in failed.reason
    assert failed.load[150] == 900
    for result, expected in zip([first, last], clean_cohort(sound), strict=True):
        np.testing.assert_array_equal(result.load, expected.load)


def test_a_worker_that_hangs_is_stopped(monkeypatch):
    monkeypatch.setattr(workers, "clean_cohort", saboteur.doze)
    with Workers(1, timeout_seconds=1.5) as pool:
        sound, failed = pool.submit([series("a"), series("hangs")]).result()
    assert (sound.outcome, failed.outcome) == ("skipped", "failed")
    assert "stopped after 1.5 s" in failed.reason


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from datetime import date\n"
        "import numpy as np\n"
        "from tsclean.cleaning import Readings\n"
        "from tsclean.pipeline.workers import Workers\n"
        "print('started')\n"
        "with Workers(1) as pool:\n"
        "    print(pool.submit([Readings('a', date(2024, 1, 1), np.ones(3))]).result()[0].readings.series_id)\n"
    )
    ended = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert ended.stdout.split() == ["started", "a"]
