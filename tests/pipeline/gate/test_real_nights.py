"""The gate between the real cleaner and the real store."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.pipeline.job import FIRST_NIGHT, A, B, C, D, Job, day
from tsclean.config import GateSettings
from tsclean.pipeline import night
from tsclean.pipeline.gate.checks import built_in_checks
from tsclean.pipeline.nightly.workdir import WorkDir
from tsclean.store.errors import GateRefusedError


def tamper(reference, name, change):
    with WorkDir.resume(reference) as work:
        table = work.read_table(f"0-{name}")
        work.write_table(f"0-{name}", pa.Table.from_pandas(change(table.to_pandas()), table.schema, False))


def break_days(days):
    def at(series, number):
        return (days["series_id"] == series) & (days["date"] == day(number))

    days.loc[at(A, 361), "load"] = np.nan
    days.loc[at(A, 360), "raw_load"] += 1
    days.loc[at(B, 361), "load"] *= 1000
    days.loc[days["series_id"] == C, "quality"] = "estimated"
    return pd.concat([days[~at(D, 361) & ~at(D, 350)], days[at(D, 355)]])


def test_output_broken_in_every_way_is_refused_and_the_feed_stays(job):
    feed = job.feed()
    job.load[B, day(361)] = -9999.0
    job.load[C, day(360)] += 1  # of a series that only got ordinary days, the gate sees too few to bound its estimates
    reference = night.plan(job.write(), day(361))
    night.clean_shard(reference, 0)
    tamper(reference, "days", break_days)
    tamper(reference, "audit", lambda audit: audit.assign(reason=""))
    tamper(reference, "readings", lambda rows: pd.concat([rows, rows.tail(1), rows.tail(1).assign(date=None)]))

    with pytest.raises(GateRefusedError) as refused:
        night.validate(reference)
    with pytest.raises(GateRefusedError):
        night.publish(reference)
    assert job.feed() == feed
    stored = job.store.run(refused.value.record.run_id)
    assert [check["name"] for check in stored.checks if not check["passed"]] == [
        check.name for check in built_in_checks(GateSettings())
    ]


def test_awkward_but_honest_series_pass_on_the_first_night_and_later(tmp_path):
    job = Job(tmp_path, series=12)
    job.configure('holidays = "US"', 'holidays = "US"\nlevel_shifts = "restate"')
    gap, late, retired, shifted, short, sparse, stepped, net, silent, dead, blank, slipped = job.load.index.levels[0]
    load = job.load.unstack(0)
    number = np.arange(len(load))
    load.loc[(number > 100) & (number < 250), gap] = np.nan
    load.loc[number < 240, late] *= 1e-4
    load.loc[number > 200, retired] = 0.0
    load.loc[number > 280, shifted] *= 2.8
    load.loc[number < 355, short] = np.nan
    load.loc[number % 50 > 0, sparse] = 0.0
    load[stepped] = load[stepped].to_numpy()[number // 6 * 6]
    load[net] -= load[net].median()
    load.loc[number % 40 == 0, net] = np.nan
    load.loc[(number > 310) & (number < 365), silent] = np.nan
    load.loc[number > FIRST_NIGHT, dead] = 0.0
    load[blank] = np.nan
    load.loc[(number > 320) & (number < 363), slipped] *= 1000
    job.load = load.stack().swaplevel().sort_index()

    assert job.run(FIRST_NIGHT).held_back == {}
    assert job.run(FIRST_NIGHT + 6).held_back == {}
    cleaned = job.cleaned()
    assert set(cleaned.loc[dead, "quality"].tail(6)) == {"estimated"}
    assert cleaned.loc[(gap, day(180)), "quality"] == "missing"
    assert cleaned.loc[(shifted, day(50)), "load"] > 2 * cleaned.loc[(shifted, day(50)), "raw_load"]
