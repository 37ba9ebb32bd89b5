"""The columns of the tables that tsclean writes. docs/tables.md describes them."""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

KEY = ["series_id", "date"]

CLEANED = pa.schema(
    [
        ("series_id", pa.string()),
        ("date", pa.date32()),
        ("load", pa.float64()),
        ("raw_load", pa.float64()),
        ("quality", pa.string()),
        ("lower", pa.float64()),
        ("upper", pa.float64()),
        ("provisional", pa.bool_()),
        ("expected", pa.float32()),
        ("expected_margin", pa.float32()),
        ("temperature", pa.float64()),
        ("event", pa.bool_()),
    ]
)

AUDIT = pa.schema(
    [
        ("series_id", pa.string()),
        ("date", pa.date32()),
        ("variable", pa.string()),
        ("raw_value", pa.float64()),
        ("value", pa.float64()),
        ("kind", pa.string()),
        ("action", pa.string()),
        ("method", pa.string()),
        ("statistic", pa.float64()),
        ("threshold", pa.float64()),
        ("p_value", pa.float64()),
        ("reason", pa.string()),
        ("agreed_by", pa.string()),
        ("run_id", pa.string()),
        ("episode", pa.string()),
        ("opinions", pa.string()),
    ]
)

SERIES = pa.schema(
    [
        ("series_id", pa.string()),
        ("outcome", pa.string()),
        ("reason", pa.string()),
        ("method", pa.string()),
        ("model", pa.string()),
        ("neighbours", pa.list_(pa.string())),
        ("residual_scale", pa.float64()),
        ("ljung_box_p", pa.float64()),
        ("converged", pa.bool_()),
        ("first_date", pa.date32()),
        ("last_date", pa.date32()),
        ("days", pa.int32()),
        ("replaced", pa.int32()),
        ("filled", pa.int32()),
        ("flagged", pa.int32()),
        ("missing", pa.int32()),
        ("unit", pa.string()),
        ("open_episode", pa.string()),
    ]
)

INTERVALS = pa.schema(
    [
        ("series_id", pa.string()),
        ("timestamp", pa.timestamp("us")),
        ("load", pa.float64()),
        ("raw_load", pa.float64()),
        ("quality", pa.string()),
        ("lower", pa.float64()),
        ("upper", pa.float64()),
    ]
)

INTERVAL_AUDIT = AUDIT.insert(2, INTERVALS.field("timestamp"))


def in_zones(schema: pa.Schema, zones: Collection[str | None]) -> pa.Schema:
    """The schema with stamps in the series' time zone: naive if they have none, and in UTC if they have several."""
    zone = "UTC" if len(set(zones)) > 1 else next(iter(zones), None)
    return schema.set(schema.get_field_index("timestamp"), pa.field("timestamp", pa.timestamp("us", zone)))


def is_among(table: pa.Table, names: Collection[str]) -> pa.ChunkedArray:
    return pc.is_in(table["series_id"], pa.array(list(names), pa.string()))


def conformed(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """The rows with exactly these columns. One that they lack, as files of an earlier format do, is null."""
    present = set(rows.column_names)
    columns = [rows[field.name] if field.name in present else pa.nulls(len(rows), field.type) for field in schema]
    return pa.table(columns, schema.names).cast(schema)
