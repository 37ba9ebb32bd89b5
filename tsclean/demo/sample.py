"""The demo's folder: sample sources and a config, written without touching anything that is already there."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tsclean.demo.fleet import Fleet, generate_fleet, with_lasting_faults
from tsclean.errors import InputError

CONFIG = "tsclean.toml"
STORE = "published"
FAULTS = "planted_faults.csv"
_SAMPLE = (CONFIG, "load", "temperature", FAULTS)
_SECOND_OPINIONS = """\
# Both papers' methods run on every series, and the audit log says what each found.
second_opinions = ["hypothesis", "chen-liu"]
# To let them clean the load instead, Chen and Liu's procedure first and then the test:
# confirm_with = "hypothesis"
"""
"""The end of the config's last section, `[cleaning]`."""
_MARKER_FILE = ".tsclean-demo"


def write_sample(folder: Path) -> Fleet:
    """Write whatever part of the sample `folder` lacks. What a user has since changed in an earlier demo stays."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the demo.")
    present = [name for name in (*_SAMPLE, STORE) if (folder / name).exists() or (folder / name).is_symlink()]
    if present and not (folder / _MARKER_FILE).exists():
        raise InputError(f"{folder} already holds {', '.join(present)}, which no demo wrote. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER_FILE).touch()
    fleet = with_lasting_faults(generate_fleet())
    # Each part is moved in whole, so that an interrupted demo can be run again.
    with TemporaryDirectory(dir=folder, prefix=_MARKER_FILE) as scratch:
        with fleet.write(Path(scratch)).open("a", encoding="utf-8") as config:
            config.write(_SECOND_OPINIONS)
        fleet.faults.to_csv(Path(scratch, FAULTS), index=False)
        for name in _SAMPLE:
            if name not in present:
                Path(scratch, name).rename(folder / name)
    return fleet
