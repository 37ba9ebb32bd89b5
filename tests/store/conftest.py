import pytest

from tests.pipeline.gate_cache import cache_passed_checks  # noqa: F401
from tests.pipeline.job import A, B, Job, day


@pytest.fixture(scope="session")
def two_nights_and_a_decision(tmp_path_factory):
    job = Job(tmp_path_factory.mktemp("small") / "job", series=2, days=110)
    job.load[A, day(40)] *= 5
    job.run(100)
    job.run(101)
    job.decide(B, 10, "value", 7.0)
    return job


@pytest.fixture
def small(two_nights_and_a_decision, tmp_path):
    """Two series up to day 101, with a spike in A on day 40, and a decision that no night has applied yet."""
    return two_nights_and_a_decision.copy(tmp_path / "job")
