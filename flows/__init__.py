"""Prefect flows to deploy as they are, or to copy and adapt.

Inside a flow, `massdist.run` turns its stages into that flow's tasks, publishes its progress,
table and plot as artifacts, and raises if a patch failed. Prefect stores a flow's parameters, so
keep credentials in the environment, not in URLs.
"""

import os

# Before Prefect is imported: by default it reports usage to outside hosts.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")
