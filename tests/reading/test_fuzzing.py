"""Generated damage to generated files gives a result or a clear error, within a cap on time and memory."""

import gzip
import io
import random
import re
import resource
import sys
import zipfile
from functools import cache

import pandas as pd
import pytest

from tests.reading import meter_files as meter
from tsclean.errors import InputError
from tsclean.reading import read_inputs, read_numbers, read_series_table
from tsclean.sources import SeriesSource, Source, from_keywords

# The files have a few kilobytes and take milliseconds. The caps catch a loop or an allocation that a cell controls.
MAX_CPU_SECONDS = 10
MAX_BYTES = 200_000_000

DAYS = pd.date_range("2024-03-01", periods=40)
HOURS = pd.date_range("2024-11-02", periods=73, freq="h", tz="America/Chicago")
USE = meter.amounts(73)
CELLS = [
    "", " ", "0", "-0", "-1", "1e308", "-1e308", "1e-320", "inf", "nan", "9" * 30, "9999", "1,5", "1.234", "25:00",
    "00:00", "24:00", "1970-01-01", "1900-01-01", "2099-12-31", "9999-12-31", "20240230", "2024-03-10 02:30",
    "2024-11-03 01:00", "2024-11-03T01:30+14:00", "31/12/24", "1700000000", "86400", "31536000", '"', "=1+1", "#N/A",
    "é", "٣", "²", "\t", ";", ",", "<", "&x;", "date", "kWh", "°F", "register", "E", "300", "400",
]  # fmt: skip


def text(header, rows):
    return "\n".join([header, *rows]).encode()


def saved(write):
    write(pd.DataFrame({"meter": "a", "date": DAYS, "load": USE[:40]}), stream := io.BytesIO())
    return stream.getvalue()


def nem12():
    channel, day = meter.nem12_channel, meter.nem12_day
    energy = [channel(), day(20240101, USE[:48], "V"), "400,1,48,S53,,", day(20240102, USE[:48])]
    return text("", meter.nem12(*energy, channel("B1", "W", 60), day(20240101, USE[:24])))


def green_button():
    hours = meter.channel("a", 1, 1730520000, USE[:26], qualities={1: 8})
    return meter.feed(meter.usage_point("a"), *hours, *meter.channel("a", 2, 1730433600, [9000], 86400)).encode()


@cache
def samples():
    """Each kind of file, with the options under which it is sound."""
    hours, days = (list(zip(stamps, USE, USE.cumsum() + 9000, strict=False)) for stamps in (HOURS, DAYS))
    weeks = [(d, 7 * v, r) for d, v, r in days[:22:7]]
    plain = {
        "long": text("meter,date,kWh,flag,temp_f", (f"{m},{d:%F},{v},A,{v % 40}" for m in "ab" for d, v, _ in days)),
        "european": text("Titel\n;Strom [kWh];\nDatum;HT;NT", (f"{d:%d.%m.%Y};{v},5;{v}" for d, v, _ in days)),
        "long reads": text("date,kWh", (f"{d:%F},{v}" for d, v, _ in weeks + days[22:])),
        "offsets": text("interval end,kWh", (f"{t},{v}" for t, v, _ in hours)),
        "hours across": text("date" + "".join(f",h{n + 1}" for n in range(24)), (f"{d:%F}" + ",7" * 24 for d in DAYS)),
        "nem12": nem12(),
        "green button": green_button(),
        "series": text("id,timezone,sensitivity,retired_on,order", ['a,UTC,0.8,2024-01-31,"1,0,1"', "b,,,,"]),
        "numbers": text("month,value", (f"2020-{n + 1:02},{v}" for n, v in enumerate(USE[:12]))),
        "parquet": saved(lambda frame, to: frame.to_parquet(to, compression=None)),
        "xlsx": saved(lambda frame, to: frame.to_excel(to, index=False)),
    }
    channels = (f"{t:%F},{t.hour + 1},{channel} Day,m,{v}" for t, v, _ in hours for channel in "IE")
    zoned = {
        "local hours": text("time,MW,temperature", (f"{t:%F %R},{v},{v % 30}" for t, v, _ in hours)),
        "hourly register": text("time,total", (f"{t},{r}" for t, _, r in hours)),
        "periods": text("date,hour ending,register,meter,kWh", channels),
    }
    return {
        "register": (text("date,reading", (f"{d:%F},{r}" for d, _, r in days)), {"readings": "register"}),
        **{kind: (data, {}) for kind, data in plain.items()},
        **{kind: (data, {"timezone": "America/Chicago"}) for kind, data in zoned.items()},
    }


