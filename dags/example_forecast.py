"""An example of a forecaster's Airflow DAG: it runs whenever the feed changes."""

import os

from airflow.sdk import DAG, task

from tsclean.airflow import feed_asset

FEED = feed_asset(os.environ.get("TSCLEAN_DAG_ID") or "tsclean")


@task(inlets=[FEED])
def forecast(inlet_events=None) -> float:
    """Forecast the next day's total load as that of the same weekday a week before."""
    import pandas as pd

    newest = inlet_events[FEED][-1].extra
    total = pd.read_parquet(newest["files"], columns=["date", "load"]).groupby("date")["load"].sum()
    load = float(total.tail(7).iloc[0])
    print(f"From run {newest['run_id']}: a total load of {load:,.0f} on the day after {total.index[-1]}.")
    return load


with DAG("tsclean_example_forecast", schedule=[FEED], tags=["tsclean"], doc_md=__doc__):
    forecast()
