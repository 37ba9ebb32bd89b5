"""Skip a gate check on values that Great Expectations has already passed in this process.

Each expectation has a fixed cost, and together they take two thirds of a small night. Tests run many similar nights, in
which most checked columns hold only zeros. New values always go to Great Expectations, and no failure is cached.
"""

import gc
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session", autouse=True)
def cache_passed_checks():
    from tsclean.pipeline.gate import inspection, suites

    passed = defaultdict(set)

    def run_suite(name, checks, frame):
        if not passed:
            # The import leaves many permanent objects, which every full garbage collection would scan again.
            suites.great_expectations()
            gc.freeze()
        keys = [repr((check.expectation, check.arguments)) for check in checks]
        values = [checked_values(check, frame) for check in checks]
        new = [i for i, key in enumerate(keys) if values[i] is None or not values[i] <= passed[key]]
        results = dict(zip(new, suites.run_suite(name, [checks[i] for i in new], frame), strict=True))
        for i, failures in results.items():
            if values[i] and not len(failures.rows):
                passed[keys[i]] |= values[i]
        return [results.get(i, suites.Failures(np.arange(0))) for i in range(len(checks))]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(inspection, "run_suite", run_suite)
        yield


def checked_values(check, frame):
    """The values that alone determine the check's result, or None for a kind of check that is not cached."""
    if check.expectation == "expect_compound_columns_to_be_unique":
        return {pd.util.hash_pandas_object(frame[list(check.arguments["column_list"])]).to_numpy().tobytes()}
    row_by_row = check.expectation in ("expect_column_values_to_be_between", "expect_column_values_to_not_be_null")
    if row_by_row and check.arguments.keys() <= {"column", "max_value"}:
        column = frame[check.arguments["column"]]
        kind = str(column.dtype)
        return {(kind, repr(value)) for value in column.unique().tolist()}
    return None
