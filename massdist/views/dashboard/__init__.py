"""A web page for exploring a run, on a Bokeh server."""

from massdist.views.dashboard.server import serve

__all__ = ["serve"]
