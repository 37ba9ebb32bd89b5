"""Run checks as a Great Expectations suite, and get back the rows that fail."""

import logging
import os
from collections.abc import Sequence
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsclean.pipeline.gate.checks import Check

# With `unexpected_index_column_names`, each failing row is looked up in a Python loop. Row numbers are far quicker.
_FAILING_ROWS = {
    "result_format": "COMPLETE",
    "partial_unexpected_count": 0,
    "exclude_unexpected_values": True,
    "return_unexpected_index_query": False,
}


class Failures(NamedTuple):
    rows: NDArray[np.intp]
    error: str = ""
    """Why the expectation could not be evaluated. All rows then count as failed."""


@cache
def great_expectations() -> ModuleType:
    """The library, which takes seconds to import, with its usage statistics turned off."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    # Its import alone writes dozens of lines at the level that Airflow's task logs keep.
    logging.getLogger("great_expectations").setLevel(logging.WARNING)
    import great_expectations

    return great_expectations


def expectation_class(name: str) -> Any:
    return great_expectations().expectations.registry.get_expectation_impl(name)


def expectation_for(check: Check, position: int = 0) -> Any:
    return expectation_class(check.expectation)(**check.arguments, meta={"position": position})


def run_suite(name: str, checks: Sequence[Check], frame: pd.DataFrame) -> list[Failures]:
    """Return the failures of each check, in order."""
    if frame.empty or not checks:
        return [Failures(np.arange(0))] * len(checks)
    batch = _batch(name, frame)
    suite = great_expectations().ExpectationSuite(name, [expectation_for(check, i) for i, check in enumerate(checks)])
    results = batch.validate(suite, result_format=_FAILING_ROWS).results
    by_position = {result.expectation_config.meta["position"]: result for result in results}
    return [_failures(by_position[position], len(frame)) for position in range(len(checks))]


def _batch(name: str, frame: pd.DataFrame) -> Any:
    """The frame as a batch in a new in-memory context, which writes no Data Docs."""
    gx = great_expectations()
    types = gx.data_context.types.base
    project = types.DataContextConfig(
        store_backend_defaults=types.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=types.ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    asset = gx.get_context(project, mode="ephemeral").data_sources.add_pandas("tsclean").add_dataframe_asset(name)
    return asset.add_batch_definition_whole_dataframe(name).get_batch({"dataframe": frame})


def _failures(result: Any, rows: int) -> Failures:
    if result.success:
        return Failures(np.arange(0))
    if failing := result.result.get("unexpected_index_list"):
        return Failures(np.array(failing))
    return Failures(np.arange(rows), _exception_message(result.exception_info))


def _exception_message(info: Any) -> str:
    """An exception is reported either directly, or under the name of each metric that raised it."""
    reports = [info] if "raised_exception" in info else info.values()
    messages = (report["exception_message"] for report in reports if report["raised_exception"])
    return str(next(messages, "it failed without naming a row")).removeprefix("Error: ")