def damaged(data, rng):
    """One or more of: cut short, bytes changed, rows dropped, repeated or swapped, and cells or columns replaced."""
    if data.startswith(b"PK") and rng.random() < 0.8:
        archive, packed = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
        with zipfile.ZipFile(packed, "w") as again:
            for name in archive.namelist():
                again.writestr(name, damaged(archive.read(name), rng) if "sheet1" in name else archive.read(name))
        return packed.getvalue()
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, lines, cell = rng.randrange(len(data) + 1), data.split(b"\n"), rng.choice(CELLS).encode()
        first, second = sorted(rng.randrange(len(lines)) for _ in range(2))
        cells = list(re.finditer(rb"(?<=>)[^<>\s]+(?=<)" if data.startswith(b"<") else rb"[^,;\n]+", data))
        found = rng.choice(cells).span() if cells else (0, 0)
        column = re.compile(rb"(?m)(?<=\n)((?:[^,;\n]*[,;]){%d})[^,;\n]*" % rng.randrange(4))
        data = rng.choice(
            [
                data[:at],
                data[:at] + rng.randbytes(2) + data[at + 2 :],
                b"\n".join(lines[:first] + lines[second:]),
                b"\n".join(lines[:second] + lines[first:]),
                b"\n".join(lines[:first] + lines[first:second][::-1] + lines[second:]),
                data[:at] + column.sub(lambda found, cell=cell: found[1] + cell, data[at:]),
                *[data[: found[0]] + cell + data[found[1] :]] * 6,
            ]
        )
    return gzip.compress(data, mtime=0)[: rng.choice([None, -9])] if rng.random() < 0.03 else data


def read_whole(kind, path, options):
    if kind == "series":
        return len(read_series_table(SeriesSource(path=path)))
    if kind == "numbers":
        return sum(map(len, read_numbers(Source(path=path)).columns.values()))
    inputs = read_inputs(from_keywords({"load": path, **options})[0])
    if "load" in inputs.intervals:
        grid = inputs.intervals["load"].read().to_pandas()
        assert set(zip(grid["series_id"], grid["date"], strict=True)) == set(
            zip(*inputs.load.select([0, 1]).to_pydict().values(), strict=True)
        )
        assert not grid.duplicated(["series_id", "date", "period"]).any()
    if "temperature" in inputs.intervals:
        inputs.intervals["temperature"].read()
    for table in [inputs.load, *(each.read() for each in inputs.intervals.values())]:
        check_totals(table)
    return len(inputs.load)


def check_totals(table):
    """A total's rows are all there, belong to its series, and have no load."""
    if "span" in table.column_names:
        rows = table.to_pandas()
        for last, span in rows["span"].dropna().astype(int).items():
            covered = rows[max(0, last - span + 1) : last + 1]
            assert (len(covered), covered["series_id"].nunique(), covered["load"].count()) == (span, 1, 0)
            assert covered["total"].count() == 1


def used():
    """The CPU seconds so far, and the most memory in bytes."""
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def try_damage(kind, seed, path):
    data, options = samples()[kind]
    path.write_bytes(damaged(data, random.Random(f"{kind} {seed}")))
    seconds, memory = used()
    try:
        read_whole(kind, path, options)
    except InputError as error:
        if path.name not in str(error):
            raise
    assert used()[0] - seconds < MAX_CPU_SECONDS
    assert used()[1] - memory < MAX_BYTES


@pytest.mark.parametrize(
    "seeds", [range(5), pytest.param(range(5, 70), marks=pytest.mark.exhaustive)], ids=["few", "many"]
)
def test_damage_gives_a_result_or_a_clear_error(tmp_path, seeds):
    path = tmp_path / "damaged"
    for kind, (data, options) in samples().items():
        path.write_bytes(data)
        assert read_whole(kind, path, options) > 1, kind
        for seed in seeds:
            try:
                try_damage(kind, seed, path)
            except Exception as error:
                error.add_note(f"kind {kind!r}, seed {seed}")
                raise
