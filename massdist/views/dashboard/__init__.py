"""A web page for looking through a run. The server draws; the page only asks and shows."""

from massdist.views.dashboard.server import serve

__all__ = ["serve"]
