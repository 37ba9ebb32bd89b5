"""Measurements that can be run again. Each runs as `python -m benchmarks.<name>`."""
