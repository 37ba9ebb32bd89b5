import subprocess
import sys

import pytest

from tsclean.config import load_config
from tsclean.errors import InputError

SMALLEST = 'store = "published"\n[load]\npath = "load"\n'


def config_of(tmp_path, text):
    (tmp_path / "job.toml").write_text(text, encoding="utf-8-sig")
    return load_config(tmp_path / "job.toml")


def test_paths_are_taken_from_the_file(tmp_path):
    config = config_of(tmp_path, SMALLEST + '[temperature]\npath = "s3://bucket/weather"')
    assert config.feed == f"{tmp_path}/published/feed/cleaned.parquet"
    assert config.source_paths == {"load": f"{tmp_path}/load", "temperature": "s3://bucket/weather"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALLEST + "[night]\nsetling_days = 3", "did you mean 'settling_days'"),
        (SMALLEST + "[night]\nshard_size = 0", "night.shard_size"),
        (SMALLEST.replace("store", "stor"), "did you mean 'store'"),
        (SMALLEST + "path", "not a TOML file"),
        (SMALLEST.replace('"published"', '"load/published"'), "one inside the other"),
        (SMALLEST.replace('"load"', '"."'), "one inside the other"),
        (SMALLEST.replace('"published"', '"s3://key:hush/hush@bucket/store"'), "Put credentials in the environment"),
        (SMALLEST.replace('"load"', '"https://example.invalid/load.csv?token=hush"'), "load.path: a URL must not"),
    ],
)
def test_a_bad_config_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as raised:
        config_of(tmp_path, text)
    assert "hush" not in str(raised.value)


def test_an_absent_config_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml"):
        load_config(tmp_path / "absent.toml")


def test_importing_the_config_loads_no_numerics():
    check = "import sys, tsclean.config; sys.exit(bool({'numpy', 'pandas', 'pyarrow'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
