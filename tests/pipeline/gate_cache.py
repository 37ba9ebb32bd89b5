"""Skip a limit that Great Expectations has already passed, for the same values, in this process.

Each expectation has a fixed cost. Tests run many similar nights, whose checked columns hold the same few values.
New values always go to Great Expectations, and no failure is cached.
"""

import gc
from collections import defaultdict

import numpy as np
import pytest


@pytest.fixture(scope="session", autouse=True)
def cache_passed_checks():
    from tsclean.pipeline.gate import suites

    passed, real = defaultdict(set), suites.run_suite

    def run_suite(name, checks, frame):
        if not passed:
            # The import leaves many permanent objects, which every full garbage collection would scan again.
            suites.great_expectations()
            gc.freeze()
        if name != "limits":
            return real(name, checks, frame)
        values = {limit: set(frame[limit].dropna()) for limit in frame}
        new = {limit: check for limit, check in zip(frame, checks, strict=True) if not values[limit] <= passed[limit]}
        results = dict(zip(new, real(name, list(new.values()), frame[list(new)]), strict=True))
        for limit, failures in results.items():
            if not len(failures.rows):
                passed[limit] |= values[limit]
        return [results.get(limit, suites.Failures(np.arange(0))) for limit in frame]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(suites, "run_suite", run_suite)
        yield
