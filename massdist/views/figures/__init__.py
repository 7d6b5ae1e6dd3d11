"""The figures behind the dashboard, the report and the notebooks."""

from massdist.views.figures.counts import plot_counts
from massdist.views.figures.locations import plot_locations
from massdist.views.figures.overview import overview_png
from massdist.views.figures.patch import plot_patch
from massdist.views.figures.sky import plot_sky
from massdist.views.figures.statistics import plot_statistics

__all__ = [
    "overview_png",
    "plot_counts",
    "plot_locations",
    "plot_patch",
    "plot_sky",
    "plot_statistics",
]
