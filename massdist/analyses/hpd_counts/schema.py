"""The tables of counts with limits. The posterior samples add rows to them too."""

from massdist.analyses.columns import (
    CONFIDENCE,
    COUNT,
    LABEL,
    LOWER,
    METHOD,
    OVER_SURVEY,
    TRUE_COUNT,
    UPPER,
)
from massdist.store.schema import (
    CASE,
    PATCH,
    SMOOTHING,
    Table,
    flag,
    real,
    text,
)

THRESHOLD = real("threshold", "Threshold, in the unit that `peaks.unit` names")
BOUNDS = [
    LOWER,
    COUNT,
    UPPER,
    flag("lower_clipped", "The lower bound ran out of peaks (in any patch, for a survey)"),
    flag("upper_clipped", "The upper bound ran out of peaks (in any patch, for a survey)"),
    TRUE_COUNT,
    SMOOTHING,
    LABEL,
]

PEAK_COUNTS = Table(
    "peak_counts",
    "Each patch's cumulative peak counts, with limits",
    keys=[PATCH, CASE, THRESHOLD, METHOD, CONFIDENCE],
    values=[real("kappa_threshold", "`threshold` in κ"), *BOUNDS],
)
SURVEY_PEAK_COUNTS = Table(
    "survey_peak_counts",
    "`peak_counts` over the survey",
    keys=[CASE, THRESHOLD, METHOD, CONFIDENCE],
    values=[*BOUNDS, *OVER_SURVEY],
)
COUNT_COVARIANCE = Table(
    "count_covariance",
    "Covariance between thresholds",
    keys=[
        CASE,
        text("statistic", "Whose counts they are: `hpd`, `posterior` or `snr`"),
        real(
            "threshold",
            "The threshold, in the unit that `peaks.unit` names. For the method `snr`, it is an "
            "S/N",
        ),
        real("other_threshold", "The threshold of the second count"),
    ],
    values=[real("covariance", "Jackknife covariance of the survey's counts")],
)
