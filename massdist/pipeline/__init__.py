"""From settings to a finished run: stages, Dask tasks and aggregation."""
