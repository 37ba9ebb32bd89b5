"""Everything that was ever published: days, audit log, series, models, runs and decisions. See docs/tables.md."""

from tsclean.store.records import RunRecord
from tsclean.store.snapshot import Snapshot
from tsclean.store.store import Store

__all__ = ["RunRecord", "Snapshot", "Store"]
