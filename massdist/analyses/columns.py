"""Columns that the tables of several analyses share."""

from massdist.store.schema import AREA, COUNTED_AREA, flag, integer, real, text

METHOD = text("method", "`hpd`, `hpd-rescaled`, `posterior`, `bootstrap` or `field`")
CONFIDENCE = real("confidence", "Nominal confidence, between 0 and 1")
LABEL = text(
    "label", "How far to trust the interval. Quote it if `calibrated`, `conservative` or a limit"
)

LOWER = real("lower", "Lower limit on the count")
COUNT = integer("count", "Peaks above the threshold; where there are samples, their median")
UPPER = real("upper", "Upper limit on the count. If `upper_clipped`, the truth may be higher")
TRUE_COUNT = integer(
    "true_count", "The truth's count at the same κ and smoothing; null without one"
)

PATCH_COUNT = integer("patches", "Patches summed")
JACKKNIFE_ERROR = real(
    "jackknife_error",
    "The sampling error of `count` or `value`. A single field is cut into 16 blocks to find it",
)
PARTIAL = flag("partial", "Some patches failed and are left out")
OVER_SURVEY = [PATCH_COUNT, AREA, COUNTED_AREA, JACKKNIFE_ERROR, PARTIAL]

ROW = real("row", "Row in the patch's maps, counted from 0", "pix")
COL = real("col", "Column in the patch's maps, counted from 0", "pix")
NAME = text("name", "The peak's name, from its position; it joins `locations` to `peaks`")
BLENDED = flag("blended", "The peak has a close neighbour or a flat top")
