"""The nightly run, with one module for each task of the DAG: plan, clean, validate and publish."""
