"""The Delta tables to which runs and decisions add their rows."""

from tsclean.store.table.row_groups import append
from tsclean.store.table.run_table import BATCH, GRACE_HOURS, RunTable

__all__ = ["BATCH", "GRACE_HOURS", "RunTable", "append"]
