"""Run checks as a Great Expectations suite, and get back the rows that fail."""

import logging
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsclean.pipeline.gate.checks import Check, Table

# With `unexpected_index_column_names`, each failing row is looked up in a Python loop. Row numbers are far quicker.
_FAILING_ROWS = {
    "result_format": "COMPLETE",
    "partial_unexpected_count": 0,
    "exclude_unexpected_values": True,
    "return_unexpected_index_query": False,
}
_RARELY_USED = ("altair", "scipy.stats")
"""Great Expectations imports these for its charts and its tests of distributions, in a third of its import time."""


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
    with _deferred(_RARELY_USED):
        import great_expectations

    return great_expectations


class _DeferredModule(ModuleType):
    """Imports the module of its name when one of its attributes is first used."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # the import system looks for these
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


@contextmanager
def _deferred(names: Sequence[str]) -> Iterator[None]:
    """`importlib.util.LazyLoader` does not serve, because an `import` statement already makes it load the module."""
    for name in names:
        sys.modules.setdefault(name, _DeferredModule(name))
    try:
        yield
    finally:
        for name in names:
            if isinstance(sys.modules.get(name), _DeferredModule):
                del sys.modules[name]


def expectation_class(name: str) -> Any:
    return great_expectations().expectations.registry.get_expectation_impl(name)


def expectation_for(check: Check, position: int = 0) -> Any:
    return expectation_class(check.expectation)(**check.arguments, meta={"position": position})


def run_limits(checks: Sequence[Check], evidence: Mapping[Table, pd.DataFrame]) -> list[Failures]:
    """Return the failures of checks that each set a `max_value` on a numeric column.

    Such a check depends on nothing but the value, and an expectation costs more than a hundred thousand rows. So all
    checks with one limit share one expectation, which sees each distinct value once.
    """
    columns = [evidence[check.table][check.arguments["column"]].to_numpy(np.float64) for check in checks]
    limits = [repr(float(check.arguments["max_value"])) for check in checks]
    distinct: dict[str, NDArray[np.float64]] = {}
    for limit, column in zip(limits, columns, strict=True):
        zero = column == 0
        found = np.concatenate([column[zero][:1], column[~zero & ~np.isnan(column)]])
        distinct[limit] = np.union1d(distinct.get(limit, found), found)
    shared = [replace(checks[0], arguments={"column": limit, "max_value": float(limit)}) for limit in distinct]
    frame = pd.DataFrame({limit: pd.Series(values) for limit, values in distinct.items()})
    results = dict(zip(distinct, run_suite("limits", shared, frame), strict=True))

    def failures(limit: str, column: NDArray[np.float64]) -> Failures:
        rows, error = results[limit]
        if error or not len(rows):
            return Failures(np.arange(len(column) if error else 0), error)
        return Failures(np.flatnonzero(np.isin(column, distinct[limit][rows])))

    return list(map(failures, limits, columns))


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
