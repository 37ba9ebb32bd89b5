"""Random tables in random dialects come back as they were written, and damaged bytes give only our own errors."""

import csv
import gzip
import io
import os
import random
from datetime import date, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tsclean.errors import InputError
from tsclean.reading import read_numbers
from tsclean.sources import Source

ROUNDS = int(os.environ.get("TSCLEAN_TEST_ROUNDS", "1"))
NAMES = ["007", "7", "north", "Süd", "NA", "O'Brien", "a;b", "x, y", 'the "mill"', "Zone 12", "1e3", "#4"]
DATE_FORMS = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%B %d, %Y", "%Y-%m-%dT00:00:00"]
NUMBER_FORMS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u00a0")]


def random_days(rng):
    """At least 13 days, so that day and month can be told apart, and two decimals, so that the mark can."""
    first, scale = date(1995, 1, 1) + timedelta(rng.randrange(12_000)), 10 ** rng.randint(1, 7)
    dates = [first + timedelta(n) for n in range(rng.randint(14, 50))]
    return {
        (name, day): None if rng.random() < 0.1 else round(rng.uniform(-0.1, 1) * scale, 2)
        for name in rng.sample(NAMES, rng.randint(2, 4))
        for day in dates
    }


def random_grid(rng, days, spell_date, spell_number):
    case = rng.choice([str.lower, str.upper, str.title])
    if rng.random() < 0.5:
        header = [
            case(rng.choice(each)) for each in (["series_id", "meter"], ["date", "day"], ["load", "demand (kWh)"])
        ]
        rows = [[name, spell_date(day), spell_number(value)] for (name, day), value in days.items()]
    else:
        names, dates = (list(dict.fromkeys(part)) for part in zip(*days, strict=True))
        header = [case("date"), *names]
        rows = [[spell_date(day), *(spell_number(days[name, day]) for name in names)] for day in dates]
    rows += rng.sample(rows, rng.randint(0, 2))
    rng.shuffle(rows)
    order = rng.sample(range(len(header)), len(header))
    grid = [[row[column] for column in order] for row in [header, *rows]]
    for _ in range(rng.randint(0, 2)):
        grid.insert(rng.randint(1, len(grid)), [])
    return rng.choice([[], [["Daily load"]], [["Exported", "2024-05-06"], []]]) + grid


def as_text(rng, days):
    (mark, group), date_form = rng.choice(NUMBER_FORMS), rng.choice(DATE_FORMS)

    def number(value):
        if value is None:
            return rng.choice(["", "N/A", "-", "null"])
        return f"{value:,.2f}".translate({ord(","): group, ord("."): mark})

    text = io.StringIO()
    dialect = {"delimiter": rng.choice(",;\t|"), "quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])}
    writer = csv.writer(text, lineterminator=rng.choice(["\n", "\r\n", "\r"]), **dialect)
    writer.writerows(random_grid(rng, days, lambda day: day.strftime(date_form), number))
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data, mtime=0) if rng.random() < 0.2 else data


def as_workbook(rng, days):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    spell_date = rng.choice([lambda day: day, lambda day: f"{day:%d/%m/%Y}"])
    for row in random_grid(rng, days, spell_date, lambda value: rng.choice([None, "N/A"]) if value is None else value):
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


def as_parquet(rng, days):
    names, dates = map(pa.array, zip(*days, strict=True))
    columns = {
        "series_id": rng.choice([names, names.dictionary_encode()]),
        "date": dates.cast(rng.choice([pa.date32(), pa.timestamp("ms"), pa.string()])),
        "load": list(days.values()),
    }
    saved = io.BytesIO()
    pq.write_table(
        pa.table(columns), saved, compression=rng.choice(["none", "snappy"]), row_group_size=rng.randint(9, 99)
    )
    return saved.getvalue()


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at, length = rng.randrange(len(data) + 1), rng.choice([1, 1, 1, 8, 200])
        junk = rng.choice([rng.randbytes(length), bytes(rng.choices(b'0123456789,;.:"-/ \neE', k=length))])
        data[at : at + rng.choice([0, length, length, len(data)])] = rng.choice([junk, junk, b""])
    return bytes(data)


def seeds(count, sweep):
    """The default run takes the first fifth of the seeds, and the exhaustive run the rest."""
    return range(count // 5, count * ROUNDS) if sweep else range(count // 5)


SWEEP = pytest.mark.parametrize("sweep", [False, pytest.param(True, marks=pytest.mark.exhaustive)])


@SWEEP
@pytest.mark.parametrize(("write", "count"), [(as_text, 150), (as_workbook, 25), (as_parquet, 15)])
def test_what_was_written_is_read(read, write, count, sweep):
    for seed in seeds(count, sweep):
        rng = random.Random(seed)
        days = random_days(rng)
        assert read(write(rng, days)).load == {(name, str(day)): value for (name, day), value in days.items()}, seed


@SWEEP
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("write", "count"), [(as_text, 150), (as_workbook, 20), (as_parquet, 80)])
def test_damage_gives_only_our_own_errors(read, file, write, count, sweep):
    refusals = []
    for seed in seeds(count, sweep):
        rng = random.Random(seed)
        path = file(damaged(rng, write(rng, random_days(rng))), f"seed-{seed}")
        for reader in (read, lambda path: read_numbers(Source(path=path))):
            try:
                reader(path)
            except InputError as error:
                refusals.append((path.name, str(error)))
    assert len(refusals) > len(seeds(count, sweep)) / 2
    assert all(name in message for name, message in refusals)
