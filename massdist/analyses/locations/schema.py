"""The table of regions."""

from massdist.analyses.columns import (
    BLENDED,
    COL,
    CONFIDENCE,
    LABEL,
    METHOD,
    NAME,
    ROW,
)
from massdist.store.schema import (
    CASE,
    DEC,
    PATCH,
    RA,
    Table,
    flag,
    integer,
    real,
    reals,
)

REGIONS = Table(
    "locations",
    "Where each feature lies",
    keys=[
        PATCH,
        CASE,
        integer("feature", "Rank in the patch from 0, or place in the list of positions"),
        METHOD,
        CONFIDENCE,
    ],
    values=[
        RA,
        DEC,
        ROW,
        COL,
        flag(
            "physical",
            "`hpd`: the data need the feature. `bootstrap`: S/N is 5 or more. `field`: "
            "`probability` is 95% or more",
        ),
        real("margin", "`hpd`: objective without the feature, minus the credible level"),
        real("significance", "`bootstrap` and `field`: the peak's S/N"),
        BLENDED,
        LABEL,
        reals("contour_ra", "RA of the region's corners; none if it is vacuous", "deg"),
        reals("contour_dec", "Dec of the region's corners", "deg"),
        reals("contour_row", "Rows of the region's corners", "pix"),
        reals("contour_col", "Columns of the region's corners", "pix"),
        real(
            "probability",
            "`field`: chance of a true peak within two smoothing lengths, higher than the noise",
        ),
        NAME,
        real(
            "offset_arcmin",
            "The distance from a position in `locations.features` to the region's centre. It is "
            "in pixels if the map has no scale",
            "arcmin",
        ),
        real(
            "offset_p",
            "`bootstrap` and `field`: chance that the true peak is as far from that centre",
        ),
    ],
)
