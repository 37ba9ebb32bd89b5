import numpy as np
import pytest

from tests.pipeline.gate_cache import cache_passed_checks  # noqa: F401
from tests.pipeline.job import FIRST_NIGHT, A, B, Job, day


@pytest.fixture(scope="session")
def first_night(tmp_path_factory):
    job = Job(tmp_path_factory.mktemp("first") / "job")
    job.load[A, day(100)] *= 5
    job.load[B, day(200)] = np.nan
    job.run(FIRST_NIGHT)
    return job


@pytest.fixture
def job(first_night, tmp_path):
    """A job after its first night, with a spike in A on day 100 and a gap in B on day 200."""
    return first_night.copy(tmp_path / "job")
