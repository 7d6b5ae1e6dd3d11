"""The tables of the filtered maps' statistics."""

from massdist.analyses.columns import (
    JACKKNIFE_ERROR,
    PARTIAL,
)
from massdist.store.schema import (
    CASE,
    COUNTED_AREA,
    PATCH,
    Table,
    integer,
    real,
    text,
)

FILTER = text(
    "filter", "The filter, as the settings name it. A starlet has its band's number after that"
)
MEASURE = text("measure", "`peaks`, `minima`, `pdf`, `l1`, or Minkowski's `v0`, `v1` and `v2`")
ENTRY = [CASE, FILTER, MEASURE, real("low", "Lower edge of the bin of S/N")]
HIGH = real("high", "Upper edge of the bin of S/N; infinite for Minkowski's")
VALUE = real(
    "value", "The measure: a count, an area in deg², a sum of |S/N| or a length in degrees"
)
NULLS = [
    real("b_mode", "`value` in the B mode"),
    real("noise", "The nulls' mean `value`"),
    real("noise_error", "Standard deviation of `value` among the nulls"),
]

PATCH_STATISTICS = Table(
    "statistics",
    "Each patch's statistics of each filter's S/N map",
    keys=[PATCH, *ENTRY],
    values=[HIGH, VALUE, *NULLS, COUNTED_AREA],
)
SURVEY_STATISTICS = Table(
    "survey_statistics",
    "`statistics` over the survey",
    keys=ENTRY,
    values=[HIGH, VALUE, *NULLS, JACKKNIFE_ERROR, COUNTED_AREA, PARTIAL],
)
BLOCK_STATISTICS = Table(
    "block_statistics",
    "`statistics` of a single field's blocks",
    keys=[integer("block", "One of a single field's 16 parts of equal area"), *ENTRY],
    values=[HIGH, VALUE, COUNTED_AREA],
)
