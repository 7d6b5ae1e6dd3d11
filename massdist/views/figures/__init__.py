"""The figures behind the dashboard, the report and the notebooks."""
