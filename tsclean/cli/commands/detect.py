"""`tsclean detect`: a published method on any series."""

from typing import Annotated, Any

import typer

from tsclean.vocabulary import Method

_PUBLISHED = [method.value for method in Method if method is not Method.AUTO]


def _option(value: str | None, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=value, help=text, show_default=False)


# fmt: off
def detect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A CSV, xlsx or Parquet table, a row for each time.")],
    method: Annotated[str, _option("NAME", f"One of {', '.join(_PUBLISHED)}.")],
    column: Annotated[list[str] | None, _option("NAME", "The series. Repeat it for several.")] = None,
    regressor: Annotated[list[str] | None, _option("NAME", "A column that explains the series. Repeatable.")] = None,
    as_json: Annotated[bool, _option(None, "Print the outliers as a JSON list.", "--json")] = False,
    plot: Annotated[str | None, _option("FILE", "Draw the result to a .png, .svg or .pdf file.", "--plot")] = None,
    order: Annotated[str | None, _option("p,d,q", "The ARIMA order. Default: by BIC.")] = None,
    seasonal: Annotated[str | None, _option("P,D,Q,s", "The seasonal order and period.")] = None,
    constant: Annotated[bool | None, _option(None, "Estimate a constant.", "--constant/--no-constant")] = None,
    critical_value: Annotated[str | None, _option("C", "The limit on the statistic. For multivariate: J,C.")] = None,
    alpha: Annotated[float | None, _option("LEVEL", "The level of each test.")] = None,
    types: Annotated[str | None, _option("TYPE,...", "The types to search for, of AO, IO, LS, TC.")] = None,
    decay: Annotated[float | None, _option("DELTA", "The decay of a temporary change. Default: 0.7.")] = None,
    max_outliers: Annotated[int | None, _option("N", "Stop at this many outliers.")] = None,
    distribution: Annotated[str | None, _option("normal|t", "hypothesis: the residuals' distribution.")] = None,
    input_lags: Annotated[int | None, _option("N", "hypothesis: lags of each regressor.")] = None,
    imputation: Annotated[str | None, _option("smoother|forecast", "hypothesis: how to estimate an outlier.")] = None,
    scale: Annotated[str | None, _option("NAME", "chen-liu, bui-jun: mad, trimmed or omit-one.")] = None,
    start: Annotated[str | None, _option("X,...", "chen-liu, bui-jun: starting AR, MA, then seasonal values.")] = None,
    as_printed: Annotated[
        bool | None, _option(None, "hypothesis, chen-liu, bui-jun: drop our safeguards.", "--as-printed")
    ] = None,
    lower_bound: Annotated[float | None, _option("CL", "bui-jun: the normal list's bound, or 0 for no list.")] = None,
    redetect: Annotated[bool | None, _option(None, "bui-jun: step I.2.", "--redetect/--no-redetect")] = None,
    minimum_error: Annotated[
        bool | None, _option(None, "bui-jun: step II.3.", "--minimum-error/--no-minimum-error")
    ] = None,
    period: Annotated[int | None, _option("S", "lee-choi: test at lags 1, 2 and this.")] = None,
    likelihood: Annotated[str | None, _option("conditional|exact", "multivariate: how to fit.")] = None,
    adjust: Annotated[str | None, _option("all|significant", "multivariate: the series to adjust.")] = None,
    simulations: Annotated[int | None, _option("N", "multivariate: draws of the null distribution.")] = None,
    seed: Annotated[int | None, _option("N", "multivariate: the seed of those draws. Default: 0.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The encoding of a text file, such as cp1251.")] = None,
    decimal: Annotated[str | None, _option("point|comma", "The decimal mark.")] = None,
) -> None:
    """Find outliers in any series with a published method. Rows count from 1, and the file is not changed."""
    # fmt: on
    given = {name: value for name, value in locals().items() if value is not None}

    from tsclean.cli import detecting

    detecting.detect(given)
