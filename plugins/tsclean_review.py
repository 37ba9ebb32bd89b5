"""Adds the review app to Airflow where tsclean is only on the path. Once installed, it registers itself."""

from importlib.metadata import entry_points

# Airflow reports a second plugin of the same name as an import error.
if not entry_points(group="airflow.plugins", name="tsclean"):
    from tsclean.airflow.plugin import ReviewPlugin  # noqa: F401
