"""The catalogue of peaks, and the tables of their counts."""

from massdist.analyses.columns import (
    BLENDED,
    COL,
    COUNT,
    NAME,
    OVER_SURVEY,
    ROW,
)
from massdist.store.schema import (
    BIN_SNR,
    CASE,
    DEC,
    PATCH,
    RA,
    Table,
    integer,
    real,
    text,
)

SNR = real("snr", "Signal-to-noise ratio in the smoothed Kaiser-Squires map")
BESIDE_NULLS = [
    COUNT,
    integer("b_count", "`count` in the B mode"),
    real("noise_count", "The count that pure noise would give"),
]

PEAKS = Table(
    "peaks",
    "The detection catalogue: peaks of the S/N map, highest first in each patch",
    keys=[PATCH, CASE, SNR],
    descending=["snr"],
    values=[
        RA,
        DEC,
        ROW,
        COL,
        real("kappa", "The MAP at the peak's pixel, which its patch's prior has shrunk"),
        NAME,
        real(
            "position_error_arcmin",
            "The radius that holds the true peak 68% of the time. It is in pixels if the map "
            "has no scale",
            "arcmin",
        ),
        BLENDED,
        real(
            "kappa_smooth", "Smoothed κ at the peak, above its mean within eight smoothing lengths"
        ),
        real("kappa_error", "Standard deviation of `kappa_smooth` from shape noise"),
        real(
            "noise_peaks",
            "Peaks as high as `clear_snr` that pure noise would give in the whole survey",
        ),
        real(
            "x",
            "The position in the catalogue's own units, if that has x and y in place of RA and Dec",
        ),
        real("y", "The second coordinate of that position"),
        real("clear_snr", "`snr`, less that of the flank of any higher peak that it lies on"),
        text("match", "The object of `clusters.known` that it is matched with; null if none is"),
        real("match_arcmin", "The distance to that object", "arcmin"),
        real("match_chance", "The chance that some known object would lie as near by accident"),
    ],
    further=BIN_SNR,
)
SNR_COUNTS = Table(
    "snr_counts",
    "Each patch's counts of peaks above an S/N, beside two nulls",
    keys=[PATCH, CASE, SNR],
    values=BESIDE_NULLS,
)
SURVEY_SNR_COUNTS = Table(
    "survey_snr_counts",
    "`snr_counts` over the survey",
    keys=[CASE, SNR],
    values=[*BESIDE_NULLS, *OVER_SURVEY],
)
