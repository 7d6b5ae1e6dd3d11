"""The tables of halos, of their profiles, and of their stack."""

from massdist.analyses.columns import COL, LABEL, ROW
from massdist.store.schema import DEC, PATCH, RA, Table, flag, integer, real, text

MASSES = [
    real("mass", "The median mass, by the definition of `clusters.mass`, with no h", "solMass"),
    real("mass_low", "The mass's 16th percentile; 0 where only a limit can be given", "solMass"),
    real("mass_high", "The mass's 84th percentile", "solMass"),
    real("mass_limit", "The mass's 95% upper limit, for a prior that is flat in mass", "solMass"),
]
DEFINITION = text(
    "definition",
    "The definition of the mass and the concentration: `200c`, `500c`, `200m` or `vir`",
)

HALOS = Table(
    "halos",
    "NFW fits to the known objects, and to the high peaks that match none; most significant first",
    keys=[
        real(
            "significance",
            "How surely the halo is there, in σ, given all the other halos. For a peak, it "
            "allows for the search of the whole aperture",
        ),
        text("name", "A known object's own, or the peak's"),
    ],
    descending=["significance"],
    values=[
        RA,
        DEC,
        real("z", "The halo's redshift; its median, if it was fitted"),
        *MASSES,
        real("concentration", "The median concentration, by the same definition as the mass"),
        LABEL,
        flag("known", "It is one of `clusters.known`, and was fitted at that position"),
        real("snr", "The S/N of its peak; null for a known object that matches none"),
        real(
            "offset_arcmin",
            "The distance from a known object to the centre that fits best. It is given from 4σ up",
            "arcmin",
        ),
        real("offset_p", "The chance that noise would move that centre as far"),
        text("beside", "A stronger halo within 0.7 Mpc/h that may be the same cluster"),
        DEFINITION,
        real("concentration_low", "The concentration's 16th percentile"),
        real("concentration_high", "The concentration's 84th percentile"),
        real("z_low", "The 16th percentile of a fitted redshift; null if it was given"),
        real("z_high", "The 84th percentile of a fitted redshift"),
        real("centre_error_arcmin", "The radius that holds a fitted centre at 68%", "arcmin"),
        real("scale_arcmin", "The NFW scale radius, as an angle", "arcmin"),
        real("scale_low", "The 16th percentile of `scale_arcmin`", "arcmin"),
        real("scale_high", "The 84th percentile of `scale_arcmin`", "arcmin"),
        real("kappa_s", "ρ_s·r_s / Σ_crit for these sources. κ is 2/3 of it at the scale radius"),
        real("kappa_s_low", "The 16th percentile of `kappa_s`"),
        real("kappa_s_high", "The 84th percentile of `kappa_s`"),
        real(
            "chi2_gain",
            "How much the halo lowers χ², priors included. It is negative if the best mass is "
            "negative",
        ),
        integer("neighbours", "How many other halos were fitted with it"),
        real("effective_draws", "Independent draws that its posterior is worth"),
        PATCH,
        ROW,
        COL,
    ],
)
PROFILES = Table(
    "profiles",
    "Reduced shear in rings about each halo, and about the known objects together",
    keys=[
        text("name", "The halo's, or `stack`"),
        real("radius_arcmin", "The mean radius of the ring's galaxies", "arcmin"),
    ],
    values=[
        real("radius_mpc", "That radius as a proper length; null without redshifts", "Mpc"),
        real("g_t", "The tangential reduced shear"),
        real("g_x", "The cross component, which a round halo does not make"),
        real("error", "The standard deviation of `g_t` and of `g_x`, from shape noise"),
        real("model", "The `g_t` of the fitted halo and its neighbours, at the same galaxies"),
        real("structure_error", "What unrelated structure adds to `g_t`. Rings share much of it"),
        integer("galaxies", "How many are in the ring"),
    ],
)
STACK = Table(
    "stack",
    "The mean mass of the known objects that have redshifts, if there are two or more",
    keys=[integer("halos", "How many known objects were stacked")],
    values=[
        real("z", "Their mean redshift"),
        *MASSES,
        real(
            "significance",
            "The sum of the halos' significances over the square root of their number, in σ",
        ),
        LABEL,
        DEFINITION,
    ],
)
