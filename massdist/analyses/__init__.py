"""One module for each question that a run answers. The stages know them only by this list."""

from typing import Any

from massdist.analyses.base import Analysis
from massdist.analyses.checks import SHAPE_CHECKS, VERDICT
from massdist.analyses.detections import DETECTIONS
from massdist.analyses.field import FIELD
from massdist.analyses.hpd_counts import HPD_COUNTS
from massdist.analyses.locations import LOCATIONS
from massdist.analyses.maps import MAPS
from massdist.analyses.samples import SAMPLES
from massdist.analyses.sphere import SPHERE
from massdist.analyses.statistics import STATISTICS

ANALYSES: list[Analysis[Any]] = [
    MAPS,
    DETECTIONS,
    SHAPE_CHECKS,
    VERDICT,
    SAMPLES,
    FIELD,
    HPD_COUNTS,
    LOCATIONS,
    STATISTICS,
    SPHERE,
]
