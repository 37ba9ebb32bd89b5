from datetime import date, timedelta

import pytest

from tsclean.errors import InputError

DAYS = [date(2023, 12, 20) + timedelta(n) for n in range(30)]


def table(cells, header="date"):
    return [f"{header};load", *(f"{cell};{n}" for n, cell in enumerate(cells))]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y.%m.%d.", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y",
        "%m/%d/%y", "%y-%m-%d", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%a %d/%m/%Y", "%d%b%Y:00:00:00",
        "%Y年%m月%d日", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%Y-%m-%dT00:00:00+01:00", "%Y-%m-%d 06:00",
        "%m/%d/%Y 12:00:00 AM", "%Y-%m-%d 23:59:59", "%Y-%m-%d 24:00", "%Y-%m-%dT05:00:00Z", "%d.%m.%Y 0.00",
    ],
)  # fmt: skip
def test_spellings(read, form):
    assert read(table(day.strftime(form) for day in DAYS)).dates == list(map(str, DAYS))


@pytest.mark.parametrize(
    "cell",
    ["1. März 2024", "1er mars 2024", "1 de marzo de 2024", "March 1st, 2024", "45352", "1709251200", "1709251200000"],
)
def test_other_languages_and_counts(read, cell):
    assert read(table([cell])).dates == ["2024-03-01"]


def test_the_order_comes_from_the_whole_column(read):
    assert read(table(["01/02/2024", "02/02/2024", "02/03/2024", "02/13/2024"])).dates[0] == "2024-01-02"


def test_the_order_comes_from_all_files(read, file):
    file(table(["01/02/2024", "02/02/2024"]), "load/a.csv")
    assert read(file(table(["13/02/2024"]), "load/b.csv").parent).dates == ["2024-02-01", "2024-02-02", "2024-02-13"]


def test_an_ambiguous_order_is_asked_for(read):
    lines = table(f"{day:02}/03/2024" for day in range(1, 13))
    with pytest.raises(InputError, match=r"'01/03/2024'.*--date-order day-first\|month-first"):
        read(lines)
    assert read(lines, date_order="day-first").dates[0] == "2024-03-01"
    with pytest.raises(InputError, match=r"monthly.*tsclean detect"):
        read(lines, date_order="month-first")


def test_dots_mean_day_first(read):
    assert read(table(["01.03.2024", "02.03.2024"])).dates == ["2024-03-01", "2024-03-02"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/01/2024", "14/01/2024", "01/15/2024"], "row 4: '01/15/2024'"),
        (["2024-02-28", "2024-02-29", "2024-02-30"], "row 4: '2024-02-30'"),
        (["2024-02-28", "2024-02-29 25:00"], "row 3"),
        (["0202-01-03", "0202-01-04"], "row 2: the date 0202-01-03 is outside 1900 to 2099"),
        (
            [f"{year}-01-0{day}" for year in (1924, 2024) for day in range(1, 6)],
            "runs from 1924-01-01 to 2024-01-05, and the limit is 60 years",
        ),
        (["2024-01-01", "2024-02-01", "2024-03-01", "13/01/2024", "14/01/2024"], "swapped day and month"),
        (["19723", "19724"], "row 2: '19723'"),
    ],
)
def test_a_wrong_date_is_refused(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(table(cells))


def test_a_stated_order_is_not_overruled(read):
    with pytest.raises(InputError, match="row 3: '01/13/2024'"):
        read(table(["01/12/2024", "01/13/2024"]), date_order="day-first")


def test_a_date_that_is_months_astray_is_reported(read):
    assert "Is a date mistyped" in read(table([*DAYS, "2023-01-19"])).warnings


@pytest.mark.parametrize(
    "lines",
    [
        table(DAYS[::7]),
        table(DAYS[::2]),
        table(date(2024, month, 1) for month in range(1, 13)),
        table(["2024-01", "2024-02", "2024-03"]),
        table(["Jan 2024", "Feb 2024"], "month"),
        table(["2024-W01", "2024-W02"]),
        table([2021, 2022, 2023], "year"),
        ["load", "1", "2"],
    ],
)
def test_data_that_is_not_daily_is_sent_to_detect(read, lines):
    with pytest.raises(InputError, match="tsclean detect"):
        read(lines)


def test_local_midnights_saved_in_utc_need_their_zone(read):
    lines = table(["2024-03-29T23:00:00Z", "2024-03-30T23:00:00Z", "2024-03-31T22:00:00Z"])
    with pytest.raises(InputError, match="--timezone"):
        read(lines)
    assert read(lines, timezone="europe/berlin").dates == ["2024-03-30", "2024-03-31", "2024-04-01"]
    unmarked = [line.replace("Z", "") for line in lines]
    with pytest.raises(InputError, match="--timezone"):
        read(unmarked)
    assert read(unmarked, timezone="Europe/Berlin").dates == ["2024-03-30", "2024-03-31", "2024-04-01"]


def test_a_zone_does_not_move_dates_that_were_saved_as_utc_midnights(read):
    assert read(table(["2024-03-01T00:00:00Z"]), timezone="America/Chicago").dates == ["2024-03-01"]
