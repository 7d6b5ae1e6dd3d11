"""The tables of the checks, and of the verdict."""

from massdist.analyses.columns import (
    PARTIAL,
    PATCH_COUNT,
)
from massdist.store.schema import (
    AREA,
    CASE,
    DETECTION_COUNT,
    Table,
    flag,
    real,
    text,
)

SUMMARY = Table(
    "summary",
    "Whether each case shows a lensing signal",
    keys=[CASE],
    values=[
        text("verdict", "`detected`, `consistent with noise` or `suspect`"),
        real("detection_sigma", "Significance of the E mode, by its variance or its top peak"),
        real("b_mode_p", "Chance that noise would leave so large a B mode"),
        real("e_variance", "Mean square of the S/N map; 1 for pure noise"),
        real(
            "b_variance",
            "The mean square of the B mode's S/N, once lensing is taken out. It is 1 for clean "
            "data",
        ),
        DETECTION_COUNT,
        PATCH_COUNT,
        AREA,
        PARTIAL,
    ],
)
CHECKS = Table(
    "checks",
    "The tests of the data. If one has not `passed`, the verdict is `suspect`",
    keys=[CASE, text("check", "The check's name")],
    values=[
        real("value", "What the check measured, as `finding` explains"),
        real("error", "Standard error of `value`"),
        real("p_value", "Chance that clean data would show as much"),
        flag("passed", "`p_value` is at least `p_limit`"),
        real("p_limit", "The p-value below which the check fails"),
        text("finding", "What the check measured, in words; and if it failed, what to do"),
    ],
)
