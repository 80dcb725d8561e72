"""Fuzz targets. Each runs as `python -m tests.fuzz.<name>`."""
