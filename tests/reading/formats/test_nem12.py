import pytest

from tests.reading.meter_files import amounts, nem12, nem12_channel, nem12_day
from tsclean.errors import InputError

HALF_HOURS, FIVE_MINUTES = amounts(48), amounts(288)
ONE_DAY = [nem12_channel(), nem12_day(20240101, HALF_HOURS)]


def test_each_channel_of_energy_or_power_is_a_series_with_its_own_unit_and_interval(read):
    found = read(
        nem12(
            *ONE_DAY,
            nem12_channel("B1", "WH", 5), nem12_day(20240101, FIVE_MINUTES), "500,N,,20240102000000,",
            nem12_channel("Q1", "kVArh"), nem12_day(20240101, HALF_HOURS),
            nem12_channel("E1", "kW", nmi="6000000002"), nem12_day(20240101, HALF_HOURS),
        )
    )  # fmt: skip
    assert found.inputs.units == {"6000000001 B1": "Wh", "6000000001 E1": "kWh", "6000000002 E1": "kWh"}
    assert found.values == [FIVE_MINUTES.sum(), HALF_HOURS.sum(), HALF_HOURS.sum() / 2]
    assert "no load: '6000000001 Q1'" in found.notes


def test_quality_flags_apply_to_their_intervals(read):
    variable = [nem12_day(20240102, HALF_HOURS, "V"), "400,1,2,S53,9,", "400,3,47,A,,", "400,48,48,N,,"]
    found = read(nem12(*ONE_DAY, *variable, nem12_day(20240103, HALF_HOURS, "F14")))
    grid = found.inputs.intervals["load"].read().to_pydict()
    assert grid["mark"] == ["A"] * 48 + ["S53"] * 2 + ["A"] * 45 + ["N"] + ["F14"] * 48
    assert grid["marked"] == [None] * 48 + ["estimated"] * 2 + [None] * 45 + ["bad"] + ["estimated"] * 48
    assert found.inputs.load["marked"].to_pylist() == [None, "bad", "estimated"]


def test_a_later_update_of_a_day_counts_whatever_its_file(read, file):
    file(nem12(nem12_channel(), nem12_day(20240101, HALF_HOURS + 1, updated="20240301000000")), "load/a.csv")
    assert read(file(nem12(*ONE_DAY), "load/b.csv").parent).values == [HALF_HOURS.sum() + 48]


def test_a_blank_is_no_reading(read):
    assert read(nem12(*ONE_DAY, nem12_day(20240102, ["", *HALF_HOURS[1:]]))).values == [HALF_HOURS.sum(), None]


def test_market_time_is_converted_to_a_zone_with_summer_time(read):
    lines = nem12(*ONE_DAY, nem12_day(20240102, HALF_HOURS + 1))
    assert read(lines, timezone="Australia/Sydney").values == [None, HALF_HOURS.sum() + 46, None]


def test_a_file_without_its_header_or_end_or_saved_by_a_spreadsheet(read):
    assert read(ONE_DAY).values == [HALF_HOURS.sum()]
    assert "cut short" in read(nem12(*ONE_DAY)[:-1]).warnings
    assert read([line.replace(",", ";") + ";;;" for line in nem12(*ONE_DAY)]).values == [HALF_HOURS.sum()]


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ([nem12_channel(), nem12_day(20240101, HALF_HOURS[1:])], "row 3: the 300 record does not have 48 readings"),
        ([nem12_channel(), nem12_day(20240101, FIVE_MINUTES)], "row 3: the 300 record does not have 48 readings"),
        ([nem12_channel(), nem12_day(20240231, HALF_HOURS)], "row 3: '20240231' is no date"),
        ([nem12_channel(), nem12_day(20240101, ["1.2.3", *HALF_HOURS[1:]])], "row 3: the reading '1.2.3' is no"),
        ([nem12_day(20240101, HALF_HOURS)], "row 2: a 300 record has no 200 record"),
        ([nem12_channel(minutes=0)], "row 2: the 200 record lacks"),
        ([*ONE_DAY, "400,1,49,A,,"], "row 4: the 400 record"),
        (["100,NEM13,202402010000,MDP,RETAILER"], "'NEM13', which holds no readings by the day"),
    ],
)
def test_a_damaged_record_is_named(read, records, message):
    with pytest.raises(InputError, match=message):
        read(nem12(*records))
