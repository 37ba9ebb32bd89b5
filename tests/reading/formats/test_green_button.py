import numpy as np
import pandas as pd
import pytest

from tests.reading.meter_files import amounts, block, channel, entry, feed, fields, usage_point
from tsclean.errors import InputError

START = int(pd.Timestamp("2024-11-02", tz="America/New_York").timestamp())
HOURS = amounts(24 + 25)
DAYS = [HOURS[:24].sum(), HOURS[24:].sum()]


def test_channels_are_found_by_their_links_in_any_order(read):
    entries = [
        usage_point("home"), usage_point("gas"),
        *channel("home", 1, START, HOURS, flowDirection=1, powerOfTenMultiplier=3),
        *channel("home", 2, START, HOURS + 1, flowDirection=19),
        *channel("home", 3, START, HOURS, uom=73),
        *channel("home", 4, START, HOURS, uom=38),
        *channel("home", 5, START, DAYS[:1], seconds=86400, powerOfTenMultiplier=3),
        *channel("gas", 1, START, HOURS, uom=169, powerOfTenMultiplier=-3),
    ]  # fmt: skip
    found = read(feed(*np.random.default_rng(0).permutation(entries)))
    assert found.inputs.units == {"gas": "therm", "home": "Wh", "home export": "Wh"}
    expected = [DAYS[0] / 1000, DAYS[1] / 1000, DAYS[0] * 1000, DAYS[1] * 1000, DAYS[0] + 24, DAYS[1] + 25]
    assert found.values == pytest.approx(expected, rel=1e-12)  # rounding, in sums of thousandths


def test_qualities_are_marks(read):
    found = read(feed(*channel("a", 1, START, HOURS, qualities={0: 8, 1: 10, 2: 17})))
    grid = found.inputs.intervals["load"].read().to_pydict()
    assert grid["marked"][:4] == ["estimated", "bad", None, None]
    assert grid["mark"][:4] == ["8 estimated using reference day", "10 questionable", "17 validated", None]


def test_the_zone_comes_from_the_file_or_the_user(read):
    entries = channel("a", 1, START, HOURS)
    assert read(feed(*entries, offset=-14400, summer=0)).values == [DAYS[0], HOURS[24:48].sum(), None]
    assert "UTC days" in read(feed(*entries, offset=3600)).warnings
    assert read(feed(*entries, offset=3600), timezone="America/Toronto").values == DAYS


def test_readings_without_links_or_periods_follow_each_other(read):
    readings = "".join(fields(IntervalReading=fields(value=value)) for value in HOURS)
    kind = entry("ReadingType", fields(uom=38, intervalLength=1800))
    found = read(feed(kind, entry("IntervalBlock", fields(interval=fields(start=START)) + readings)))
    assert found.values == [HOURS[:48].sum() / 2, None]


def test_a_register_is_differenced(read):
    register = 5_000_000 + np.append(0, HOURS.cumsum())
    assert read(feed(*channel("a", 1, START, register, accumulationBehaviour=1))).values == DAYS


def test_a_billing_period_before_the_hours_is_a_total(read):
    month = channel("a", 2, START - 30 * 86400, [400_000], seconds=30 * 86400)
    grid = read(feed(*channel("a", 1, START, HOURS), *month)).inputs.intervals["load"].read().to_pandas()
    assert grid[["total", "span"]].dropna().to_numpy().tolist() == [[400_000, 720]]
    assert list(grid["load"].fillna(0)) == [0] * 720 + list(HOURS)


def test_other_xml_in_a_folder_is_left_out(read, file):
    file('<?xml version="1.0"?><about/>', "load/about.xml")
    assert read(file(feed(*channel("a", 1, START, HOURS)), "load/usage.xml").parent).values == DAYS


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-200], "cut short or damaged"),
        (lambda text: text.replace("<feed", '<!DOCTYPE feed [<!ENTITY a "b">]><feed'), "declares a document type"),
        (lambda text: text.replace("<value>", "<value>x", 1), "is no number"),
        (lambda text: text.replace("<duration>3600", "<duration>-1", 1), "no valid start and duration"),
        (lambda text: text.replace("<uom>72", "<uom>29"), "no interval readings of energy"),
        (lambda text: feed(block(START, HOURS)), "no ReadingType"),
    ],
)
def test_a_damaged_or_unsafe_file_is_refused(read, damage, message):
    with pytest.raises(InputError, match=message):
        read(damage(feed(*channel("a", 1, START, HOURS))))
