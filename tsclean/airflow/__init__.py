"""The nightly job as an Airflow DAG. Airflow parses DAG files often, so importing this loads no numerics."""

from importlib.util import find_spec

from tsclean.errors import MissingExtraError

if not find_spec("airflow") or not find_spec("airflow.sdk"):
    raise MissingExtraError("Running on Airflow 3", "airflow")

from tsclean.airflow.dag import feed_asset, nightly_dag

__all__ = ["feed_asset", "nightly_dag"]
