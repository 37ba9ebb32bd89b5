from datetime import date

import pyarrow as pa

from tsclean.config import GateSettings
from tsclean.pipeline.gate import Gate

DAY = date(2024, 1, 1)


def honest(series):
    """A day of four intervals, of which the second was replaced and the third filled."""
    key = {"series_id": series, "date": DAY}
    pairs = [(0.1, 0.1), (90.0, 0.2), (None, 0.3), (0.4, 0.4)]
    qualities = ["actual", "estimated", "estimated", "actual"]
    return {
        "readings": [key | {"load": raw} for raw, _ in pairs],
        "intervals": [
            key | {"raw_load": raw, "load": load, "quality": quality}
            for (raw, load), quality in zip(pairs, qualities, strict=True)
        ],
        "audit": [
            key | {"position": 1, "action": "replaced", "value": 5.0},
            key | {"position": 1, "action": "replaced", "value": 0.2},
            key | {"position": 2, "action": "filled", "value": 0.3},
        ],
        "cleaned": [key | {"load": 1.0}],
    }


BREAKAGES = [
    ("interval_sums", lambda t: t["cleaned"][0].update(load=1.00001)),
    ("interval_sums", lambda t: t["cleaned"][0].update(load=None)),
    ("interval_sums", lambda t: t["cleaned"].clear()),
    ("interval_raw_kept", lambda t: t["intervals"][1].update(raw_load=91.0)),
    ("interval_raw_kept", lambda t: t["readings"].append(t["readings"][0])),
    ("interval_quality_true", lambda t: t["intervals"][1].update(quality="actual")),
    ("interval_changes_audited", lambda t: t["audit"].pop()),
    ("interval_changes_audited", lambda t: t["audit"].pop(1)),
    ("interval_changes_audited", lambda t: t["audit"][2].update(position=3)),
]


def test_each_breakage_of_intervals_holds_back_its_series_for_that_reason_alone():
    series = [honest(str(number)) for number in range(len(BREAKAGES))]
    for own, (_, breakage) in zip(series, BREAKAGES, strict=True):
        breakage(own)
    series.append(honest("sound"))
    batch = {name: pa.Table.from_pylist([row for own in series for row in own[name]]) for name in series[0]}
    held_back = Gate(GateSettings()).check_intervals(**batch).held_back
    assert {name: why.split(":")[0] for name, why in held_back.items()} == {
        str(number): name for number, (name, _) in enumerate(BREAKAGES)
    }
    assert not any(";" in why for why in held_back.values())
