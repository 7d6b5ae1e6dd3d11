"""The table of measured coverage."""

from massdist.analyses.columns import (
    CONFIDENCE,
    METHOD,
)
from massdist.store.schema import (
    CASE,
    Table,
    integer,
    real,
    text,
)

CALIBRATION = Table(
    "calibration",
    "What `massdist calibrate` measured",
    keys=[CASE, text("statistic", "`count`, `location` or `faint location`"), METHOD, CONFIDENCE],
    values=[
        integer("trials", "Intervals or regions tested"),
        real("coverage", "Share of the trials that held the truth"),
        real("coverage_error", "Standard error of `coverage`"),
        real("width", "Counts: summed width over summed truth. Regions: median radius, pixels"),
        real("bias", "Counts: summed error over summed truth. Regions: median offset, pixels"),
        real("vacuous", "Share of the trials that said nothing"),
        text(
            "verdict",
            "`calibrated`, `conservative`, `overconfident`, `vacuous`, `inconclusive` or "
            "`untested`",
        ),
        integer("independent", "Independent trials: a mock's thresholds count as one"),
    ],
    later=True,
)
