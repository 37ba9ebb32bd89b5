"""Compilation, in fresh processes, on a small module with a kernel of its own."""

import os
import subprocess
import sys

import pytest

from tsclean import compiled

MODULE = """
import sys
from tsclean.compiled import announce_compilation, kernel

@kernel
def step(x):
    return x + 1

@kernel
def twice(x):
    return step(step(x))

announce_compilation(print)
print(*(twice(float(text) if "." in text else int(text)) for text in sys.argv[1:]))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "kernels.py").write_text(MODULE)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home" / "cache")}

    def start(*arguments):
        command = [sys.executable, tmp_path / "kernels.py", *arguments]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)

    return start


def output_lines(process):
    return process.communicate()[0].splitlines()


def block(path):
    """A file where a folder should be cannot be written into, even by root."""
    path.write_text("")


@pytest.mark.exhaustive
def test_compilation_happens_once_and_says_so(start):
    assert output_lines(start("1")) == [compiled.ONCE, "3"]
    assert output_lines(start("1")) == ["3"]


@pytest.mark.exhaustive
def test_a_changed_source_is_compiled_again(start, tmp_path):
    assert output_lines(start("1")) == [compiled.ONCE, "3"]
    (tmp_path / "kernels.py").write_text(MODULE.replace("x + 1", "x + 10"))
    assert output_lines(start("1")) == [compiled.ONCE, "21"]


@pytest.mark.exhaustive
def test_a_read_only_install_uses_the_users_cache(start, tmp_path):
    block(tmp_path / "__pycache__")
    assert output_lines(start("1")) == [compiled.ONCE, "3"]
    assert output_lines(start("1")) == ["3"]


@pytest.mark.exhaustive
def test_with_no_writable_folder_it_works_and_names_the_way_out(start, tmp_path):
    block(tmp_path / "__pycache__")
    block(tmp_path / "home")
    assert output_lines(start("1")) == [compiled.EVERY_TIME, "3"]


@pytest.mark.exhaustive
def test_a_damaged_cache_is_replaced(start, tmp_path):
    output_lines(start("1"))
    for path in tmp_path.glob("__pycache__/*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert output_lines(start("1")) == [compiled.ONCE, "3"]
    assert output_lines(start("1")) == ["3"]


@pytest.mark.exhaustive
def test_a_cache_that_cannot_be_saved_costs_only_time(start, tmp_path):
    output_lines(start("1"))
    for path in list(tmp_path.glob("__pycache__/*.nb?")):
        path.unlink()
        path.mkdir()
    assert output_lines(start("1")) == [compiled.ONCE, "3"]


@pytest.mark.exhaustive
def test_workers_that_compile_at_once_all_leave_their_code_usable(start, tmp_path):
    workers = [start(argument) for argument in ("1", "1.5", "1", "1.5")]
    assert [output_lines(worker)[-1] for worker in workers] == ["3", "3.5", "3", "3.5"]
    assert output_lines(start("1", "1.5")) == ["3 3.5"]
    # The race needs two versions to share an index, so this holds however the workers happened to interleave.
    assert len(list(tmp_path.glob("__pycache__/*twice*.nbi"))) == 2


@pytest.mark.exhaustive
@pytest.mark.parametrize("private", ["IndexDataCacheFile", "Cache._index_key"])
def test_a_numba_without_the_private_names_costs_only_time(start, tmp_path, private):
    removal = f"import numba.core.caching; del numba.core.caching.{private}\n"
    (tmp_path / "kernels.py").write_text(removal + MODULE)
    assert output_lines(start("1"))[-1] == "3"


def test_the_hook_can_be_set_without_importing_numba():
    code = "import sys, tsclean.compiled; print('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
