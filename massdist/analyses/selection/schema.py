"""The tables of the selection function."""

from massdist.store.schema import CASE, Table, integer, real

HIGHER_CUTS = (4, 5)  # in S/N, besides the catalogue's own floor

SELECTION = Table(
    "selection",
    "The completeness of `peaks`, which `massdist calibrate` measured on the physical sky",
    keys=[
        CASE,
        real("mass_low", "Lower edge of the bin of M_200c", "solMass"),
        real("z_low", "Lower edge of the bin of redshift"),
    ],
    values=[
        real("mass_high", "Upper edge of the bin of M_200c", "solMass"),
        real("z_high", "Upper edge of the bin of redshift"),
        integer("halos", "Halos of that bin in the mocks' footprints"),
        real("completeness", "Share of them that are matched with a peak above `peaks.snr_floor`"),
        real("completeness_error", "Standard error of `completeness`"),
        *(
            real(f"completeness_snr{cut}", f"`completeness` of the peaks above S/N {cut}")
            for cut in HIGHER_CUTS
        ),
        real("completeness_by_chance", "The most that chance matches add to `completeness`"),
    ],
    later=True,
)
PURITY = Table(
    "purity",
    "The purity of `peaks`, which `massdist calibrate` measured on the physical sky",
    keys=[CASE, real("snr", "The threshold of S/N")],
    values=[
        integer("peaks", "Peaks above `snr` in the mocks"),
        real("purity", "Share of them that are matched with a halo of 1e14 solar masses or more"),
        real("purity_error", "Standard error of `purity`"),
        real("purity_by_chance", "The `purity` of peaks at random places"),
    ],
    later=True,
)
