"""Conversion of Arrow tables to the DataFrames that the library returns."""

import pandas as pd
import pyarrow as pa


def as_frame(table: pa.Table) -> pd.DataFrame:
    """With dates of pandas' usual type, so that they join with the user's own."""
    days = [pa.field(each.name, pa.timestamp("us")) if each.type == pa.date32() else each for each in table.schema]
    frame: pd.DataFrame = table.cast(pa.schema(days)).to_pandas()
    return frame
