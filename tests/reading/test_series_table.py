from datetime import date

import pytest

from tsclean.errors import InputError
from tsclean.settings import CleaningSettings

LOAD = ["date,007,south", "2024-07-01,1,2"]


def test_each_series_gets_its_own_settings(read):
    lines = [
        "Our meters",
        "Series ID;Owner;Holiday region;Group;Method;Sensitivity;Neighbours;Retired on;Order;Second opinions",
        "007;Ann;gb-eng;coast;Chen-Liu;1,5;no;31/12/2023;1,0,1;hypothesis, bui-jun",
        "south;Bob;;;;;;;;",
    ]
    entries, base = read(LOAD, series=lines).inputs.entries, CleaningSettings(holidays="US", max_gap_days=9)
    assert entries["007"].group == "coast"
    assert entries["007"].settings(base) == CleaningSettings(
        holidays="GB-ENG", method="chen-liu", sensitivity=1.5, neighbours=False, retired_on=date(2023, 12, 31),
        order=(1, 0, 1), second_opinions=("hypothesis", "bui-jun"), max_gap_days=9,
    )  # fmt: skip
    assert entries["south"].settings(base) == base


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["series_id,sensitivty", "007,1"], "did you mean 'sensitivity'"),
        (["series_id,holidays", "007,US", "south,Narnia"], "row 3, series 'south'.*unknown holiday region"),
        (["series_id,group", "007,a", "007,b"], "row 3: '007' has another row"),
        (["series_id,owner", "007,Ann"], "sets nothing"),
    ],
)
def test_mistakes_are_named(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(LOAD, series=lines)


def test_a_series_without_load_is_reported(read):
    assert "no load: '7'" in read(LOAD, series=["series_id,group", "7,a"]).warnings


def test_regressors_are_shared_or_by_series(read):
    shared = read(LOAD, regressors=["date,price,strike", "2024-07-01,0.5,TRUE", "2024-07-02,,false"]).inputs.regressors
    assert shared.drop_columns("date").to_pydict() == {"series_id": ["", ""], "price": [0.5, None], "strike": [1, 0]}
    own = read(LOAD, regressors=["series_id,date,shifts,output", "south,2024-07-01,2,9"], regressors_columns="shifts")
    assert own.inputs.regressors.to_pylist() == [{"series_id": "south", "date": date(2024, 7, 1), "shifts": 2}]
    assert "'price' matches none" in read(LOAD, regressors=["date,price", "2019-07-01,1"]).warnings
