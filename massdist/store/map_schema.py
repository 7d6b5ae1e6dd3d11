"""Every stored map. The reference page is made from this module."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Map:
    """An `internal` one is for later tasks, and is not shown to users."""

    dtype: str
    meaning: str
    dimensions: tuple[str, ...] = ("row", "col")
    internal: bool = False


_B_SIGN = "the E mode of the shear (e2, -e1)"
SKY_MAPS = {
    "kappa_ks": "Kaiser-Squires E mode on the sphere, unsmoothed",
    "kappa_b": f"Kaiser-Squires B mode on the sphere, unsmoothed: {_B_SIGN}",
    "kappa_wiener": "Wiener-filtered convergence on the sphere",
}
MAPS = {
    "kappa": Map("f8", "The MAP convergence, measured from its mean over the footprint"),
    "kappa_ks": Map("f4", "Kaiser-Squires E mode, unsmoothed"),
    "kappa_b": Map("f4", f"Kaiser-Squires B mode, unsmoothed: {_B_SIGN}"),
    "kappa_ks_smooth": Map("f4", "E mode of the weighted shear, smoothed"),
    "kappa_b_smooth": Map("f4", "B mode of the weighted shear, smoothed"),
    "snr": Map("f4", "`kappa_ks_smooth` over its noise; NaN outside the footprint"),
    "truth": Map("f8", "The true convergence, where known, measured as `kappa` is"),
    "posterior_mean": Map("f4", "Mean of the posterior samples"),
    "posterior_std": Map("f4", "Standard deviation of the posterior samples"),
    "field_mean": Map("f4", "Mean of the field posterior: the best estimate of κ at survey noise"),
    "field_std": Map(
        "f4", "Standard deviation of the field posterior, at about the resolution of the smoothing"
    ),
    "field_samples": Map(
        "f4", "The field posterior's samples, with `field.keep_samples`", ("sample", "row", "col")
    ),
    "field_planes": Map(
        "f4",
        "What each lens plane adds to the mean κ of the redshift bins, if they were sampled "
        "together. It is a blurred view in depth: see the table `field_planes`",
        ("plane", "row", "col"),
    ),
    "gamma1": Map("f8", "First shear component along the grid's axes; 0 where there are no data"),
    "gamma2": Map("f8", "Second shear component"),
    "sigma": Map("f8", "Noise of one shear component; infinite where there are no data"),
    "observed": Map("bool", "The footprint: where peaks are counted"),
    "owned": Map("bool", "Pixels that belong to this patch rather than to its margin"),
    "ra": Map("f8", "Right ascension in degrees (ICRS), where the map has a sky"),
    "dec": Map("f8", "Declination in degrees"),
    "sampled": Map("bool", "Where a mock has data", internal=True),
    "weight": Map("f8", "Relative inverse variance of an input map", internal=True),
    "solution": Map(
        "f8", "The MAP on the solver's padded grid", ("padded_row", "padded_col"), internal=True
    ),
    "pixels": Map("i8", "NESTED HEALPix pixels that hold data", ("pixel",), internal=True),
    "ranges": Map("i8", "A MOC's runs of cells", ("run", "end"), internal=True),
    "discs": Map("f8", "The circle round each region", ("region", "value"), internal=True),
    "corners": Map("f8", "The regions' corners", ("corner", "axis"), internal=True),
    "halos": Map("f8", "A mock's: mass, z, row and column", ("halo", "value"), internal=True),
    "sums": Map("f8", "Of w, w·e1, w·e2 and |w·e|²", ("sum", "pixel"), internal=True),
    **{f"sky_{n}": Map("f4", words, ("pixel",), internal=True) for n, words in SKY_MAPS.items()},
    "peak_heights": Map("f4", "Of each draw, then zeros", ("draw", "peak"), internal=True),
    "summits": Map("f4", "Row, column and height", ("draw", "point", "value"), internal=True),
    "plane_sums": Map("f8", "Of one chain's planes", ("plane", "row", "col"), internal=True),
    "free_modes": Map("f4", "Where a chain stands", ("plane", "value"), internal=True),
    "sum": Map("f8", "Sum of one chain's samples", internal=True),
    "sum_of_squares": Map("f8", "Sum of their squares", internal=True),
}


def filter_map_name(band: str) -> str:
    return f"snr_{band.replace(':', '_')}"


def numbered(name: str, number: int) -> str:
    """For a product that holds that map of several cases."""
    return f"{name}.{number}"


def map_entry(name: str) -> Map | None:
    own = Map("f4", "S/N of that filter's aperture mass; NaN outside the footprint")
    return MAPS.get(name.partition(".")[0], own if name.startswith("snr_") else None)
