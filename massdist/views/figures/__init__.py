"""The figures behind the dashboard, the report and the notebooks."""

from massdist.views.figures.counts import counts_png, plot_counts
from massdist.views.figures.locations import plot_locations
from massdist.views.figures.patch import plot_patch
from massdist.views.figures.sky import plot_sky

__all__ = ["counts_png", "plot_counts", "plot_locations", "plot_patch", "plot_sky"]
