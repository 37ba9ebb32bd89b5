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
@pytest.mark.exhaustive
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


@pytest.mark.exhaustive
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


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/pod/task", {"pod/cpu.max": "400000 100000", "pod/task/cpu.max": "max 100000"}, 4),
        ("4:cpu,cpuacct:/docker/1", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        ("", {}, 16),
    ],
)
def test_the_default_count_keeps_to_the_cpu_quota_and_to_a_tasks_share(tmp_path, monkeypatch, groups, files, cores):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n" if text else "")
    monkeypatch.setattr(workers, "_CGROUPS", tmp_path)
    monkeypatch.setattr(workers, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(workers.os, "sched_getaffinity", lambda _: range(16), raising=False)
    with workers.sharing_cores(4):
        assert Workers().count == max(1, cores // 4)
    assert Workers().count == cores
