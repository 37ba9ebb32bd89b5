import os
import subprocess
import sys

from tsclean.cli.terminal import printable


def test_control_characters_are_spelt_out():
    assert printable("a\x1b[31m\u202eb\n[red]") == "a\\x1b[31m\\u202eb\n[red]"


def test_a_name_that_the_stream_cannot_encode_is_spelt_out():
    program = "from tsclean.cli.terminal import say; say('\\u6771\\u4eac \\xe9')"
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert done.stdout.strip() == b"\\u6771\\u4eac \xe9"


def test_help_loads_no_numerics():
    program = (
        "import sys, tsclean.cli; print(sorted({'numpy', 'pandas', 'pyarrow', 'numba', 'pydantic'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout.strip() == "[]"
