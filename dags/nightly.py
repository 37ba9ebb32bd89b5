"""The nightly Airflow DAG, for the config that TSCLEAN_CONFIG names or else for the demo."""

import os
from pathlib import Path

from tsclean.airflow import nightly_dag

dag = nightly_dag(
    os.environ.get("TSCLEAN_CONFIG") or Path(__file__).parent.parent / "demo" / "tsclean.toml",
    dag_id=os.environ.get("TSCLEAN_DAG_ID") or "tsclean",
    parallel_shards=int(os.environ.get("TSCLEAN_PARALLEL_SHARDS") or 4),
)
